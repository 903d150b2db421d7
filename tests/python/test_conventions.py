"""The real g2o and GTSAM judge what cfgo makes of their files."""

import json
import subprocess

import g2opy
import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import L, X

AS_G2O = ("--noise", "full", "--rotation-error", "quaternion")


def run(cfgo, *arguments):
    done = subprocess.run([cfgo, *arguments, "--json"], capture_output=True, text=True)
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout)


def g2o_chi_squares(path, solved):
    """At the file's values, and where g2o's own optimiser ends, which it saves."""
    optimiser = g2opy.SparseOptimizer()
    solver = g2opy.BlockSolverSE3(g2opy.LinearSolverEigenSE3())
    optimiser.set_algorithm(g2opy.OptimizationAlgorithmLevenberg(solver))
    assert optimiser.load(str(path))
    optimiser.vertex(0).set_fixed(True)
    optimiser.initialize_optimization()
    optimiser.compute_active_errors()
    before = optimiser.active_chi2()
    optimiser.optimize(6)
    optimiser.compute_active_errors()
    assert optimiser.save(str(solved))
    return before, optimiser.active_chi2()


@pytest.mark.parametrize(
    ("name", "expected"), [("reported/half_angle.g2o", 0.92546), ("graphs/sphere2500.g2o", 727.150)]
)
def test_the_quaternions_optimum_is_g2os(cfgo, shared_data, tmp_path, name, expected):
    ours, theirs = tmp_path / "ours.g2o", tmp_path / "theirs.g2o"
    report = run(cfgo, "solve", shared_data / name, *AS_G2O, "--output", ours)
    assert report["status"] == "optimal" and report["objective"] == pytest.approx(expected, rel=2e-4)
    assert g2o_chi_squares(ours, theirs) == pytest.approx([expected] * 2, rel=2e-4)
    check = run(cfgo, "check", theirs)
    assert check["verdict"] in ("optimal", "same_basin")
    assert check["best_objective"] == pytest.approx(expected, rel=2e-4)


def test_g2os_own_map_is_optimal(cfgo, shared_data):
    check = run(cfgo, "check", shared_data / "reported/half_angle_solved_by_g2o.g2o")
    assert check["verdict"] == "optimal" and "--rotation-error quaternion" in check["warnings"][-1]


def test_dense_matrices_cost_what_they_do_in_g2o(cfgo, tmp_path):
    rng, path = np.random.default_rng(1), tmp_path / "dense.g2o"
    poses = [gtsam.Pose3.Expmap(rng.normal(size=6)) for _ in range(5)]

    def words(pose):
        return [*pose.translation(), *pose.rotation().toQuaternion().coeffs()]

    lines = [["VERTEX_SE3:QUAT", at, *words(pose)] for at, pose in enumerate(poses)]
    for start, end in zip(*np.triu_indices(5, 1), strict=True):
        root, step = (
            rng.normal(size=(6, 8)),
            poses[start].between(poses[end]).retract(0.01 * rng.normal(size=6)),
        )
        lines.append(["EDGE_SE3:QUAT", start, end, *words(step), *(1e4 * root @ root.T)[np.triu_indices(6)]])
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    check = run(cfgo, "check", path, *AS_G2O)
    theirs = g2o_chi_squares(path, tmp_path / "theirs.g2o")
    assert (check["objective"], check["best_objective"]) == pytest.approx(theirs, rel=1e-3)


def laser_drive(seed, path):
    """Writes a drive round a circle with poor odometry, among trees that are seen to 0.1 rad and 2 cm."""
    rng, lines = np.random.default_rng(seed), []
    poses = [gtsam.Pose2(10 * np.sin(at / 8), 10 - 10 * np.cos(at / 8), at / 8) for at in range(80)]
    trees = rng.uniform([-13, -3], [13, 23], (25, 2))
    for at, pose in enumerate(poses):
        if at:
            step = poses[at - 1].between(pose).retract(rng.normal(0, [0.1, 0.1, 0.2]))
            lines.append(f"EDGE_SE2 {at - 1} {at} {step.x()} {step.y()} {step.theta()} 100 0 0 100 0 25\n")
        for tree, place in enumerate(trees):
            if 1 < pose.range(place) < 7:
                bearing, reach = rng.normal([pose.bearing(place).theta(), pose.range(place)], [0.1, 0.02])
                lines.append(f"BR {at} {tree} {bearing} {reach} 0.1 0.02\n")
    path.write_text("".join(lines))


def test_a_map_that_gtsam_left_far_up_is_not_accepted(cfgo, tmp_path):
    source, theirs, ours, caught = (*(tmp_path / name for name in ("a.g2o", "theirs.json", "ours.json")), 0)
    for seed in range(4):
        laser_drive(seed, source)
        graph, initial = gtsam.readG2o(str(source), False)
        ended = gtsam.LevenbergMarquardtOptimizer(graph, initial).optimize()
        poses = {at: ended.atPose2(at) for at in range(80)}
        poses = {
            at: [p.x(), p.y(), 0, 0, 0, np.sin(p.theta() / 2), np.cos(p.theta() / 2)]
            for at, p in poses.items()
        }
        trees = {at: [*ended.atPoint2(L(at)), 0] for at in range(25) if ended.exists(L(at))}
        theirs.write_text(json.dumps({"poses": poses, "landmarks": trees}))
        check = run(cfgo, "check", source, "--estimate", theirs, "--output", ours)

        best, found = gtsam.Values(), json.loads(ours.read_text())
        for at, (x, y, *_, qz, qw) in found["poses"].items():
            best.insert(int(at), gtsam.Pose2(x, y, 2 * np.arctan2(qz, qw)))
        for at, position in found["landmarks"].items():
            best.insert(L(int(at)), np.array(position[:2]))
        assert 2 * graph.error(best) == pytest.approx(check["best_objective"], rel=0.02)
        is_far_up = graph.error(ended) > 1.5 * graph.error(best)
        assert check["verdict"] not in (("optimal", "same_basin") if is_far_up else ("wrong_basin",))
        caught += check["verdict"] == "wrong_basin"
    assert caught > 0


def test_what_write_g2o_leaves_of_a_graph_is_warned_of(cfgo, tmp_path):
    graph, values, noise = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel.Unit.Create
    for at in range(4):
        values.insert(X(at), gtsam.Pose3(gtsam.Rot3(), [at, 0, 0]))
        graph.add(gtsam.GPSFactor(X(at), [2 * at, 0, 0], noise(3)))
    for at in range(3):
        graph.add(gtsam.BetweenFactorPose3(X(at), X(at + 1), values.atPose3(X(1)), noise(6)))
    gtsam.writeG2o(graph, values, str(tmp_path / "theirs.g2o"))
    (warning,) = run(cfgo, "check", tmp_path / "theirs.g2o")["warnings"]
    assert "nothing checks the odometry" in warning and "gtsam.writeG2o" in warning
