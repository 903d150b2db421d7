"""Two threads against one, on the public graphs and on the two largest simulated ones."""

from collections.abc import Iterator
from pathlib import Path

from harness import TIMING_NOISE, Bench, digits, table
from scale import LARGE, simulated

# A graph gets as many pairs of runs as fit into these seconds, within these limits, whatever they show.
SECONDS = 150
PAIRS = (11, 31)
GAIN = 1.5
# Its solve is too short to time.
TOO_SMALL = "tinyGrid3D"


def median_pair(bench: Bench, path: Path) -> tuple[float, float, list[float]]:
    """The times with one thread and with two whose ratio is the median, and all the ratios in order."""
    commands = [[bench.programs["cfgo"], "solve", path, "--threads", count] for count in (1, 2)]
    rounds = bench.rounds(commands, SECONDS, *PAIRS)
    figures = ("status", "objective", "lower_bound")
    if any(one[figure] != two[figure] for one, two in rounds for figure in figures):
        raise SystemExit(f"{path.name}: the result depends on the number of threads")
    pairs = [(one["solve_seconds"], two["solve_seconds"]) for one, two in rounds]
    return *pairs[len(pairs) // 2], [one / two for one, two in pairs]


def threads(bench: Bench) -> None:
    verdicts = {}

    def row(name: str, one: float, two: float, ratios: list[float]) -> list[str]:
        quarter = len(ratios) // 4
        middle = f"{ratios[quarter]:.2f} to {ratios[-1 - quarter]:.2f}"
        return [name, str(len(ratios)), digits(one), digits(two), f"{one / two:.2f}", middle]

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            if reference.name != TOO_SMALL:
                one, two, ratios = median_pair(bench, reference.path)
                verdicts[reference.name] = two <= TIMING_NOISE * one
                yield row(reference.name, one, two, ratios)
        for name in filter(bench.wants, LARGE):
            one, two, ratios = median_pair(bench, simulated(bench, name))
            text = f"{name}: two threads {GAIN} times as fast as one"
            bench.target(text, f"{one / two:.2f}", one >= GAIN * two)
            yield row(name, one, two, ratios)

    note = f"The pair of runs with the median ratio, of those in {SECONDS} s: {PAIRS[0]} to {PAIRS[1]}."
    table("Threads", note, ["Graph", "Pairs", "One, s", "Two, s", "Speed-up", "Middle half"], rows())
    text = f"Two threads no slower than one, to {TIMING_NOISE - 1:.0%} of timing noise"
    bench.target_on_each(text, verdicts)
