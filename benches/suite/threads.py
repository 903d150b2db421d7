"""Two threads against one, on the public graphs and on the two largest simulated ones."""

import time
from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, simulated

# A graph gets as many pairs of runs as fit into these seconds, within these limits, whatever they show.
SECONDS = 90
PAIRS = (7, 31)
GAIN = 1.5


def median_pair(bench: Bench, path: Path) -> tuple[float, float, int]:
    """The times with one thread and with two whose ratio is the median, and the number of pairs.

    A shared machine changes its pace within seconds, so only neighbouring runs compare.
    """
    pairs: list[tuple[float, float]] = []
    (least, most), end = PAIRS, time.monotonic() + SECONDS
    while len(pairs) % 2 == 0 or len(pairs) < (most if time.monotonic() < end else least):
        order = (1, 2) if len(pairs) % 2 else (2, 1)
        runs = {count: bench.run("solve", path, "--threads", count) for count in order}
        if any(runs[1][figure] != runs[2][figure] for figure in ("status", "objective", "lower_bound")):
            raise SystemExit(f"{path.name}: the result depends on the number of threads")
        pairs.append((runs[1]["solve_seconds"], runs[2]["solve_seconds"]))
    return *sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2], len(pairs)


def threads(bench: Bench) -> None:
    verdicts = {}

    def row(name: str, one: float, two: float, count: int) -> list[str]:
        return [name, str(count), digits(one), digits(two), f"{one / two:.2f}"]

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            if reference.speed_up is not None:
                one, two, count = median_pair(bench, reference.path)
                verdicts[reference.name] = two <= TIMING_NOISE * one
                yield row(reference.name, one, two, count)
        for name in filter(bench.wants, LARGE):
            one, two, count = median_pair(bench, simulated(bench, name))
            text = f"{name}: two threads {GAIN} times as fast as one"
            bench.target(text, f"{one / two:.2f}", one >= GAIN * two)
            yield row(name, one, two, count)

    note = f"The pair of runs with the median ratio, of those in {SECONDS} s: {PAIRS[0]} to {PAIRS[1]}."
    table("Threads", note, ["Graph", "Pairs", "One, s", "Two, s", "Speed-up"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
