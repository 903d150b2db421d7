"""Simulated graphs, up to a million poses."""

from collections.abc import Iterator
from pathlib import Path

from harness import Bench, Result, digits, table

SCENES = {
    "planar-10k": ["--poses", 10_000],
    "planar-100k": ["--poses", 100_000],
    "planar-1M": ["--poses", 1_000_000],
    "grid-20x20x20": ["--poses", 8000, "--dimension", 3, "--grid"],
}
# These take so long that `scale` solves them once.
LARGE = ("grid-20x20x20", "planar-1M")


def simulated(bench: Bench, name: str) -> Path:
    path = bench.scratch / f"{name}.cfgo"
    if not path.exists():
        bench.output("cfgo", "simulate", path, "--no-truth", *SCENES[name])
    return path


def scale(bench: Bench) -> None:
    results: dict[str, Result] = {}

    def rows() -> Iterator[list[object]]:
        for name in filter(bench.wants, SCENES):
            path = simulated(bench, name)
            run = bench.run("solve", path, "--threads", 1) if name in LARGE else bench.solve(path)
            results[name] = run
            run["each"] = run["factorisation_seconds"] / max(run["factorisations"], 1)
            work = digits(run["solve_seconds"]), run["factorisations"], digits(run["each"])
            yield [name, run["poses"], run["measurements"], run["status"], *work, f"{run['megabytes']:.0f}"]

    heads = ["Graph", "Poses", "Measurements", "Status", "Time, s", "Factorisations", "Each, s", "Peak, MB"]
    table("Scale", "Graphs from `cfgo simulate` with seed 0, solved on one thread.", heads, rows())
    bench.target_on_each(
        "Simulated graphs certified", {name: run["status"] == "optimal" for name, run in results.items()}
    )
    if "planar-10k" in results and "planar-100k" in results:
        memory, time, each = (
            results["planar-100k"][figure] / results["planar-10k"][figure]
            for figure in ("megabytes", "solve_seconds", "each")
        )
        bench.target("10,000 to 100,000 poses: at most 12 times the memory", f"{memory:.1f}", memory <= 12)
        text = "10,000 to 100,000 poses: time grows no faster than a factorisation's"
        bench.target(text, f"{time:.1f} against {each:.1f}", time <= each)
