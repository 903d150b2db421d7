"""False loop closures, beside GTSAM's GncOptimizer."""

from harness import Bench, digits, peer_cells, table


def outliers(bench: Bench) -> None:
    rows = []
    for path in sorted((bench.data / "outliers").glob("*.g2o")):
        if not bench.wants(path.stem):
            continue
        false = set(map(int, path.with_suffix(".false_lines").read_text().split()))
        edges = [
            (line, text.split())
            for line, text in enumerate(path.read_text().splitlines(), 1)
            if "EDGE" in text
        ]
        true = {line for line, fields in edges if abs(int(fields[1]) - int(fields[2])) != 1} - false
        ours, peer = bench.solve(path, "--reject-outliers"), bench.gtsam("gnc", path, 60)
        solvers = (
            ("cfgo", ours | {"seconds": ours["solve_seconds"]}, set(ours["rejected"])),
            ("GTSAM GNC", peer, {edges[index][0] for index in peer.get("rejected", [])}),
        )
        for solver, result, rejected in solvers:
            counts = f"{len(false & rejected)} of {len(false)}", f"{len(true - rejected)} of {len(true)}"
            rows.append([path.stem, solver, *counts, *peer_cells(result)])
        rejected = set(ours["rejected"])
        is_right = false <= rejected and len(true - rejected) >= 0.99 * len(true)
        figure = f"{len(false & rejected) / len(false):.1%} and {len(true - rejected) / len(true):.1%}"
        bench.target(f"{path.stem}: every false closure rejected, 99% of the true kept", figure, is_right)
        share = ours["solve_seconds"] / peer.get("seconds", 60)
        bench.target(f"{path.stem}: a third of GncOptimizer's time", digits(share, 2), share <= 1 / 3)
    note = "Both truncate at the 99.9% quantile and trust the odometry. The objective is of what each kept."
    table("Outliers", note, ["Graph", "Solver", "False rejected", "True kept", "Time, s", "Objective"], rows)
