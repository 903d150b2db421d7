"""Whole graphs of GTSAM's: the verdicts, and results in its own terms."""

import cfgo
import gtsam
import numpy as np
import pytest
from gtsam import noiseModel
from gtsam.symbol_shorthand import L, X

STEP_NOISE = noiseModel.Diagonal.Sigmas([0.05, 0.05, 0.01])


def optimised(graph, values):
    return gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()


def ring(count=12, radius=5.0, seed=1):
    """Noisy odometry once round a circle, back to the first pose, and the true poses."""
    rng, graph, truth = np.random.default_rng(seed), gtsam.NonlinearFactorGraph(), gtsam.Values()
    for at, angle in enumerate(np.linspace(0, 2 * np.pi, count, endpoint=False)):
        truth.insert(X(at), gtsam.Pose2(radius * np.sin(angle), radius * (1 - np.cos(angle)), angle))
    for at in range(count):
        add_step(graph, truth, at, (at + 1) % count, STEP_NOISE, rng)
    return graph, truth


def add_step(graph, truth, start, end, noise, rng):
    step = truth.atPose2(X(start)).between(truth.atPose2(X(end)))
    graph.add(
        gtsam.BetweenFactorPose2(X(start), X(end), step.retract(rng.normal(0, STEP_NOISE.sigmas())), noise)
    )


def test_on_mit_gtsam_stops_in_a_local_minimum(shared_data):
    graph, initial = gtsam.readG2o(str(shared_data / "graphs/MIT.g2o"), False)
    values = optimised(graph, initial)
    result = cfgo.check(graph, values)
    assert (result.verdict, result.best_status) == ("wrong_basin", "optimal")
    assert (result.gtsam_error, result.best_gtsam_error) == (graph.error(values), graph.error(result.values))
    assert 2 * result.gtsam_error > 700
    assert 2 * graph.error(optimised(graph, result.values)) == pytest.approx(41, abs=0.5)
    assert len(result.strained) == 5 and all(map(graph.exists, result.strained))
    assert cfgo.check(graph, optimised(graph, result.values)).verdict == "same_basin"


@pytest.mark.parametrize(
    ("name", "is_spatial"),
    [
        ("noisyToyGraph.txt", False),
        ("pose2example.txt", False),
        ("example.graph", False),
        ("w100.graph", False),
        ("w100_30.g2o", False),
        ("victoriaPark_reduced_1k.g2o", False),
        ("toyExample.g2o", True),
        ("Klaus3.g2o", True),
        ("pose3example.txt", True),
        ("pose3example-grid.txt", True),
        ("pose3example-offdiagonal.txt", True),
        ("pose3Localizationexample.txt", True),
        ("edge_se3_trackxyz_example.g2o", True),
    ],
)
def test_gtsams_examples_are_accepted(name, is_spatial):
    path = gtsam.findExampleDataFile(name)
    graph, _ = gtsam.load2D(path) if name.endswith(".graph") else gtsam.readG2o(path, is_spatial)
    solved = cfgo.solve(graph)
    assert solved.measurements == graph.size()
    values = optimised(graph, solved.values)
    result = cfgo.check(graph, values)
    if result.verdict == "unknown":
        assert result.best_status != "optimal" or "says little here about GTSAM's" in result.warnings[-1]
    else:
        assert result.verdict in ("optimal", "same_basin")
        assert result.best_objective == pytest.approx(2 * graph.error(values), rel=0.1, abs=1e-6)


def test_the_result_is_in_the_callers_frame_and_keeps_its_other_keys():
    graph, truth = ring()
    graph.add(gtsam.BearingFactor2D(X(0), L(0), gtsam.Rot2(), noiseModel.Unit.Create(1)))
    graph.remove(graph.size() - 1)
    values = optimised(graph, gtsam.utilities.localToWorld(truth, gtsam.Pose2(100, -50, 2)))
    values.insert(L(9), np.array([1.0, 2, 3, 4]))
    result = cfgo.check(graph, values)
    assert result.verdict in ("optimal", "same_basin")
    assert result.warnings == ["no factor measures 1 of the values, which are left as they were"]
    assert result.values.equals(values, 1e-3)
    assert "at pose x" in repr(result)


def test_a_wound_ring_is_in_the_wrong_basin():
    graph, _ = ring(40)
    wound = gtsam.Values()
    for at in range(40):
        wound.insert(X(at), gtsam.Pose2(np.sin(at * np.pi / 10), -np.cos(at * np.pi / 10), at * np.pi / 10))
    result = cfgo.check(graph, optimised(graph, wound))
    assert result.verdict == "wrong_basin" and result.best_gtsam_error < 0.1 * result.gtsam_error


def turns(*measured):
    """A rotation that is measured several times, each as an angle and a weight."""
    graph = gtsam.NonlinearFactorGraph()
    for angle, weight in measured:
        graph.add(gtsam.PriorFactorRot2(0, gtsam.Rot2(angle), noiseModel.Isotropic.Precision(1, weight)))
    return graph


def at_angle(angle):
    values = gtsam.Values()
    values.insert(0, gtsam.Rot2(angle))
    return values


def test_a_local_minimum_that_only_gtsams_cost_has_is_not_accepted():
    graph = turns((0, 100), (3, 10))
    stuck = optimised(graph, at_angle(-0.3))
    result = cfgo.check(graph, stuck)
    assert result.best_status == "optimal" and result.verdict == "wrong_basin"
    assert "GTSAM's optimiser is caught" in result.warnings[-1]
    assert "wrong_basin" in repr(result).splitlines()[1]


