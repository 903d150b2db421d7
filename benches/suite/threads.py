"""Two threads against one, on the public graphs and on the two largest simulated ones."""

from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, solve_simulated

# A graph gets rounds until two threads look no slower, or it has had this many or this long.
ROUNDS = range(2, 10)
PATIENCE_SECONDS = 6
GAIN = 1.5


def fastest(bench: Bench, path: Path) -> tuple[float, float]:
    """With one thread and with two, in turns, since a shared machine changes its pace within seconds."""
    one, two = float("inf"), float("inf")
    for rounds in range(1, ROUNDS.stop):
        one = min(one, bench.run("solve", path, "--threads", 1)["solve_seconds"])
        two = min(two, bench.run("solve", path, "--threads", 2)["solve_seconds"])
        if rounds in ROUNDS and (two <= TIMING_NOISE * one or rounds * (one + two) > PATIENCE_SECONDS):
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
        f"The fastest of {ROUNDS[0]} runs each, taken in turns; of up to {ROUNDS[-1]} for as long as two "
        "threads look slower. The simulated graphs are solved once each way."
    )
    table("Threads", note, ["Graph", "One, s", "Two, s", "Speed-up"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
