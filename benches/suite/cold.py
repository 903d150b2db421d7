"""Solves from nothing: speed against an earlier release and GTSAM's solvers, and other starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

from harness import BASELINE, Bench, Reference, Result, clock, digits, peer_cells, table

LM_SECONDS = 60
RANGE_LM_SECONDS = 10
# About how long cfgo and the release take turns on one graph, and the fewest and the most rounds.
TURNS = (4, 5, 21)
# The most that a solve and a whole process may take, over the release's, in the geometric mean.
SOLVE_RATIO = 1.2
PROCESS_RATIO = 1.0
# The peer has solved a graph if its objective is no further than this share above the listed one.
PEER_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Timing:
    """Medians over the rounds: of cfgo's time, and of its ratio to the release's in the same round."""

    seconds: float
    ratio: float

    @staticmethod
    def of(rounds: list[list[Result]], figure: str) -> "Timing":
        return Timing(
            median(ours[figure] for ours, _ in rounds),
            median(ours[figure] / release[figure] for ours, release in rounds),
        )

    def cells(self) -> list[str]:
        return [digits(self.seconds), f"{self.ratio:.2f}"]


@dataclass(frozen=True)
class Race:
    """One graph, solved by cfgo, by the release and by GTSAM's staircase."""

    reference: Reference
    run: Result
    solve: Timing
    process: Timing
    peer: Result

    @property
    def is_solved_by_peer(self) -> bool:
        highest = self.reference.objective * (1 + PEER_TOLERANCE) + 1e-6
        return "objective" in self.peer and self.peer["objective"] <= highest

    @property
    def has_peer_time(self) -> bool:
        """It has none if it failed or ran out of memory."""
        return "seconds" in self.peer

    @property
    def speed_up(self) -> float:
        """Only a lower bound, unless the peer solved the graph."""
        return float(self.peer["seconds"] / self.solve.seconds)


def race(bench: Bench, reference: Reference) -> Race:
    solves = [
        [bench.programs[name], "solve", reference.path, "--threads", 1] for name in ("cfgo", "baseline")
    ]
    # These first runs show that both end, and bring the files into memory.
    run, _ = map(bench.measure, solves)
    rounds = bench.rounds(solves, *TURNS, measure=clock)
    peer = bench.gtsam("staircase", reference.path, bench.options.cap_seconds)
    return Race(reference, run, Timing.of(rounds, "solve_seconds"), Timing.of(rounds, "wall_seconds"), peer)


def speed(bench: Bench, plot: Path | None) -> None:
    races: list[Race] = []

    def rows() -> Iterator[list[object]]:
        for reference in bench.references():
            races.append(last := race(bench, reference))
            bound = "" if last.is_solved_by_peer else "over "
            yield [
                *(reference.name, last.run["status"], digits(last.run["objective"], 9)),
                *(last.run["factorisations"], f"{last.run['megabytes']:.0f}"),
                *last.solve.cells(),
                *last.process.cells(),
                *peer_cells(last.peer),
                f"{bound}{last.speed_up:.0f}" if last.has_peer_time else "-",
            ]

    heads = ["Graph", "Status", "Objective", "Factorisations", "Peak, MB"]
    heads += ["Solve, s", f"Over {BASELINE}'s", "Process, s", f"Over {BASELINE}'s"]
    heads += ["GTSAM, s", "Its objective", "Speed-up"]
    note = (
        "All in this run, on one thread. A solve includes the certificate, and a process also reads "
        f"the file: medians of {TURNS[1]} to {TURNS[2]} rounds in turns with release {BASELINE}. "
        "GTSAM's `RiemannianStaircaseOptimizer` runs once, from odometry, with the same weights and a first "
        f"penalty of 1e5, capped at {bench.options.cap_seconds:g} s and {bench.options.cap_gigabytes:g} GB. "
        "Building its graph is not timed, and its answer is scored by cfgo's objective."
    )
    table("Cold speed", note, heads, rows())
    if not races:
        return

    reached = {each.reference.name: each.reference.is_reached_by(each.run) for each in races}
    bench.target_on_each("The listed status and objective", reached)
    for text, most, ratio in (
        ("A cold solve", SOLVE_RATIO, geometric_mean(each.solve.ratio for each in races)),
        ("A whole `cfgo solve`", PROCESS_RATIO, geometric_mean(each.process.ratio for each in races)),
    ):
        target = f"{text}: at most {most:.1f} times the time of {BASELINE}, in the geometric mean"
        bench.target(target, f"{ratio:.2f}", ratio <= most)
    speed_ups(races)
    gaps(bench, {each.reference: each.run for each in races if each.reference.has_ranges})
    if plot is not None:
        draw(races, plot)