def test_where_the_costs_disagree_there_is_no_verdict():
    graph = turns((0, 100), (2.5, 10))
    result = cfgo.check(graph, optimised(graph, at_angle(0)))
    assert result.verdict == "unknown" and "says little here about GTSAM's" in result.warnings[-1]
    with pytest.warns(cfgo.Caveat, match="says little here about GTSAM's"):
        cfgo.solve(graph)


def test_no_map_is_called_wrong_that_gtsam_scores_better():
    """Rings with gross errors, on which the two costs rank the minima differently."""
    rng, overruled = np.random.default_rng(5), 0
    for _ in range(150):
        graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        for at in range(6):
            values.insert(at, gtsam.Pose2(*rng.uniform(-3, 3, 3)))
            noise = noiseModel.Diagonal.Sigmas(10 ** rng.uniform(-1, 0, 3))
            graph.add(gtsam.BetweenFactorPose2(at, (at + 1) % 6, gtsam.Pose2(*rng.uniform(-2, 2, 3)), noise))
        values = optimised(graph, values)
        result = cfgo.check(graph, values)
        overruled += any("but GTSAM's does not" in warning for warning in result.warnings)
        if result.verdict == "wrong_basin":
            assert graph.error(optimised(graph, values)) > graph.error(optimised(graph, result.values))
    assert overruled > 0


def test_a_robust_kernel_becomes_the_rejection_of_outliers():
    (graph, truth), rng = ring(), np.random.default_rng(2)
    robust = noiseModel.Robust.Create(noiseModel.mEstimator.Cauchy.Create(1.0), STEP_NOISE)
    graph.add(gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), noiseModel.Constrained.All(3)))
    for at in range(6):
        add_step(graph, truth, at, at + 6, robust, rng)
    graph.add(gtsam.BetweenFactorPose2(X(2), X(7), gtsam.Pose2(1, 0, 0), robust))
    values = optimised(graph, truth)
    with pytest.warns(cfgo.Caveat, match="kernels were replaced"):
        result = cfgo.check(graph, values, reject_outliers=True)
    assert (result.verdict, result.rejected) == ("same_basin", [graph.size() - 1])
    assert result.values.equals(truth, 0.3)


@pytest.mark.parametrize("kind", ["Pose2", "Pose3"])
def test_covariances_are_as_gtsam_has_them(kind):
    rng, pose = np.random.default_rng(3), getattr(gtsam, kind)
    size, graph = 3 if kind == "Pose2" else 6, gtsam.NonlinearFactorGraph()
    first, step = (pose.Expmap(rng.normal(size=size)) for _ in range(2))
    noise = noiseModel.Diagonal.Sigmas(rng.uniform(0.01, 0.1, size))
    graph.add(getattr(gtsam, f"PriorFactor{kind}")(X(0), first, noise))
    graph.add(getattr(gtsam, f"BetweenFactor{kind}")(X(0), X(1), step, noise))
    point = rng.normal(size=len(first.translation()))
    seen = noiseModel.Diagonal.Sigmas([0.1, 0.05, 0.01][-len(point) :])
    sighting = getattr(gtsam, f"BearingRangeFactor{len(point)}D")
    graph.add(sighting(X(1), L(0), step.bearing(point), step.range(point), seen))
    result = cfgo.solve(graph)
    theirs = gtsam.Marginals(graph, result.values)
    for key in (X(0), X(1), L(0)):
        np.testing.assert_allclose(result.covariance(key), theirs.marginalCovariance(key), atol=1e-8)
    with pytest.raises(cfgo.Error, match="no key"):
        result.covariance(X(2))


def test_rotations_alone_are_averaged():
    rng, graph = np.random.default_rng(4), gtsam.NonlinearFactorGraph()
    truth = [gtsam.Rot3.Expmap(rng.normal(size=3)) for _ in range(8)]
    noise = noiseModel.Diagonal.Sigmas([0.01, 0.02, 0.015])
    graph.add(gtsam.PriorFactorRot3(0, truth[0], noise))
    for start, end in [(at, (at + gap) % 8) for at in range(8) for gap in (1, 3)]:
        measured = truth[start].between(truth[end]).retract(rng.normal(0, noise.sigmas()))
        graph.add(gtsam.BetweenFactorRot3(start, end, measured, noise))
    result = cfgo.solve(graph)
    assert result.status == "optimal" and result.objective == pytest.approx(2 * result.gtsam_error, rel=0.01)
    assert all(result.values.atRot3(at).equals(truth[at], 0.06) for at in range(8))


def test_a_laser_with_precise_ranges_gets_gtsams_optimum():
    (graph, truth), rng = ring(30, 10), np.random.default_rng(6)
    noise = noiseModel.Diagonal.Sigmas([0.1, 0.02])
    for landmark in range(8):
        truth.insert(L(landmark), point := rng.uniform([-12, -2], [12, 22]))
        for pose in range(landmark % 2, 30, 2):
            seer, (turn, stretch) = truth.atPose2(X(pose)), rng.normal(0, noise.sigmas())
            bearing = gtsam.Rot2(seer.bearing(point).theta() + turn)
            graph.add(
                gtsam.BearingRangeFactor2D(X(pose), L(landmark), bearing, seer.range(point) + stretch, noise)
            )
    least, result = 2 * graph.error(optimised(graph, truth)), cfgo.solve(graph)
    assert result.objective == pytest.approx(least, rel=0.01)
    assert 2 * result.gtsam_error == pytest.approx(least, rel=0.01)
    assert result.lower_bound > 0.8 * least and result.warnings == []
