"""The Python package's `check` of a GTSAM graph, conversion included, against GTSAM's own optimiser."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from harness import ROOT, Bench, Result, digits, table

TARGET = "city10000"
GRAPHS = ("intel", "MIT", TARGET, "sphere2500")
ROUNDS = 7


def measure(path: Path) -> Result:
    """The median seconds of each, from rounds in which they take turns."""
    import cfgo
    import gtsam

    graph, initial = gtsam.readG2o(str(path), "EDGE_SE3" in path.read_text())
    solved = gtsam.LevenbergMarquardtOptimizer(graph, initial).optimize()
    calls: dict[str, Callable[[], Any]] = {
        "gtsam": lambda: gtsam.LevenbergMarquardtOptimizer(graph, initial).optimize(),
        "solved": lambda: cfgo.check(graph, solved),
        "initial": lambda: cfgo.check(graph, initial),
    }

    def seconds(call: Callable[[], Any]) -> float:
        start = time.perf_counter()
        call()
        return time.perf_counter() - start

    rounds = [{name: seconds(call) for name, call in calls.items()} for _ in range(ROUNDS)]
    medians = {name: median(times[name] for times in rounds) for name in calls}
    return medians | {"verdict": cfgo.check(graph, solved).verdict}


def package(bench: Bench) -> None:
    profile = bench.options.profile
    build = ["bash", "-c", 'set -e; source scripts/lib.sh; build_package "$0"', profile]
    if subprocess.run(build, cwd=ROOT, check=False).returncode != 0:
        raise RuntimeError("the Python package could not be built")
    environment = os.environ | {"PYTHONPATH": str(ROOT / f".cache/package-{profile}/site")}

    def rows() -> Iterator[list[str]]:
        for name in filter(bench.wants, GRAPHS):
            command = [sys.executable, __file__, str(bench.data / "graphs" / f"{name}.g2o")]
            done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
            if done.returncode != 0:
                raise RuntimeError(done.stderr)
            result = json.loads(done.stdout)
            yield [name, *(digits(result[key]) for key in ("gtsam", "solved", "initial")), result["verdict"]]
            if name == TARGET:
                ratio = max(result["solved"], result["initial"]) / result["gtsam"]
                text = f"{name}: `cfgo.check` in less time than GTSAM's Levenberg-Marquardt"
                bench.target(text, f"{ratio:.2f} of it", ratio < 1)

    note = (
        f"The median of {ROUNDS} turns, from a graph in memory to `gtsam.Values`. GTSAM has its default "
        "settings and starts from the file's values. `check` has one thread, and judges GTSAM's map or those "
        "values. Before it says `wrong_basin`, it has GTSAM polish both maps."
    )
    heads = ["Graph", "GTSAM LM, s", "Check of its map, s", "Check of its start, s", "Verdict on its map"]
    table("From Python", note, heads, rows())


if __name__ == "__main__":
    print(json.dumps(measure(Path(sys.argv[1]))))