def speed_ups(races: list[Race]) -> None:
    def mean(group: list[Race]) -> str:
        return f"{geometric_mean(each.speed_up for each in group):.0f}" if group else "-"

    def rows() -> Iterator[list[object]]:
        for kind, has_ranges in (("With poses and landmarks", False), ("With ranges", True)):
            if group := [each for each in races if each.reference.has_ranges == has_ranges]:
                solved = [each for each in group if each.is_solved_by_peer]
                timed = [each for each in group if each.has_peer_time]
                least = f"{min(each.speed_up for each in solved):.0f}" if solved else "-"
                yield [kind, len(group), len(solved), mean(solved), least, len(timed), mean(timed)]

    heads = [
        "Graphs",
        "Count",
        "Solved by GTSAM",
        "Speed-up on those",
        "Least",
        "Timed",
        "On those, at least",
    ]
    note = (
        f"Geometric means. GTSAM has solved a graph if it ends within {PEER_TOLERANCE:.1%} of the listed "
        "objective. The last column also counts the runs that ended higher or met the cap on time, at the "
        "time that they took."
    )
    table("Speed-up over GTSAM's staircase", note, heads, rows())


def gaps(bench: Bench, results: dict[Reference, Result]) -> None:
    rows, verdicts = [], {}
    for reference, run in results.items():
        ratio = (run["objective"] - run["lower_bound"]) / (reference.objective - reference.relaxation)
        verdicts[reference.name] = ratio <= 1.1
        bounds = digits(run["lower_bound"], 7), digits(reference.relaxation, 7)
        rows.append([reference.name, *bounds, f"{run['relative_gap']:.2%}", f"{ratio:.3f}", run["level"]])
    if rows:
        heads = ["Graph", "Proven bound", "Relaxation", "Gap", "Over the relaxation's gap", "Level"]
        table(
            "Gaps of the range-aided graphs", "No bound from the relaxation can pass its value.", heads, rows
        )
        bench.target_on_each("Range-aided: a gap of at most 1.1 times the relaxation's", verdicts)


def starts(bench: Bench) -> None:
    verdicts: dict[str, dict[str, bool]] = {"odometry": {}, "random": {}}

    def rows() -> Iterator[list[object]]:
        for reference in bench.references():
            row: list[object] = [reference.name]
            for start, reached in verdicts.items():
                run = bench.run("solve", reference.path, "--init", start, "--time-limit", 120)
                reached[reference.name] = reference.is_reached_by(run)
                row += [
                    f"{digits(run['objective'], 9)} {run['status']}",
                    run["level"],
                    digits(run["solve_seconds"]),
                ]
            yield row

    heads = ["Graph", "From odometry", "Level", "Time, s", "From a random start", "Level", "Time, s"]
    table("Other starts", "One run each, with seed 0.", heads, rows())
    for start, reached in verdicts.items():
        bench.target_on_each(f"The listed status and objective with --init {start}", reached)


def against_gtsam(bench: Bench) -> None:
    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            ours = bench.solve(reference.path)
            local = bench.gtsam(
                "lm", reference.path, RANGE_LM_SECONDS if reference.has_ranges else LM_SECONDS
            )
            mine = digits(ours["solve_seconds"]), digits(ours["objective"], 7)
            yield [reference.name, *mine, *peer_cells(local), reference.paper]

    note = (
        "All in this run, on one core. GTSAM has its default settings and the same weights, "
        "and starts from odometry. "
        "Every answer is scored by cfgo's objective; Levenberg-Marquardt minimises GTSAM's own, which agrees "
        "with it only near zero residuals. The last column is the paper's objective."
    )
    heads = ["Graph", "cfgo, s", "Objective", "LM, s", "Objective", "Paper"]
    table("Beside GTSAM's Levenberg-Marquardt", note, heads, rows())


def draw(races: list[Race], path: Path) -> None:
    # Matplotlib takes longer to import than a quick section takes to run.
    from matplotlib.figure import Figure

    races = sorted(races, key=lambda each: (not each.reference.has_ranges, -each.solve.seconds))
    figure = Figure(figsize=(9, 1.6 + 0.26 * len(races)), layout="constrained")
    axes = figure.subplots()
    names = [each.reference.name for each in races]
    axes.scatter([each.solve.seconds for each in races], names, color="#005caf", label="cfgo")
    for is_solved, marker, label in (
        (True, "s", "GTSAM's staircase"),
        (False, ">", "the same, stopped short of the optimum"),
    ):
        if group := [each for each in races if each.has_peer_time and each.is_solved_by_peer == is_solved]:
            names, theirs = [each.reference.name for each in group], [each.peer["seconds"] for each in group]
            axes.hlines(names, [each.solve.seconds for each in group], theirs, color="#ced4da", zorder=0.9)
            axes.scatter(theirs, names, color="#f0a03c", marker=marker, label=label)
    for row, each in enumerate(races):
        if not each.has_peer_time:
            remark = f"GTSAM: {each.peer['failure']}"
            axes.text(
                0.99,
                row,
                remark,
                transform=axes.get_yaxis_transform(),
                ha="right",
                va="center",
                color="#868e96",
            )
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(axis="x", color="#e9ecef")
    axes.set_axisbelow(True)
    axes.set_xlabel("time of a cold solve on one thread [s]")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
