"""The pose as it was published: its error, whether its radius holds, and how soon it is corrected."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from accuracy import STAMP_ROUNDING, fitting, rms
from faults import python_in
from harness import LONGEST_SECONDS, Bench, digits, table
from numpy.typing import NDArray
from problem import Array

# A drive's error counts from so many seconds on, and a fault's misleading poses from so many.
SETTLED_SECONDS = 30
FIRST_MINUTE = 60
# The sites of the scorer whose frame is given, with the limit on the 95th percentile of the twins' error.
SITES = {"rtk": 0.055, "uwb": 0.05, "compass": None, "surveyed_tags": None}
MOST_OUTSIDE = 0.02
WIDEST = 8
LEAST_SURE = 0.9
MOST_MISLEADING_SECONDS = 10
LATEST_MILLISECONDS = 5
PRINT_SITES = "import json, kinds; print(json.dumps({n: k.site for n, k in kinds.KINDS.items()}))"
WRITE_BAG = (
    "import sys, pathlib, drive, kinds; kind, seed, sound, folder = sys.argv[1:]; "
    "drive.write(kinds.drive(kind, int(seed), sound == 'True'), pathlib.Path(folder))"
)


@dataclass
class Live:
    """The poses of one replay, one for each message of odometry. An unplaced one has no error."""

    seconds: Array
    errors: Array
    radii: Array
    is_sure: NDArray[np.bool_]

    @property
    def placed(self) -> NDArray[np.bool_]:
        is_placed: NDArray[np.bool_] = np.isfinite(self.errors)
        return is_placed

    @property
    def outside(self) -> float:
        return float(np.mean((self.errors > self.radii)[self.placed]))

    @property
    def width(self) -> float:
        return float(np.median(self.radii[self.placed])) / rms(self.errors[self.placed])

    @property
    def misleading_seconds(self) -> float:
        is_misleading = self.is_sure & (self.errors > 2 * self.radii) & (self.seconds > FIRST_MINUTE)
        return float(np.gradient(self.seconds)[is_misleading].sum())


def replay(bench: Bench, drive: Path) -> Live:
    settings, path = drive / "params.yaml", bench.scratch / "live.csv"
    bench.run("replay", drive, "--params", settings, "--live-path", path)
    rows = np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    truth = np.loadtxt(drive / "truth.tum")
    rows = rows[
        (rows["stamp"] >= truth[0, 0] - STAMP_ROUNDING) & (rows["stamp"] <= truth[-1, 0] + STAMP_ROUNDING)
    ]
    seconds, points = rows["stamp"] - rows["stamp"][0], np.column_stack([rows["x"], rows["y"]])
    wanted = np.column_stack([np.interp(rows["stamp"], truth[:, 0], truth[:, axis]) for axis in (1, 2)])
    if not re.search(r"^\s*(surveyed_landmarks|datum):", settings.read_text(), re.MULTILINE):
        counts = np.isfinite(points[:, 0]) & (seconds >= SETTLED_SECONDS)
        points = fitting(points[counts], wanted[counts])(points)
    is_sure = np.isin(rows["state"], ["tracking", "dead_reckoning"])
    return Live(seconds, np.linalg.norm(points - wanted, axis=1), rows["radius"], is_sure)


def pose(bench: Bench, plot: Path | None) -> None:
    runs = {"Recordings": drives(bench), **simulated(bench)}
    latency(bench)
    if plot:
        draw(runs, plot)


def drives(bench: Bench) -> list[Live]:
    listed = [row for row in bench.rows("drives/live.tsv") if bench.wants(row["drive"])]
    runs, verdicts = [], {}

    def row(drive: dict[str, str]) -> list[object]:
        runs.append(run := replay(bench, bench.data / "drives" / drive["drive"]))
        error = rms(run.errors[run.placed & (run.seconds >= SETTLED_SECONDS)])
        verdicts[drive["drive"]] = is_met = error <= float(drive["target_m"])
        return [
            *(drive["drive"], digits(error) if is_met else f"**{digits(error)}**"),
            *(drive["target_m"], drive["causal_m"], drive["today_m"]),
            *(f"{run.outside:.1%}", digits(run.width, 2), f"{run.is_sure.mean():.0%}"),
        ]

    heads = ["Drive", "Live, m", "Target", "A filter", "Release 7d53cf0", "Outside", "Radius / error", "Sure"]
    note = (
        f"The RMS error of the published pose from {SETTLED_SECONDS} s on, the share of the poses that are "
        "outside their radius, the median radius over the RMS error, and the share that is `tracking` or "
        "`dead_reckoning`. Bold is a missed target."
    )
    if listed:
        table("The live pose", note, heads, map(row, listed))
    bench.target_on_each("The live pose: the drives", verdicts)
    return runs


def simulated(bench: Bench) -> dict[str, list[Live]]:
    folder, bag = bench.data.parent / "faults", bench.scratch / "faulty"
    sites: dict[str, str] = json.loads("".join(python_in(folder, LONGEST_SECONDS, "-c", PRINT_SITES)))
    kinds = {kind: site for kind, site in sites.items() if site in SITES and bench.wants(kind)}

    def replays(kind: str, is_sound: bool) -> Iterator[Live]:
        for seed in bench.options.seeds:
            list(python_in(folder, LONGEST_SECONDS, "-c", WRITE_BAG, kind, seed, is_sound, bag))
            yield replay(bench, bag)

    twins = {
        site: list(replays(kind, True)) for site, kind in {site: kind for kind, site in kinds.items()}.items()
    }
    faulty = {kind: list(replays(kind, False)) for kind in kinds}
    if kinds:
        report_twins(bench, twins)
        report_faults(bench, faulty)
    return {
        "Sound twins": [run for runs in twins.values() for run in runs],
        "With a fault": [run for runs in faulty.values() for run in runs],
    }


def report_twins(bench: Bench, twins: dict[str, list[Live]]) -> None:
    rows, verdicts = [], {}
    for site, runs in twins.items():
        error = max(float(np.percentile(run.errors[run.placed], 95)) for run in runs)
        outside, width = max(run.outside for run in runs), max(run.width for run in runs)
        sure = min(run.is_sure.mean() for run in runs)
        is_near = error <= (SITES[site] or np.inf)
        verdicts[site] = bool(is_near and outside <= MOST_OUTSIDE and width <= WIDEST and sure >= LEAST_SURE)
        rows.append([site, digits(error), f"{outside:.1%}", digits(width, 2), f"{sure:.0%}"])
    note = "The worst of the seeds, on each site of the scorer whose frame is given."
    table(
        "The radius with no fault",
        note,
        ["Site", "95th percentile, m", "Outside", "Radius / error", "Sure"],
        rows,
    )
    bench.target_on_each("The radius: the sound twins", verdicts)


def report_faults(bench: Bench, faulty: dict[str, list[Live]]) -> None:
    worst = {kind: max(run.misleading_seconds for run in runs) for kind, runs in faulty.items()}
    rows = [
        [kind, f"{worst[kind]:.1f}", f"{min(run.is_sure.mean() for run in runs):.0%}"]
        for kind, runs in faulty.items()
    ]
    note = (
        "The worst of the seeds. A pose misleads if it is `tracking` or `dead_reckoning`, and beyond twice "
        "its radius, after the first minute."
    )
    table("The radius with a fault", note, ["Kind", "Misleading, s", "Sure"], rows)
    verdicts = {kind: seconds <= MOST_MISLEADING_SECONDS for kind, seconds in worst.items()}
    bench.target_on_each(f"The radius: no fault misleads for over {MOST_MISLEADING_SECONDS} s", verdicts)


def latency(bench: Bench) -> None:
    if not bench.wants("latency"):
        return
    runs = json.loads(bench.output("latency"))
    rows = [
        [run["keyframes"], run["factors"], *map(digits, run["measurement_ms"] + run["odometry_ms"])]
        for run in runs
    ]
    heads = ["Keyframes", "Factors", "Median, ms", "95%", "Slowest", "Odometry: median, ms", "95%", "Slowest"]
    table(
        "From a measurement to the pose", "Each message of one minute, in maps of several sizes.", heads, rows
    )
    worst = max(run[kind][1] for run in runs for kind in ("measurement_ms", "odometry_ms"))
    text = f"A measurement corrects the pose within {LATEST_MILLISECONDS} ms, 95 times in 100"
    bench.target(text, f"{digits(worst)} ms", worst < LATEST_MILLISECONDS)


def draw(groups: dict[str, list[Live]], path: Path) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure, limits = Figure(figsize=(10, 3.7), layout="constrained"), (0.005, 50.0)
    edges = np.geomspace(*limits, 90)
    for axes, (title, runs) in zip(figure.subplots(1, len(groups), sharey=True), groups.items(), strict=True):
        radii = np.concatenate([[], *(run.radii[run.is_sure] for run in runs)])
        errors = np.concatenate([[], *(run.errors[run.is_sure] for run in runs)])
        if len(radii):
            axes.hist2d(
                *np.clip([radii, errors], *limits), bins=[edges, edges], norm=LogNorm(), cmap="viridis"
            )
            title += f": {np.mean(errors > radii):.1%} outside"
        axes.plot(limits, limits, color="crimson", linewidth=1, label="error = radius")
        axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits, xlabel="radius, m", title=title)
    figure.axes[0].set_ylabel("error, m")
    figure.axes[0].legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=100)
