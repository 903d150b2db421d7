"""Drives with a known truth: the error of the final map."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import Bench, Result, digits, say, table
from problem import Array

# How far past either end of the truth a stamp still has one, in seconds: stamps are rounded in the files.
STAMP_ROUNDING = 1e-3
# A target of `word` asks that the fit is not `good`, unless the map is within so many metres.
WORD_METRES = 0.15


def errors(path: Path, truth: Path, axes: int, is_anchored: bool) -> Array:
    """The distance of each pose of a TUM file from the truth at its stamp."""
    ours, true = np.loadtxt(path, ndmin=2), np.loadtxt(truth, ndmin=2)
    ours = ours[(ours[:, 0] >= true[0, 0] - STAMP_ROUNDING) & (ours[:, 0] <= true[-1, 0] + STAMP_ROUNDING)]
    if not len(ours):
        raise RuntimeError(f"{path} has no pose in the time of {truth}")
    points = ours[:, 1 : 1 + axes]
    wanted = np.column_stack([np.interp(ours[:, 0], true[:, 0], true[:, 1 + axis]) for axis in range(axes)])
    points = points if is_anchored else fitting(points, wanted)(points)
    distances: Array = np.linalg.norm(points - wanted, axis=1)
    return distances


def fitting(points: Array, onto: Array) -> Callable[[Array], Array]:
    """The rotation and shift that bring the points nearest (Kabsch)."""
    own_centre, centre = points.mean(axis=0), onto.mean(axis=0)
    left, _, right = np.linalg.svd((points - own_centre).T @ (onto - centre))
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return lambda others: (others - own_centre) @ left @ right + centre


def rms(distances: Array) -> float:
    return float(np.sqrt(np.mean(distances**2)))


def replay(bench: Bench, drive: Path) -> Result:
    """The JSON of the replay, with the `errors` of its map."""
    settings, truth = drive / "params.yaml", drive / "truth.tum"
    final = bench.scratch / f"{drive.name}.tum"
    flags = [word for parameter in bench.options.param for word in ("-p", parameter)]
    run = bench.run("replay", drive, "--params", settings, "--output", final, *flags)
    is_anchored = bool(re.search(r"^\s*(surveyed_landmarks|datum):", settings.read_text(), re.MULTILINE))
    run["errors"] = errors(final, truth, run["dimension"], is_anchored)
    return run


def is_met(target: str, error: float, fit: str) -> bool:
    return (fit != "good" or error <= WORD_METRES) if target == "word" else error <= float(target)


def accuracy(bench: Bench) -> None:
    tuned_drives(bench)
    unseen_drives(bench)


def tuned_drives(bench: Bench) -> None:
    folder = bench.data / "drives"
    listed = bench.rows("drives/drives.tsv")
    drives = [row for row in listed if bench.wants(row["drive"]) or bench.wants(row["needs"])]
    verdicts: dict[str, dict[str, bool]] = {}

    def row(drive: dict[str, str]) -> list[object]:
        name, target = drive["drive"], float(drive["target_m"])
        given = drive["target_m"], drive["reference_m"], drive["today_m"]
        verdicts.setdefault(drive["needs"], {})[name] = False
        try:
            run = replay(bench, folder / name)
        except RuntimeError as error:
            say(str(error))
            return [name, "**failed**", *given, *"-" * 4]
        final = rms(run["errors"])
        verdicts[drive["needs"]][name] = final <= target
        return [
            *(name, digits(final) if final <= target else f"**{digits(final)}**", *given),
            *(run["status"], f"{len(run['rejected'])} of {run['measurements']}"),
            *(len(run.get("warnings", [])), digits(run["cpu_seconds"])),
        ]

    heads = ["Drive", "Map, m", "Target", "Reference", "First release"]
    heads += ["Status", "Rejected", "Warnings", "CPU, s"]
    note = (
        "`cfgo replay` with each drive's own `params.yaml`. The error is the RMS distance from the truth of "
        "the keyframes of the final map. Each path is "
        "first fitted to the truth by a rotation and a shift, unless a survey or a datum gives the frame. "
        "Bold is a missed target."
    )
    if drives:
        table("Accuracy", note, heads, map(row, drives))
    for needs, met in verdicts.items():
        bench.target_on_each(f"Accuracy: the drives that need `{needs}`", met)


def unseen_drives(bench: Bench) -> None:
    listed = bench.rows("drives/unseen.tsv")
    drives = [row for row in listed if bench.wants(row["drive"]) or bench.wants("unseen")]
    verdicts: dict[str, bool] = {}

    def row(drive: dict[str, str]) -> list[object]:
        name, given = drive["drive"], (drive["target_m"], drive["reference_m"], drive["map_m"])
        verdicts[name] = False
        try:
            run = replay(bench, bench.data / "drives" / name)
        except RuntimeError as error:
            say(str(error))
            return [name, "**failed**", *given, *"-" * 4]
        final, blamed = rms(run["errors"]), [finding["sensor"] for finding in run.get("findings", [])]
        verdicts[name] = is_met(drive["target_m"], final, run.get("fit", "good"))
        return [
            *(name, digits(final) if verdicts[name] else f"**{digits(final)}**", *given),
            *(run.get("fit", "-"), len(blamed), ", ".join(dict.fromkeys(blamed)) or "-"),
            digits(run["cpu_seconds"]),
        ]

    heads = ["Drive", "Map, m", "Target", "Reference", "Release 7d53cf0"]
    heads += ["Fit", "Findings", "Blamed", "CPU, s"]
    note = (
        "The error of the final map on further real drives. A target of `word` asks only that the fit is not "
        f"`good`, unless the map is within {WORD_METRES} m. Bold is a missed target."
    )
    if drives:
        table("Accuracy on unseen drives", note, heads, map(row, drives))
    bench.target_on_each("Accuracy: the unseen drives", verdicts)
