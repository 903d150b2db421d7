"""Two threads against one, on the public graphs and on the two largest simulated ones."""

from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, solve_simulated

# A graph gets rounds until two of these hold: it has had two, two threads look no slower, and patience is up.
MOST_ROUNDS = 9
PATIENCE_SECONDS = 6
GAIN = 1.5


def fastest(bench: Bench, path: Path) -> tuple[float, float]:
    """With one thread and with two, in turns, since a shared machine changes its pace within seconds."""
    one, two = float("inf"), float("inf")
    for rounds in range(1, MOST_ROUNDS + 1):
        one = min(one, bench.run("solve", path, "--threads", 1)["solve_seconds"])
        two = min(two, bench.run("solve", path, "--threads", 2)["solve_seconds"])
        signs = rounds > 1, two <= TIMING_NOISE * one, rounds * (one + two) > PATIENCE_SECONDS
        if sum(signs) >= 2:
            break
    return one, two


def threads(bench: Bench) -> None:
    verdicts = {}

    def row(name: str, one: float, two: float) -> list[str]:
        return [name, digits(one), digits(two), f"{one / two:.2f}"]

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            if reference.speed_up is not None:
                one, two = fastest(bench, reference.path)
                verdicts[reference.name] = two <= TIMING_NOISE * one
                yield row(reference.name, one, two)
        for name in filter(bench.wants, LARGE):
            runs = [solve_simulated(bench, name, count) for count in (1, 2)]
            one, two = (run["solve_seconds"] for run in runs)
            is_met = one >= GAIN * two and runs[0]["status"] == runs[1]["status"]
            bench.target(f"{name}: two threads {GAIN} times as fast as one", f"{one / two:.2f}", is_met)
            yield row(name, one, two)

    note = (
        f"The fastest of 2 runs each (1 on a slow graph), taken in turns; of up to {MOST_ROUNDS} for as "
        "long as two threads look slower. The simulated graphs are solved once each way."
    )
    table("Threads", note, ["Graph", "One, s", "Two, s", "Speed-up"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
