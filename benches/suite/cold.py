"""Solves from nothing: speed and memory against the peers, other starts, and GTSAM's solvers."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from harness import TIMING_NOISE, Bench, Reference, Result, digits, peer_cells, table

LM_SECONDS = 60
RANGE_LM_SECONDS = 10
# Times the speed of the fastest peer: on each graph, and in the geometric mean of each family.
GAIN_ON_EACH = 10
MEAN_GAIN = 15


def speed(bench: Bench, plot: Path | None) -> None:
    results: dict[Reference, Result] = {}

    def rows() -> Iterator[list[object]]:
        for reference in bench.references():
            solves = (
                [bench.programs[name], "solve", reference.path, "--threads", 1]
                for name in ("cfgo", "baseline")
            )
            run, baseline = bench.in_turns(*solves)
            results[reference] = run
            run["baseline_seconds"], peer = baseline["solve_seconds"], ["-", "-"]
            if reference.speed_up is not None:
                run["peer_seconds"] = reference.speed_up * run["baseline_seconds"]
                run["gain"] = run["peer_seconds"] / run["solve_seconds"]
                peer = [digits(run["peer_seconds"]), f"{run['gain']:.1f}"]
            yield [
                *(reference.name, run["status"], digits(run["objective"], 9), digits(run["solve_seconds"])),
                *(
                    run["factorisations"],
                    digits(run["factorisation_seconds"]),
                    digits(run["baseline_seconds"]),
                ),
                *(reference.peer, *peer, f"{run['megabytes']:.0f}", f"{reference.peer_megabytes:.0f}"),
            ]

    heads = ["Graph", "Status", "Objective", "Time, s", "Factorisations", "In them, s", "First release, s"]
    heads += ["Peer", "Peer, s", "Speed-up", "Peak, MB", "Peer, MB"]
    note = (
        "One thread, parsing excluded, certificate included; of 7 to 21 rounds with cfgo's first release, "
        "that with the median ratio. The peers were not run here: each was timed in turns with that release "
        "on another machine, and its time is that ratio times the release's time here. Memory is the whole "
        "process's; the peers' is as it was measured elsewhere."
    )
    table("Cold speed", note, heads, rows())

    reached = {reference.name: reference.is_reached_by(run) for reference, run in results.items()}
    bench.target_on_each("The listed status and objective", reached)
    counted = {reference: run for reference, run in results.items() if "gain" in run}
    bench.target_on_each(
        f"No slower than the first release, to {TIMING_NOISE - 1:.0%} of timing noise",
        {
            r.name: run["solve_seconds"] <= TIMING_NOISE * run["baseline_seconds"]
            for r, run in counted.items()
        },
    )
    for kind, has_ranges in (("Pose and landmark", False), ("Range-aided", True)):
        if group := {r: run for r, run in counted.items() if r.has_ranges == has_ranges}:
            quick = {r.name: run["gain"] >= GAIN_ON_EACH for r, run in group.items()}
            bench.target_on_each(f"{kind}: {GAIN_ON_EACH} times the peer's speed", quick)
            gain = geometric_mean(run["gain"] for run in group.values())
            bench.target(f"{kind}: {MEAN_GAIN} times in the geometric mean", f"{gain:.1f}", gain >= MEAN_GAIN)
            lean = {r.name: run["megabytes"] < r.peer_megabytes for r, run in group.items()}
            bench.target_on_each(f"{kind}: less memory than the peer", lean)
    gaps(bench, {reference: run for reference, run in results.items() if reference.has_ranges})
    if plot is not None:
        draw(counted, plot)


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


def draw(results: dict[Reference, Result], path: Path) -> None:
    # Matplotlib takes longer to import than a quick section takes to run.
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    references = sorted(results, key=lambda r: (not r.has_ranges, -results[r]["peer_seconds"]))
    names = [reference.name for reference in references]
    ours = [results[reference] for reference in references]
    figure = Figure(figsize=(11, 1.6 + 0.26 * len(names)), layout="constrained")
    time, memory = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    panels = (
        (time, [run["solve_seconds"] for run in ours], [run["peer_seconds"] for run in ours]),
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
    time.set_xlabel("time of a cold solve on one thread [s]")
    memory.set_xlabel("peak memory [MB]")
    figure.legend(*time.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
