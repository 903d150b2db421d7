"""Solves from nothing: speed and memory against the peers, threads, starts, and GTSAM's solvers."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean, median

from harness import Bench, Reference, digits, peer_cells, table

LM_SECONDS = 60
RANGE_LM_SECONDS = 10
SHORTEST_PEER_SECONDS = 0.01
# How much slower two threads may measure before it is more than the noise of a timing.
THREAD_NOISE = 1.05
THREAD_ROUNDS = range(3, 16)


def levenberg_marquardt(bench: Bench, reference: Reference) -> dict:
    return bench.gtsam("lm", reference.path, RANGE_LM_SECONDS if reference.has_ranges else LM_SECONDS)


def machine_scale(bench: Bench) -> tuple[float, str]:
    """How much longer GTSAM takes here than where the peers were timed, and a sentence that says so."""
    ratios = []
    for reference in bench.references():
        if reference.lm_seconds is not None and reference.lm_seconds >= SHORTEST_PEER_SECONDS:
            result = levenberg_marquardt(bench, reference)
            ratios += [result["seconds"] / reference.lm_seconds] if "seconds" in result else []
    if not ratios:
        return (
            1.0,
            "The peers were not run here, and their times are not scaled: no graph was timed with GTSAM.",
        )
    return median(ratios), (
        f"The peers were not run here. Their times are scaled by {median(ratios):.2f}: the median, over "
        f"{len(ratios)} graphs, of GTSAM's Levenberg-Marquardt time in this run over its time beside them "
        f"(from {min(ratios):.2f} to {max(ratios):.2f}). Their memory is as it was measured there."
    )


def speed(bench: Bench, plot: Path | None) -> None:
    scale, how = machine_scale(bench)
    references = bench.references()
    results = {reference: bench.solve(reference.path) for reference in references}
    gains = {
        reference: scale * reference.peer_seconds / run["solve_seconds"] for reference, run in results.items()
    }
    heads = ["Graph", "Status", "Objective", "Time, s", "Factorisations", "In them, s"]
    heads += ["Peer", "Peer, s", "Speed-up", "Peak, MB", "Peer, MB"]
    rows = (
        [
            *(reference.name, run["status"], digits(run["objective"], 9), digits(run["solve_seconds"])),
            *(run["factorisations"], digits(run["factorisation_seconds"]), reference.peer),
            *(digits(scale * reference.peer_seconds), f"{gains[reference]:.1f}"),
            *(f"{run['megabytes']:.0f}", f"{reference.peer_megabytes:.0f}"),
        ]
        for reference, run in results.items()
    )
    note = "One thread, parsing excluded, certificate included; the median of at least 3 runs. "
    table("Cold speed", note + "Memory is the whole process's. " + how, heads, rows)

    reached = {reference.name: reference.is_reached_by(run) for reference, run in results.items()}
    bench.target_on_each("The listed status and objective", reached)
    counted = [reference for reference in references if reference.peer_seconds >= SHORTEST_PEER_SECONDS]
    for kind, has_ranges, each, mean in (("Pose and landmark", False, 4, 7), ("Range-aided", True, 3, 5)):
        group = [reference for reference in counted if reference.has_ranges == has_ranges]
        if group:
            bench.target_on_each(
                f"{kind}: {each} times the peer's speed", {r.name: gains[r] >= each for r in group}
            )
            gain = geometric_mean(gains[reference] for reference in group)
            figure = f"{gain:.1f} ({gain / scale:.1f} with no scaling)"
            bench.target(f"{kind}: {mean} times in the geometric mean", figure, gain >= mean)
            lean = {r.name: results[r]["megabytes"] < r.peer_megabytes for r in group}
            bench.target_on_each(f"{kind}: less memory than the peer", lean)
    gaps(bench)
    if plot is not None:
        draw(bench, counted, scale, plot)


def gaps(bench: Bench) -> None:
    rows, verdicts = [], {}
    for reference in (reference for reference in bench.references() if reference.has_ranges):
        run = bench.solve(reference.path)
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


def fastest_by_threads(bench: Bench, path: Path) -> tuple[float, float]:
    """With one thread and with two, in turns, since a shared machine changes its pace within seconds."""
    one, two = float("inf"), float("inf")
    for rounds in range(1, THREAD_ROUNDS.stop):
        one = min(one, bench.run("solve", path, "--threads", 1)["solve_seconds"])
        two = min(two, bench.run("solve", path, "--threads", 2)["solve_seconds"])
        if rounds in THREAD_ROUNDS and two <= THREAD_NOISE * one:
            break
    return one, two


def threads(bench: Bench) -> None:
    verdicts = {}

    def rows() -> Iterator[list[str]]:
        for reference in bench.references():
            one, two = fastest_by_threads(bench, reference.path)
            if reference.peer_seconds >= SHORTEST_PEER_SECONDS:
                verdicts[reference.name] = two <= THREAD_NOISE * one
            yield [reference.name, digits(one), digits(two), f"{two / one:.2f}"]

    note = (
        f"The fastest of {THREAD_ROUNDS[0]} runs each, taken in turns; of up to {THREAD_ROUNDS[-1]} for as "
        "long as two threads look slower. Only large dense blocks are shared, so most graphs run the same "
        "code either way."
    )
    table("Threads", note, ["Graph", "One, s", "Two, s", "Two over one"], rows())
    bench.target_on_each(
        f"Two threads no slower than one, to {THREAD_NOISE - 1:.0%} of timing noise", verdicts
    )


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
            local = levenberg_marquardt(bench, reference)
            lifted = bench.gtsam("staircase", reference.path, bench.options.cap_seconds)
            mine = digits(ours["solve_seconds"]), digits(ours["objective"], 7)
            yield [reference.name, *mine, *peer_cells(local), *peer_cells(lifted), reference.paper]

    note = (
        "All in this run, on one core. GTSAM has its default settings and the same weights, "
        "and starts from odometry. "
        "Every answer is scored by cfgo's objective; Levenberg-Marquardt minimises GTSAM's own, which agrees "
        f"with it only near zero residuals. The staircase is capped at {bench.options.cap_seconds:g} s and "
        f"{bench.options.cap_gigabytes:g} GB. The last column is the paper's objective."
    )
    heads = ["Graph", "cfgo, s", "Objective", "LM, s", "Objective", "Staircase, s", "Objective", "Paper"]
    table("Beside GTSAM", note, heads, rows())


def draw(bench: Bench, references: list[Reference], scale: float, path: Path) -> None:
    # Matplotlib takes longer to import than a quick section takes to run.
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    references = sorted(references, key=lambda reference: (not reference.has_ranges, -reference.peer_seconds))
    names = [reference.name for reference in references]
    ours = [bench.solve(reference.path) for reference in references]
    figure = Figure(figsize=(11, 1.6 + 0.26 * len(names)), layout="constrained")
    time, memory = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    panels = (
        (time, [run["solve_seconds"] for run in ours], [scale * r.peer_seconds for r in references]),
        (memory, [run["megabytes"] for run in ours], [r.peer_megabytes for r in references]),
    )
    for axes, mine, theirs in panels:
        axes.hlines(names, mine, theirs, color="#ced4da", zorder=1)
        axes.scatter(mine, names, color="#005caf", label="cfgo")
        axes.scatter(
            theirs, names, color="#f0a03c", marker="s", label="fastest certifiable peer (time scaled)"
        )
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(axis="x", color="#e9ecef")
        axes.set_axisbelow(True)
    local = [levenberg_marquardt(bench, reference).get("seconds", float("nan")) for reference in references]
    time.scatter(
        local, names, color="#6c757d", marker="x", label="GTSAM Levenberg-Marquardt (no certificate)"
    )
    time.set_xlabel("time of a cold solve on one thread [s]")
    memory.set_xlabel("peak memory [MB]")
    figure.legend(*time.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
