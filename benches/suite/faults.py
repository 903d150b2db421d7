"""Faults that users of other back-ends have reported, as the scorer beside the public data marks them."""

import csv
import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from harness import LONGEST_SECONDS, Bench, Result, digits, table

RIGHT_SHARE = 0.9
MISLEADING_SHARE = 0.02
MARKS = ("right", "misleading", "false alarm", "wrong blame", "wrong")
PRINT_NEEDS = "import json, kinds; print(json.dumps({name: k.needs for name, k in kinds.KINDS.items()}))"


def python_in(folder: Path, seconds: float, *arguments: object) -> Iterator[str]:
    """The lines that Python prints in the scorer's folder, as they come. With -B it writes nothing there."""
    command = list(map(str, ["timeout", seconds, sys.executable, "-B", *arguments]))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        yield from process.stdout or []
    if process.returncode != 0:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}")


def scored(bench: Bench, folder: Path, kinds: list[str]) -> Iterator[list[Result]]:
    """The scorer's rows, kind by kind. It runs once for them all, since kinds share their twins."""
    seeds = bench.options.seeds
    arguments = "score.py", bench.programs["cfgo"], ",".join(map(str, seeds)), *kinds
    lines = python_in(folder, LONGEST_SECONDS * len(kinds), *arguments)
    # Its last line, a sum of the marks, is no row.
    rows = (row for row in csv.DictReader(lines, delimiter="\t") if row.get("mark") in MARKS)
    for kind in kinds:
        runs = list(islice(rows, len(seeds)))
        if [run["kind"] for run in runs] != [kind] * len(seeds):
            raise RuntimeError(f"the scorer did not mark each seed of {kind}: {runs}")
        yield runs
    if rest := list(rows):
        raise RuntimeError(f"the scorer marked more than it was asked to: {rest}")


def faults(bench: Bench) -> None:
    folder = bench.data.parent / "faults"
    if not (folder / "score.py").is_file():
        raise RuntimeError(f"{folder} has no score.py: it belongs beside the public data")
    needs = json.loads("".join(python_in(folder, LONGEST_SECONDS, "-c", PRINT_NEEDS)))
    kinds = [kind for kind in needs if bench.wants(kind)]
    if not kinds:
        return
    marks: Counter[str] = Counter()

    def rows() -> Iterator[list[object]]:
        for kind, runs in zip(kinds, scored(bench, folder, kinds), strict=True):
            marks.update(run["mark"] for run in runs)
            worst = max(runs, key=lambda run: float(run["error"]))
            misses = ", ".join(f"{run['seed']} {run['mark']}" for run in runs if run["mark"] != "right")
            right = f"{sum(run['mark'] == 'right' for run in runs)} of {len(runs)}"
            errors = (digits(float(worst[column])) for column in ("error", "twin"))
            yield [kind, needs[kind], f"**{right}**" if misses else right, *errors, misses or "-"]

    note = (
        f"Each kind of fault on the seeds {', '.join(map(str, bench.options.seeds))}, replayed beside its "
        "twin, the same drive without the fault. A run is right if its map is about as good as the twin's "
        "and no sound sensor is blamed, and misleading if a far worse map is called `good`. A twin with a "
        "finding, or with another fit than `good`, is a false alarm."
    )
    table("Faults", note, ["Kind", "Needs", "Right", "Worst map, m", "Its twin, m", "Other marks"], rows())
    total = sum(marks.values())
    right, misleading, alarms = (marks[mark] for mark in MARKS[:3])
    bench.target(f"Faults: {RIGHT_SHARE:.0%} right", f"{right} of {total}", right / total >= RIGHT_SHARE)
    is_honest = misleading / total <= MISLEADING_SHARE
    bench.target(f"Faults: at most {MISLEADING_SHARE:.0%} misleading", f"{misleading} of {total}", is_honest)
    bench.target("Faults: no false alarm", f"{alarms} of {total}", alarms == 0)
