"""Graphs that grow: solver cycles, a bag's replay, and a simulated working day."""

import json
import re

from harness import TOLERANCE, Bench, Result, digits, table

CLIMB_MILLISECONDS = 20


def cycles(bench: Bench) -> None:
    rows = []
    for name, file in (("city10000", "city10000.g2o"), ("plaza1", "plaza1.pyfg")):
        if not bench.wants(name):
            continue
        path = bench.data / "graphs" / file
        if path.suffix == ".pyfg":
            ours = json.loads(bench.output("cycles", path, "--climb-ms", CLIMB_MILLISECONDS))
            rows.append(_row(name, "cfgo, to the estimate", ours["estimate_ms"], ours["last"]))
            p95 = ours["estimate_ms"]["p95"]
            bench.target(
                f"{name}: the estimate within 100 ms at the 95th percentile", f"{digits(p95)} ms", p95 <= 100
            )
        else:
            ours, peer = json.loads(bench.output("cycles", path)), bench.gtsam("isam2", path, 0)
            rows.append(_row(name, "cfgo, to the certificate", ours["cycle_ms"], ours["last"]))
            rows.append(_row(name, "GTSAM iSAM2", peer["cycle_ms"], peer))
            ratio, unverified = ours["cycle_ms"]["p95"] / peer["cycle_ms"]["p95"], ours["unverified_cycles"]
            figure = f"{ratio:.2f} times; {unverified} cycles unverified"
            text = f"{name}: a certified cycle within 3 times iSAM2's at the 95th percentile"
            bench.target(text, figure, ratio <= 3 and unverified == 0)
        _judge_answers(bench, name, ours)
    note = (
        "10 poses a cycle, one thread. A cycle adds the measurements and solves warm; iSAM2's is its "
        "update and the estimate of every pose. With ranges, cfgo climbs for "
        f"{CLIMB_MILLISECONDS} ms behind each estimate, and to the end after the last."
    )
    table(
        "On-line cycles",
        note,
        ["Graph", "Solver", "Median, ms", "95%, ms", "Worst, ms", "Last objective"],
        rows,
    )


def _row(name: str, solver: str, milliseconds: Result, last: Result) -> list[str]:
    answer = f"{digits(last['objective'], 9)} {last.get('status', '')}".strip()
    return [name, solver, *(digits(milliseconds[which]) for which in ("p50", "p95", "max")), answer]


def _judge_answers(bench: Bench, name: str, run: Result) -> None:
    if run["odometry_cycles"]:
        figure = f"{run['odometry_factorisations']} in {run['odometry_cycles']} such cycles"
        bench.target(
            f"{name}: no factorisation for odometry alone", figure, run["odometry_factorisations"] == 0
        )
    last, cold = run["last"], run["cold"]
    is_equal = abs(last["objective"] - cold["objective"]) <= TOLERANCE * cold["objective"]
    figure = " and ".join(f"{digits(answer['objective'], 9)} {answer['status']}" for answer in (last, cold))
    bench.target(
        f"{name}: the last cycle equals the cold solve", figure, is_equal and last["status"] == cold["status"]
    )


def replay(bench: Bench) -> None:
    bag = bench.data / "bags" / "victoria_park"
    duration = re.search(r"duration:\s+nanoseconds: (\d+)", (bag / "metadata.yaml").read_text())
    assert duration is not None, "the bag's metadata has no duration"
    seconds = int(duration[1]) / 1e9
    run = bench.run("replay", bag, "--params", "config/benchmark.yaml", "-p", "solve_period:=1.0")
    speed = seconds / run["wall_seconds"]
    answer = f"{digits(run['objective'], 9)} {run['status']}"
    row = [
        bag.name,
        digits(seconds),
        digits(run["wall_seconds"]),
        digits(speed),
        f"{run['megabytes']:.0f}",
        answer,
    ]
    heads = ["Bag", "Recorded, s", "Replayed, s", "Times real time", "Peak, MB", "Last objective"]
    table("Replay", "The whole process, with a certified solve every second of bag time.", heads, [row])
    bench.target(f"{bag.name} replays at 20 times real time", digits(speed), speed >= 20)


def endurance(bench: Bench) -> None:
    text = bench.output("endurance").strip()
    print(f"\n## A working day\n\n{text}", flush=True)
    late = re.search(r"(\d+) of (\d+) timed estimates took longer", text)
    figure = f"{late[1]} of {late[2]} late" if late else "not reported"
    bench.target(
        "A working day: every timed estimate within the period", figure, bool(late and late[1] == "0")
    )
