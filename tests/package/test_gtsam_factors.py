"""Each of GTSAM's factors costs what it does there, or is refused by name."""

import cfgo
import gtsam
import numpy as np
import pytest
from cfgo._gtsam.factors import RULES
from gtsam import noiseModel
from gtsam.symbol_shorthand import L, X

SIZES = {"Pose2": 3, "Pose3": 6, "Rot2": 1, "Rot3": 3, "Point2": 2, "Point3": 3}
UNIT = {size: noiseModel.Unit.Create(size) for size in (1, 2, 3, 6)}


def random_value(kind, rng):
    tangent = rng.uniform(-4, 4, SIZES[kind])
    return tangent if kind.startswith("Point") else getattr(gtsam, kind).Expmap(tangent)


def dense(sigmas, rng):
    """Noise with about these standard deviations, and every correlation."""
    mixing = np.diag(sigmas) @ (np.eye(len(sigmas)) + 0.25 * rng.uniform(-1, 1, (len(sigmas),) * 2))
    return noiseModel.Gaussian.Covariance(mixing @ mixing.T)


def fitting_factor(make, keys, truth, rng):
    """A factor of this class with no error at `truth`."""
    name, first, last = make.__name__, truth[0], truth[-1]

    def noise(size):
        return dense(10 ** rng.uniform(-1.5, 0, size), rng)

    def position(value):
        return value if isinstance(value, np.ndarray) else value.translation()

    if name.startswith("BetweenFactor"):
        step = last - first if isinstance(first, np.ndarray) else first.between(last)
        return make(*keys, step, noise(SIZES[name.removeprefix("BetweenFactor")]))
    if name.startswith("PriorFactor"):
        return make(*keys, first, noise(SIZES[name.removeprefix("PriorFactor")]))
    if name.startswith("PoseRotationPrior"):
        return make(*keys, first, noise(1 if "2D" in name else 3))
    if name.startswith("PoseTranslationPrior"):
        return make(*keys, first, noise(len(position(first))))
    if name == "GPSFactor":
        return make(*keys, position(first), noise(3))
    if name == "GPSFactorArm":
        lever = rng.normal(size=3)
        return make(*keys, first.transformFrom(lever), lever, noise(3))
    if name.startswith("RangeFactorWithTransform"):
        mount = random_value(type(first).__name__, rng)
        return make(*keys, first.compose(mount).range(position(last)), noise(1), mount)
    if name.startswith("RangeFactor"):
        return make(*keys, np.linalg.norm(position(last) - position(first)), noise(1))
    assert name.startswith("BearingRangeFactor")
    sigmas = [*rng.uniform(0.01, 0.03, len(position(first)) - 1), 10 ** rng.uniform(-2, 0)]
    return make(*keys, first.bearing(position(last)), first.range(position(last)), dense(sigmas, rng))


def graph_of(*factors):
    graph = gtsam.NonlinearFactorGraph()
    for factor in factors:
        graph.add(factor)
    return graph


def values_of(by_key):
    values = gtsam.Values()
    for key, value in by_key.items():
        values.insert(key, value)
    return values


@pytest.mark.parametrize("make", RULES, ids=lambda make: make.__name__)
def test_the_cost_is_gtsams_near_a_fit(make):
    rng = np.random.default_rng(27)
    for _ in range(12):
        truth = [random_value(kind.name, rng) for kind in RULES[make].kinds]
        keys = [X(7), 3][: len(truth)]
        graph, values = (
            graph_of(fitting_factor(make, keys, truth, rng)),
            values_of(dict(zip(keys, truth, strict=True))),
        )
        assert graph.error(values) < 1e-18
        step = gtsam.VectorValues()
        for key, size in values.dims().items():
            step.insert(key, 1e-5 * rng.normal(size=size))
        near = values.retract(step)
        assert cfgo.check(graph, near).objective == pytest.approx(2 * graph.error(near), rel=1e-3, abs=0)


def test_every_named_factor_is_known_to_gtsam():
    assert len(RULES) == 32


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_precise_range_follows_its_arc(dimension):
    """Three standard deviations round the arc. An ellipse would charge a chi-square of over 130."""
    seen = 5 * np.array([np.cos(0.3), np.sin(0.3), 0])[:dimension]
    noise = noiseModel.Diagonal.Sigmas([0.1, 0.03, 0.02] if dimension == 3 else [0.1, 0.02])
    if dimension == 2:
        pose, factor = gtsam.Pose2(), gtsam.BearingRangeFactor2D(X(0), L(0), gtsam.Rot2(0), 5, noise)
    else:
        bearing = gtsam.Unit3(np.array([1.0, 0, 0]))
        seen = 5 * (np.cos(0.3) * bearing.unitVector() + np.sin(0.3) * bearing.basis()[:, 0])
        pose, factor = gtsam.Pose3(), gtsam.BearingRangeFactor3D(X(0), L(0), bearing, 5, noise)
    result = cfgo.check(graph_of(factor), values_of({X(0): pose, L(0): seen}))
    assert 2 * result.gtsam_error == pytest.approx(9)
    assert result.objective == pytest.approx(9, rel=0.01)


