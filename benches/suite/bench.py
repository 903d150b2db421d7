"""Runs the benchmarks beside GTSAM, and prints their tables as Markdown. A missed target gives status 1."""

import argparse
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import cold
import growing
from accuracy import accuracy
from faults import faults
from harness import BASELINE, ROOT, Bench, output_of, say, table
from noise import noise
from outliers import outliers
from package import package
from pose import pose
from scale import scale
from threads import threads

# Each section, and the programs that it runs beside `cfgo`.
SECTIONS = {
    "accuracy": [],
    "faults": [],
    "pose": ["latency"],
    "cold": ["baseline", "cycles"],
    "noise": [],
    "package": [],
    "threads": [],
    "cycles": ["cycles"],
    "pace": ["cycles"],
    "overhead": [],
    "outliers": ["cycles"],
    "replay": [],
    "scale": [],
    "endurance": ["endurance"],
    "starts": [],
    "gtsam": ["cycles"],
}
# These take minutes each, and run only when they are named.
ON_REQUEST = ("starts", "gtsam")
PLOT = ROOT / "docs" / "images" / "benchmarks.png"
POSE_PLOT = PLOT.with_name("radius.png")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"of {', '.join(SECTIONS)} (default: all but {' and '.join(ON_REQUEST)})",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        metavar="NAME",
        help="these graphs, drives or kinds of fault, as the tables name them",
    )
    data = os.environ.get("CFGO_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=data, help="the public data (default: %(default)s)")
    parser.add_argument(
        "--plot", type=Path, help=f"where `cold` draws (default without --only: {PLOT.relative_to(ROOT)})"
    )
    parser.add_argument(
        "--cap-seconds", type=float, default=15, help="for GTSAM's staircase (default: %(default)s)"
    )
    parser.add_argument("--cap-gigabytes", type=float, default=4, help="for GTSAM (default: %(default)s)")
    parser.add_argument(
        "--profile", default="release", help="Cargo's; another is only for trying this script"
    )
    parser.add_argument("--cfgo", type=Path, metavar="PROGRAM", help="run this `cfgo`, and do not build one")
    parser.add_argument(
        "-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="for `accuracy`'s replays"
    )
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        default=list(range(201, 206)),
        metavar="N",
        help="for `faults` and `pose` (default: 201 to 205)",
    )
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="PROGRAM",
        help=f"`cfgo` of release {BASELINE} (default: built from git)",
    )
    parser.add_argument("--every-cycle", action="store_true", help="`pace` solves all cycles, not a sample")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the paths and graphs there")
    parser.add_argument("-v", "--verbose", action="store_true", help="show cfgo's summaries and warnings")
    arguments = parser.parse_args()
    arguments.sections = arguments.sections or [name for name in SECTIONS if name not in ON_REQUEST]
    for unknown in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown}: choose from {', '.join(SECTIONS)}")
    if set(arguments.sections) - {"scale", "endurance"} and not arguments.data.is_dir():
        parser.error(
            f"{arguments.data} is no folder: set CFGO_DATA (see docs/install.md), or run `scale` and "
            "`endurance`, which need no data"
        )
    return arguments


def build_baseline(profile: str) -> Path:
    """Builds the release from this repository's history, once, and keeps only the program."""
    program = ROOT / ".cache" / f"cfgo-{BASELINE}-{profile}"
    if not program.exists():
        say(f"==> Building release {BASELINE}")
        archive = subprocess.run(["git", "archive", BASELINE], stdout=subprocess.PIPE, cwd=ROOT, check=False)
        if archive.returncode != 0:
            sys.exit(
                f"error: this checkout lacks {BASELINE}: run `git fetch --unshallow`, or give --baseline"
            )
        with tempfile.TemporaryDirectory(prefix="cfgo-baseline-") as folder:
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            # In a target folder of its own, where cargo cannot take today's library for it.
            built = build(profile, {"cfgo"}, Path(folder), "--locked", f"--target-dir={folder}/target")
            shutil.copy(built["cfgo"], program.with_suffix(".part"))
            program.with_suffix(".part").rename(program)
    return program


def build(profile: str, names: set[str], source: Path = ROOT, *flags: str) -> dict[str, Path]:
    """The programs by name. All are built first, so that no compiler runs between the timings."""
    if not names:
        return {}
    targets = [f"--bin={name}" if name == "cfgo" else f"--bench={name}" for name in sorted(names)]
    command = ["cargo", "build", "--profile", profile, "--message-format=json-render-diagnostics", *targets]
    output = subprocess.run(
        [*command, *flags], stdout=subprocess.PIPE, text=True, cwd=source, check=True
    ).stdout
    built = [message for message in map(json.loads, output.splitlines()) if message.get("executable")]
    return {message["target"]["name"]: Path(message["executable"]) for message in built}


def describe_machine(profile: str) -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    compiler = " ".join(output_of(["rustc", "--version"]).split()[:2])
    flags = os.environ.get("RUSTFLAGS") or "none"
    return (
        f"{processor[1] if processor else platform.machine()}, {len(os.sched_getaffinity(0))} cores, "
        f"{gigabytes:.0f} GB; {compiler}, profile {profile}, RUSTFLAGS {flags}; GTSAM {version('gtsam')}."
    )


def main() -> int:
    arguments = parse_arguments()
    plot = arguments.plot or (None if arguments.only else PLOT)
    sections: dict[str, Callable[[Bench], None]] = {
        "accuracy": accuracy,
        "faults": faults,
        "pose": lambda bench: pose(bench, None if arguments.only else POSE_PLOT),
        "cold": lambda bench: cold.speed(bench, plot),
        "noise": noise,
        "package": package,
        "threads": threads,
        "starts": cold.starts,
        "gtsam": cold.against_gtsam,
        "cycles": growing.cycles,
        "pace": growing.pace,
        "overhead": growing.overhead,
        "outliers": outliers,
        "replay": growing.replay,
        "scale": scale,
        "endurance": growing.endurance,
    }
    given = {"cfgo": arguments.cfgo.resolve()} if arguments.cfgo else {}
    needed = {"cfgo"}.union(*(SECTIONS[name] for name in arguments.sections))
    programs = build(arguments.profile, needed - {"baseline", *given}) | given
    if "baseline" in needed:
        programs["baseline"] = (arguments.baseline or build_baseline(arguments.profile)).resolve()
    print(f"# Benchmarks\n\n{describe_machine('unknown' if given else arguments.profile)}", flush=True)
    with tempfile.TemporaryDirectory(prefix="cfgo-bench-") as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(programs, arguments.data.resolve(), folder, arguments)
        for name in arguments.sections:
            start = time.monotonic()
            say(f"==> {name}")
            try:
                sections[name](bench)
            except RuntimeError as error:
                say(str(error))
                bench.target(f"The section `{name}` runs", "a command failed", False)
            say(f"==> {name} took {time.monotonic() - start:.0f} s")
    rows = [(text, figure, "met" if is_met else "**missed**") for text, figure, is_met in bench.targets]
    missed = sum(not is_met for _, _, is_met in bench.targets)
    table("Targets", f"{len(rows) - missed} met, {missed} missed.", ["Target", "Measured", "Verdict"], rows)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
