"""Runs the benchmarks beside GTSAM, and prints their tables as Markdown. A missed target gives status 1."""

import argparse
import json
import os
import platform
import re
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
from harness import ROOT, Bench, output_of, say, table
from outliers import outliers
from scale import scale

# Each section, and the benchmark programs that it runs beside `cfgo`.
SECTIONS = {
    "accuracy": [],
    "cold": ["cycles"],
    "threads": [],
    "starts": [],
    "gtsam": ["cycles"],
    "cycles": ["cycles"],
    "outliers": ["cycles"],
    "replay": [],
    "scale": [],
    "endurance": ["endurance"],
}
PLOT = ROOT / "docs" / "images" / "benchmarks.png"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)"
    )
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        metavar="NAME",
        help="these graphs or drives, as the tables name them",
    )
    data = os.environ.get("CFGO_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument(
        "--data", type=Path, default=data, help="the folder with reference.tsv (default: %(default)s)"
    )
    parser.add_argument(
        "--plot", type=Path, help=f"where `cold` draws (default without --only: {PLOT.relative_to(ROOT)})"
    )
    parser.add_argument(
        "--cap-seconds", type=float, default=5, help="for GTSAM's staircase (default: %(default)s)"
    )
    parser.add_argument("--cap-gigabytes", type=float, default=4, help="for GTSAM (default: %(default)s)")
    parser.add_argument(
        "--profile", default="release", help="Cargo's; another is only for trying this script"
    )
    parser.add_argument("--cfgo", type=Path, metavar="PROGRAM", help="run this `cfgo`, and do not build one")
    parser.add_argument(
        "-p", "--param", action="append", default=[], metavar="NAME:=VALUE", help="for `accuracy`'s replays"
    )
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the paths and graphs there")
    parser.add_argument("-v", "--verbose", action="store_true", help="show cfgo's summaries and warnings")
    arguments = parser.parse_args()
    for unknown in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown}: choose from {', '.join(SECTIONS)}")
    if (
        set(arguments.sections or SECTIONS) - {"scale", "endurance"}
        and not (arguments.data / "reference.tsv").exists()
    ):
        parser.error(
            f"{arguments.data} has no reference.tsv; only `scale` and `endurance` run without the benchmarks"
        )
    return arguments


def build(profile: str, names: set[str]) -> dict[str, Path]:
    """The programs by name. All are built first, so that no compiler runs between the timings."""
    if not names:
        return {}
    targets = [f"--bin={name}" if name == "cfgo" else f"--bench={name}" for name in sorted(names)]
    command = ["cargo", "build", "--profile", profile, "--message-format=json-render-diagnostics", *targets]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=ROOT, check=True).stdout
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
        "cold": lambda bench: cold.speed(bench, plot),
        "threads": cold.threads,
        "starts": cold.starts,
        "gtsam": cold.against_gtsam,
        "cycles": growing.cycles,
        "outliers": outliers,
        "replay": growing.replay,
        "scale": scale,
        "endurance": growing.endurance,
    }
    given = {"cfgo": arguments.cfgo.resolve()} if arguments.cfgo else {}
    needed = {"cfgo"}.union(*(SECTIONS[name] for name in arguments.sections or SECTIONS))
    programs = build(arguments.profile, needed - set(given)) | given
    print(f"# Benchmarks\n\n{describe_machine('unknown' if given else arguments.profile)}", flush=True)
    with tempfile.TemporaryDirectory(prefix="cfgo-bench-") as scratch:
        folder = (arguments.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(programs, arguments.data.resolve(), folder, arguments)
        for name in arguments.sections or SECTIONS:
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