ODOMETRY = gtsam.BetweenFactorPose2(X(0), X(1), gtsam.Pose2(1, 0, 0), UNIT[3])
HUBER = noiseModel.Robust.Create(noiseModel.mEstimator.Huber.Create(1.0), UNIT[3])
PARTLY_HELD = noiseModel.Constrained.MixedSigmas(1000.0, np.array([0.0, 1, 1]))
TIED = noiseModel.Gaussian.Covariance(np.array([[0.04, 0.0018], [0.0018, 1e-4]]))


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (
            gtsam.BearingFactor2D(X(1), L(2), gtsam.Rot2(1), UNIT[1]),
            "BearingFactor2D on x1, l2: .* cannot hold",
        ),
        (gtsam.CustomFactor(UNIT[1], [X(1)], lambda *_: np.zeros(1)), "1 CustomFactor"),
        (gtsam.NonlinearEqualityPose2(X(0), gtsam.Pose2()), "Constrained.All"),
        (gtsam.BetweenFactorPose2(X(0), X(5), gtsam.Pose2(), HUBER), "reject_outliers=True"),
        (gtsam.PriorFactorPose2(X(0), gtsam.Pose2(), PARTLY_HELD), "standard deviation of zero"),
        (gtsam.BetweenFactorPose2(X(0), X(1), gtsam.Pose2(), noiseModel.Constrained.All(3)), "only a prior"),
        (gtsam.PriorFactorPose3(X(9), gtsam.Pose3(), UNIT[6]), "it is 3D"),
        (gtsam.PriorFactorRot2(X(1), gtsam.Rot2(), UNIT[1]), "x1 for a Rot2, and another for a Pose2"),
        (gtsam.PriorFactorPose2(X(0), gtsam.Pose2(np.nan, 0, 0), UNIT[3]), "NaN"),
        (gtsam.BetweenFactorPose2(X(1), X(1), gtsam.Pose2(), UNIT[3]), "itself"),
        (gtsam.BetweenFactorPoint2(L(1), L(1), np.zeros(2), UNIT[2]), "itself"),
        (gtsam.RangeFactor2D(X(1), L(0), -1.0, UNIT[1]), "negative"),
        (gtsam.RangeFactor2D(X(1), L(0), 1.0, UNIT[2]), "dimension 1"),
        (gtsam.BearingRangeFactor2D(X(1), L(0), gtsam.Rot2(), 0.0, UNIT[2]), "no meaning"),
        (gtsam.BearingRangeFactor2D(X(1), L(0), gtsam.Rot2(), 1.0, UNIT[3]), "dimension 2"),
        (gtsam.BearingRangeFactor2D(X(1), L(0), gtsam.Rot2(), 20.0, TIED), "no arc follows"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_what_cannot_be_held_is_named(factor, words):
    with pytest.raises(cfgo.Error, match=f"^factor 1, a .*{words}"):
        cfgo.solve(graph_of(ODOMETRY, factor))


def test_values_that_do_not_suit_are_named():
    graph = graph_of(ODOMETRY)
    for second in ({}, {X(1): gtsam.Pose3()}, {X(1): gtsam.Pose2(np.inf, 0, 0)}):
        with pytest.raises(cfgo.Error, match="no usable Pose2 for x1"):
            cfgo.check(graph, values_of({X(0): gtsam.Pose2()} | second))
    with pytest.raises(TypeError, match=r"gtsam\.Values"):
        cfgo.check(graph)
    with pytest.raises(cfgo.Error, match="no factors"):
        cfgo.solve(graph_of())


def test_a_prior_that_is_very_tight_on_one_axis_keeps_its_weights():
    graph = graph_of(gtsam.PriorFactorPoint2(L(0), np.zeros(2), noiseModel.Diagonal.Sigmas([1e-9, 1e-3])))
    result = cfgo.check(graph, values_of({L(0): np.array([2e-9, 1e-3])}))
    assert [result.objective, 2 * result.gtsam_error] == pytest.approx([5, 5])


@pytest.mark.parametrize("sigma", [0, 1e-12])
def test_a_constrained_prior_holds_its_variable(sigma):
    held = gtsam.PriorFactorPose2(X(1), gtsam.Pose2(5, 6, 1), noiseModel.Diagonal.Sigmas([sigma] * 3))
    pulled = gtsam.PriorFactorPose2(X(1), gtsam.Pose2(5, 8, 1), UNIT[3])
    result = cfgo.solve(graph_of(ODOMETRY, held, pulled))
    assert result.values.atPose2(X(1)).equals(gtsam.Pose2(5, 6, 1), 1e-12)
    assert result.objective == pytest.approx(4)
    elsewhere = gtsam.PriorFactorPose2(X(1), gtsam.Pose2(), noiseModel.Constrained.All(3))
    with pytest.raises(cfgo.Error, match="another value"):
        cfgo.solve(graph_of(held, elsewhere))
