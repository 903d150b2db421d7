"""Two threads against one, on the public graphs and on the two largest simulated ones."""

from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, simulated

# The least and the most pairs of runs on a graph. It gets more for as long as two threads look slower.
PAIRS = (7, 31)
# The large graphs get a fixed number. Their time in the kernel can vary fivefold on a virtual machine.
LARGE_PAIRS = 7
GAIN = 1.5


def median_pair(bench: Bench, path: Path, least: int, most: int) -> tuple[float, float]:
    """The times with one thread and with two whose ratio is the median.

    A shared machine changes its pace within seconds, so only neighbouring runs compare.
    """
    pairs: list[tuple[float, float]] = []
    while True:
        order = (1, 2) if len(pairs) % 2 else (2, 1)
        runs = {count: bench.run("solve", path, "--threads", count) for count in order}
        if runs[1]["status"] != runs[2]["status"]:
            raise SystemExit(f"{path.name}: the status depends on the number of threads")
        pairs.append((runs[1]["solve_seconds"], runs[2]["solve_seconds"]))
        one, two = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
        if len(pairs) >= (least if two <= TIMING_NOISE * one else most) and len(pairs) % 2:
            return one, two


def threads(bench: Bench) -> None:
    verdicts = {}

    def row(name: str, one: float, two: float) -> list[str]:
        return [name, digits(one), digits(two), f"{one / two:.2f}"]

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            if reference.speed_up is not None:
                one, two = median_pair(bench, reference.path, *PAIRS)
                verdicts[reference.name] = two <= TIMING_NOISE * one
                yield row(reference.name, one, two)
        for name in filter(bench.wants, LARGE):
            one, two = median_pair(bench, simulated(bench, name), LARGE_PAIRS, LARGE_PAIRS)
            text = f"{name}: two threads {GAIN} times as fast as one"
            bench.target(text, f"{one / two:.2f}", one >= GAIN * two)
            yield row(name, one, two)

    note = (
        f"The pair of runs with the median ratio, of {PAIRS[0]}; of up to {PAIRS[1]} for as long as two "
        f"threads look slower. The simulated graphs get {LARGE_PAIRS} pairs."
    )
    table("Threads", note, ["Graph", "One, s", "Two, s", "Speed-up"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
