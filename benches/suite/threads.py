"""Two threads against one, on the public graphs and on the two largest simulated ones."""

from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, solve_simulated

# The least and the most pairs of runs on a graph. It gets more for as long as two threads look slower.
PAIRS = (7, 31)
GAIN = 1.5


def median_pair(bench: Bench, path: Path) -> tuple[float, float]:
    """The times with one thread and with two whose ratio is the median.

    A shared machine changes its pace within seconds, so only neighbouring runs compare.
    """
    pairs: list[tuple[float, float]] = []
    while True:
        order = (1, 2) if len(pairs) % 2 else (2, 1)
        seconds = {count: bench.run("solve", path, "--threads", count)["solve_seconds"] for count in order}
        pairs.append((seconds[1], seconds[2]))
        one, two = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
        is_enough = len(pairs) >= PAIRS[0 if two <= TIMING_NOISE * one else 1]
        if is_enough and len(pairs) % 2:
            return one, two


def threads(bench: Bench) -> None:
    verdicts = {}

    def row(name: str, one: float, two: float) -> list[str]:
        return [name, digits(one), digits(two), f"{one / two:.2f}"]

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            if reference.speed_up is not None:
                one, two = median_pair(bench, reference.path)
                verdicts[reference.name] = two <= TIMING_NOISE * one
                yield row(reference.name, one, two)
        for name in filter(bench.wants, LARGE):
            runs = [solve_simulated(bench, name, count) for count in (1, 2)]
            one, two = (run["solve_seconds"] for run in runs)
            is_met = one >= GAIN * two and runs[0]["status"] == runs[1]["status"]
            bench.target(f"{name}: two threads {GAIN} times as fast as one", f"{one / two:.2f}", is_met)
            yield row(name, one, two)

    note = (
        f"The pair of runs with the median ratio, of {PAIRS[0]}; of up to {PAIRS[1]} for as long as two "
        "threads look slower. The simulated graphs are solved once each way."
    )
    table("Threads", note, ["Graph", "One, s", "Two, s", "Speed-up"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
