"""Solves with full covariances: against the isotropic solve, and against GTSAM's Levenberg-Marquardt."""

from collections.abc import Iterator
from statistics import geometric_mean

from harness import TOLERANCE, Bench, digits, peer_cells, table

# The rotation's error has more than one sound definition in space, and they differ by this much.
SPATIAL_TOLERANCE = 2e-3
# GTSAM is stopped once it has taken this many times our time, and at least `LEAST_CAP` seconds.
CAP_FACTOR = 10
LEAST_CAP = 2.0


def noise(bench: Bench) -> None:
    reached, ratios, quick = {}, [], {}

    def rows() -> Iterator[list[str]]:
        for row in bench.rows("full-noise.tsv"):
            path, best = bench.data / row["file"], float(row["best_objective"])
            if not bench.wants(path.stem):
                continue
            solve = [bench.programs["cfgo"], "solve", path, "--threads", 1]
            isotropic, full = bench.in_turns([*solve, "--noise", "isotropic"], [*solve, "--noise", "full"])
            seconds = full["solve_seconds"]
            cap = round(max(LEAST_CAP, CAP_FACTOR * seconds), 1)
            peer = bench.gtsam("full", path, cap)
            tolerance = TOLERANCE if full["dimension"] == 2 else SPATIAL_TOLERANCE
            is_near = abs(full["objective"] - best) <= tolerance * best
            reached[path.stem] = is_near and full["status"] == "optimal"
            ratios.append(seconds / isotropic["solve_seconds"])
            quick[path.stem] = peer.get("failure") != "failed" and seconds <= peer.get("seconds", cap) / 2
            yield [
                *(path.stem, full["status"], digits(full["objective"], 9), digits(seconds)),
                *(digits(isotropic["solve_seconds"]), f"{ratios[-1]:.2f}", *peer_cells(peer)),
            ]

    note = (
        "One thread, parsing excluded, certificate included; the two solves take turns. GTSAM has its "
        "default settings and the file's matrices, and starts from the file's values, or else from odometry. "
        "Its objective is twice its own error."
    )
    heads = ["Graph", "Status", "Objective", "Full, s", "Isotropic, s", "Ratio", "GTSAM LM, s", "Objective"]
    table("Full covariances", note, heads, rows())
    bench.target_on_each("Full noise: `optimal` at the listed objective", reached)
    bench.target_on_each("Full noise: at most half the time of GTSAM's Levenberg-Marquardt", quick)
    if ratios:
        mean = geometric_mean(ratios)
        bench.target(
            "Full noise: at most twice the isotropic time, in the geometric mean", f"{mean:.2f}", mean <= 2
        )
