"""What the sections share: the reference table, running programs, and printing tables."""

import argparse
import csv
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
Result = dict[str, Any]
# The release that a cold solve is held against.
BASELINE = "7d53cf0"
TOLERANCE = 1e-5
# How much slower a run may measure before it is more than the noise of a timing.
TIMING_NOISE = 1.05
# About how long commands take turns for, so that their medians are steady.
TURNS_SECONDS = 8
# A command that takes longer has hung, and its section fails.
LONGEST_SECONDS = 600


@dataclass(frozen=True)
class Reference:
    """A row of reference.tsv."""

    path: Path
    objective: float
    relaxation: float
    status: str
    paper: str

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def has_ranges(self) -> bool:
        return self.path.suffix == ".pyfg"

    def is_reached_by(self, result: Result) -> bool:
        is_low = result["objective"] <= self.objective * (1 + TOLERANCE) + 1e-9
        return bool(is_low and result["status"] == self.status)


@dataclass
class Bench:
    """One run of the benchmarks."""

    programs: dict[str, Path]
    data: Path
    scratch: Path
    options: argparse.Namespace
    targets: list[tuple[str, str, bool]] = field(default_factory=list)

    def wants(self, name: str) -> bool:
        return not self.options.only or name in self.options.only

    def rows(self, name: str) -> list[dict[str, str]]:
        """A table in the data's folder."""
        try:
            with (self.data / name).open() as table:
                return list(csv.DictReader(table, delimiter="\t"))
        except OSError as error:
            raise RuntimeError(f"{error}; docs/install.md says where the data comes from") from error

    def references(self) -> list[Reference]:
        references = [
            Reference(
                self.data / row["file"],
                float(row["best_objective"]),
                float(row["relaxation_bound"]),
                row["status"],
                row["paper"],
            )
            for row in self.rows("reference.tsv")
            if row["file"].startswith("graphs/")
        ]
        return [reference for reference in references if self.wants(reference.name)]

    def run(self, *arguments: object) -> Result:
        return self.measure([self.programs["cfgo"], *arguments])

    def measure(self, command: Sequence[object]) -> Result:
        """The JSON of a cfgo command, with the process's times and peak memory.

        GNU time starts it: a child of this process would count our memory as its own.
        """
        usage = self.scratch / "usage"
        timed = ["/usr/bin/time", "-f", "%e %U %S %M", "-o", usage, *command, "--json"]
        result: Result = json.loads(output_of(timed, self.options.verbose))
        wall, user, system, kilobytes = map(float, usage.read_text().split())
        return result | {"wall_seconds": wall, "cpu_seconds": user + system, "megabytes": kilobytes / 1024}

    def rounds(
        self,
        commands: Sequence[Sequence[object]],
        seconds: float,
        least: int,
        most: int,
        measure: Callable[[Sequence[object]], Result] | None = None,
    ) -> list[list[Result]]:
        """Runs of one command in the order of their times, or of two in the order of their ratios.

        Two take turns at going first, and only neighbouring runs compare: a shared machine changes its pace
        within seconds. There are as many rounds as fit into `seconds`, an odd number from `least` to `most`.
        """

        def run_round(index: int) -> list[Result]:
            step = -1 if index % 2 else 1
            return [(measure or self.measure)(command) for command in commands[::step]][::step]

        def ratio(runs: list[Result]) -> float:
            return float(runs[0]["solve_seconds"] / (runs[1]["solve_seconds"] if runs[1:] else 1))

        first = run_round(0)
        fitting = int(seconds / (sum(run["wall_seconds"] for run in first) + 0.005))
        count = min(max(fitting, least), most) | 1
        return sorted([first, *map(run_round, range(1, count))], key=ratio)

    def in_turns(self, *commands: Sequence[object]) -> list[Result]:
        """The median of 3 rounds, of 7 for a ratio, or of up to 21 where they are quick."""
        rounds = self.rounds(commands, TURNS_SECONDS, 7 if len(commands) > 1 else 3, 21)
        return rounds[len(rounds) // 2]

    def solve(self, path: Path, *flags: str) -> Result:
        return self.in_turns([self.programs["cfgo"], "solve", path, "--threads", 1, *flags])[0]

    def gtsam(self, method: str, path: Path, seconds: float) -> Result:
        """A result of peers.py, or `{"failure": why}`. It starts from odometry, but for `full`."""
        graph = path if method == "full" else self.at_odometry(path)
        command = [
            sys.executable,
            Path(__file__).with_name("peers.py"),
            method,
            graph,
            seconds,
            self.options.cap_gigabytes,
        ]
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        done = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, env=os.environ | threads
        )
        if done.returncode == -signal.SIGALRM:
            return {"failure": f"over {seconds:g} s", "seconds": seconds}
        if done.returncode != 0:
            say(done.stderr.strip()[-400:])
            return {"failure": "failed"}
        result: Result = json.loads(done.stdout.splitlines()[-1])
        return result

    def at_odometry(self, path: Path) -> Path:
        """The graph as `.cfgo`, with its dead reckoning for values."""
        converted = self.scratch / f"{path.stem}.cfgo"
        if not converted.exists():
            self.output("cycles", path, "--odometry", converted)
        return converted

    def output(self, program: str, *arguments: object) -> str:
        return output_of([self.programs[program], *arguments])

    def target(self, text: str, figure: str, is_met: bool) -> None:
        self.targets.append((text, figure, is_met))

    def target_on_each(self, text: str, verdicts: dict[str, bool]) -> None:
        missed = [name for name, is_met in verdicts.items() if not is_met]
        if verdicts:
            figure = f"{len(verdicts) - len(missed)} of {len(verdicts)}"
            self.target(text, figure + (f"; not {', '.join(missed)}" if missed else ""), not missed)


def clock(command: Sequence[object]) -> Result:
    """The JSON of a cfgo command that is known to end, with the time of its whole process.

    Nothing else is started: GNU time counts in hundredths of a second, and takes as long as a small solve.
    """
    start = time.perf_counter()
    done = subprocess.run([*map(str, command), "--json"], capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - start
    result: Result = json.loads(done.stdout)
    return result | {"wall_seconds": seconds}


def output_of(command: Sequence[object], is_verbose: bool = False) -> str:
    """Standard output. Standard error shows only on request, or if the command fails."""
    command = ["timeout", LONGEST_SECONDS, *command]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=ROOT)
    if done.returncode != 0:
        raise RuntimeError(
            f"{' '.join(map(str, command))} ended with status {done.returncode}:\n{done.stderr}"
        )
    if is_verbose:
        say(done.stderr.rstrip())
    return done.stdout


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def table(title: str, note: str, heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as soon as it is there."""
    print(f"\n## {title}\n\n{note}\n\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def digits(number: float, count: int = 3) -> str:
    """So many significant digits, with no exponent for a large number."""
    text = f"{number:.{count}g}"
    return f"{number:.0f}" if "e+" in text and number < 1e12 else text


def peer_cells(result: Result) -> list[str]:
    """The time and the objective of a peer, or why there are none."""
    if "failure" in result:
        return [result["failure"], "-"]
    remark = "" if result.get("certified", True) else " (not certified)"
    return [digits(result["seconds"]), digits(result["objective"], 7) + remark]
