"""Graphs that grow: solver cycles, the node's pace, a bag's replay, and a long simulated life."""

import json
import re

from harness import ROOT, TOLERANCE, Bench, Result, digits, table

WINDOWS = 8
# The parameters with which the node neither calibrates nor doubts its odometry.
TRUSTING = ("-p", "calibrate:=['']", "-p", "doubt_odometry:=false")


def cycles(bench: Bench) -> None:
    name = "city10000"
    if not bench.wants(name):
        return
    path = bench.data / "graphs" / f"{name}.g2o"
    ours, peer = json.loads(bench.output("cycles", path)), bench.gtsam("isam2", path, 0)
    if "failure" in peer:
        raise RuntimeError(f"iSAM2: {peer['failure']}")
    rows = [
        [name, "cfgo, to the certificate", *_spread(ours["cycle_ms"]), _answer(ours["last"])],
        [name, "GTSAM iSAM2", *_spread(peer["cycle_ms"]), _answer(peer)],
    ]
    note = (
        "10 poses a cycle, one thread. A cycle adds the measurements and solves warm; iSAM2's is its "
        "update and the estimate of every pose."
    )
    heads = ["Graph", "Solver", "Median, ms", "95%, ms", "Worst, ms", "Last objective"]
    table("On-line cycles", note, heads, rows)

    ratio, unverified = ours["cycle_ms"]["p95"] / peer["cycle_ms"]["p95"], ours["unverified_cycles"]
    text = f"{name}: a certified cycle as quick as iSAM2's at the 95th percentile"
    bench.target(text, f"{ratio:.2f} times; {unverified} cycles unverified", ratio <= 1 and unverified == 0)
    figure = f"{ours['odometry_factorisations']} in {ours['odometry_cycles']} such cycles"
    bench.target(f"{name}: no factorisation for odometry alone", figure, not ours["odometry_factorisations"])
    last, cold = ours["last"], ours["cold"]
    is_equal = abs(last["objective"] - cold["objective"]) <= TOLERANCE * cold["objective"]
    text, figure = f"{name}: the last cycle equals the cold solve", f"{_answer(last)} and {_answer(cold)}"
    bench.target(text, figure, is_equal and last["status"] == cold["status"])


def _spread(milliseconds: Result) -> list[str]:
    return [digits(milliseconds[which]) for which in ("p50", "p95", "max")]


def _answer(result: Result) -> str:
    return f"{digits(result['objective'], 9)} {result.get('status', '')}".strip()


def pace(bench: Bench) -> None:
    rows = []
    windows = [] if bench.options.every_cycle else ["--windows", WINDOWS]
    for reference in (reference for reference in bench.references() if reference.name == "plaza1"):
        for settings in ("backend.yaml", "benchmark.yaml"):
            flags = ["--paced", "--params", ROOT / "config" / settings, *windows]
            run, name = (
                json.loads(bench.output("cycles", reference.path, *flags)),
                f"{reference.name}, {settings}",
            )
            share, last = run["unverified_cycles"] / run["cycles"], _answer(run["last"])
            figure = f"{share:.1%} ({run['unverified_cycles']} of {run['cycles']})"
            times = _spread(run["estimate_ms"])[1], *_spread(run["cycle_ms"])[:2]
            rows.append([name, run["poses"], figure, *times, last])
            bench.target(f"{name}: under 5% of the cycles end `unverified`", figure, share < 0.05)
        bench.target(
            f"{name}: the last cycle has the listed status and objective",
            last,
            reference.is_reached_by(run["last"]),
        )
    note = (
        "The node's state machine at the recording's own pace: each second it estimates, and then climbs "
        "until the certificate is settled or the second is over. Idle time is skipped."
    )
    if windows:
        note += (
            f" Cycles are solved in {WINDOWS} evenly spread windows, each of which starts from a settled "
            "certificate; `--every-cycle` solves them all."
        )
    heads = ["Recording", "Poses", "Unverified", "Estimate, 95%, ms", "Cycle, median, ms", "Cycle, 95%, ms"]
    table("Ranges, at the node's pace", note, [*heads, "Last objective"], rows)


def overhead(bench: Bench) -> None:
    rows, verdicts = [], {}
    for name in filter(bench.wants, ("clean_tags", "clean_closures", "clean_uwb")):
        drive = bench.data / "drives" / name
        command = [bench.programs["cfgo"], "replay", drive, "--params", drive / "params.yaml"]
        runs = bench.in_turns(command, [*command, *TRUSTING])
        wary, trusting = (1e3 * run["solve_seconds"] / run["cycles"] for run in runs)
        rows.append([name, digits(wary), digits(trusting), f"{wary / trusting:.2f}"])
        verdicts[name] = wary <= 1.3 * trusting
    note = f"The mean cycle of a replay, by default and with `{' '.join(TRUSTING)}`, taken in turns."
    table("The cost of calibrating and doubting", note, ["Drive", "With, ms", "Without, ms", "Ratio"], rows)
    bench.target_on_each("On clean data, calibrating and doubting cost at most 1.3 times the cycle", verdicts)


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
    """The program prints Markdown, and judges its own targets in lines of four fields."""
    lines = bench.output("endurance").strip().splitlines()
    text = "\n".join(line for line in lines if not line.startswith("target\t"))
    print(f"\n## Endurance\n\n{text}", flush=True)
    targets = [line.split("\t") for line in lines if line.startswith("target\t")]
    if not targets:
        raise RuntimeError("the endurance benchmark judged no target")
    for _, verdict, target, figure in targets:
        bench.target(target, figure, verdict == "met")
