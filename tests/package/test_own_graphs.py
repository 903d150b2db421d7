"""Graphs that are built in Python."""

import cfgo
import numpy as np
import pytest

SIGMAS = [0.1, 0.1, 0.01]


def square():
    graph = cfgo.Graph(2)
    for at in range(4):
        step = [2 + 0.1 * (at == 0), 0, np.pi / 2]
        graph.add_between(graph.pose(at), graph.pose((at + 1) % 4), step, SIGMAS, trusted=at < 3)
    return graph


def test_a_loop_shares_out_its_error():
    result = cfgo.solve(square())
    assert (result.status, result.poses, result.measurements, result.warnings) == ("optimal", 4, 4, [])
    assert result.lower_bound <= result.objective == pytest.approx(0.25, rel=0.02)
    poses = result.values.poses
    assert list(poses) == ["0", "1", "2", "3"] and 3 in poses and 4 not in poses
    np.testing.assert_allclose(
        np.asarray(poses)[:, :2], [[0, 0], [2.075, 0], [2.05, 2], [0.025, 2]], atol=0.005
    )
    assert np.array_equal(poses[1], poses["1"]) and np.asarray(result.values.landmarks).shape == (0, 2)
    assert cfgo.solve(square()).values == result.values


def test_every_measurement_means_what_it_says_in_space():
    graph, quarter = cfgo.Graph(3), [0, 0, np.sqrt(0.5), np.sqrt(0.5)]
    a, b, tag, tree, mast = graph.pose("a"), graph.pose("b"), *map(graph.landmark, ["tag", "tree", "mast"])
    graph.fix(mast, [1, 9, 3])
    indices = [
        graph.add_pose_prior(a, [1, 2, 3, *quarter], np.eye(6) * 1e-4),
        graph.add_between(a, b, [2, 0, 0, 0, 0, 0, 1], [0.1] * 5 + [np.inf]),
        graph.add_point_prior(b.offset([1, 0, 0]), [1, 5, 3], 0.1),
        graph.add_sighting(b, tag, [0, 1, 1], [0.1, 0.2, 0.3]),
        graph.add_bearing_range(b, tree, [3, 0, 0], bearing_sigma=0.1, range_sigma=0.01),
        graph.add_range(b.offset([1, 0, 0]), mast, 4, 0.1),
    ]
    result = cfgo.solve(graph)
    assert indices == list(range(6)) and result.objective < 1e-9
    np.testing.assert_allclose(np.abs(result.values.poses["b"]), [1, 4, 3, *quarter], atol=1e-5)
    np.testing.assert_allclose(
        np.asarray(result.values.landmarks), [[0, 4, 4], [1, 7, 3], [1, 9, 3]], atol=1e-4
    )
    np.testing.assert_allclose(result.covariance(a), np.eye(6) * 1e-4, atol=1e-5)
    assert not result.covariance(mast).any()


def test_check_takes_any_mapping():
    graph = square()
    best = cfgo.solve(graph).values
    assert cfgo.check(graph, best).verdict == "optimal"
    rough = {at: best.poses[at] + [0.05 * at, 0, 0] for at in range(4)}
    result = cfgo.check(graph, cfgo.Values(rough))
    assert result.verdict == "same_basin" and result.objective > 2 * result.best_objective
    assert result.gtsam_error is None
    with pytest.raises(cfgo.Error, match='has no pose "9"'):
        cfgo.check(graph, cfgo.Values(rough | {9: [0, 0, 0]}))
    with pytest.raises(cfgo.Error, match="3 of the 4 poses have no value"):
        cfgo.check(graph, cfgo.Values({0: [0, 0, 0]}))


def test_a_result_keeps_its_graph_while_that_grows():
    graph = square()
    before = cfgo.solve(graph)
    false = graph.add_between(graph.pose(0), graph.pose(2), [9, 9, 0], SIGMAS)
    after = cfgo.solve(graph, reject_outliers=True)
    assert after.rejected == [false] and after.objective == pytest.approx(before.objective)
    np.testing.assert_allclose(after.covariance(graph.pose(2)), before.covariance(graph.pose(2)), atol=1e-7)
    with pytest.raises(cfgo.Error, match='no pose "new"'):
        before.covariance(graph.pose("new"))


def test_a_bare_chain_is_warned_of():
    graph = cfgo.Graph(2)
    graph.add_between(graph.pose(0), graph.pose(1), [1, 0, 0], SIGMAS)
    with pytest.warns(cfgo.Caveat, match="nothing checks the odometry") as caught:
        cfgo.solve(graph)
    assert caught[0].filename == __file__


def test_a_notebook_gets_a_picture_and_a_summary(tmp_path):
    graph = square()
    solved = cfgo.solve(graph)
    for result in (solved, cfgo.check(graph, solved.values)):
        assert result._repr_png_()[0].startswith(b"\x89PNG")
        assert repr(result).startswith("graph        2D, 4 poses") and "optimal" in repr(result)
    solved.plot(tmp_path / "map.svg")
    assert "<svg" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda graph, a, b: graph.add_between(a, b, [1, 0], SIGMAS), "x, y, yaw"),
        (lambda graph, a, b: graph.add_between(a, b, np.eye(3), SIGMAS), "shape"),
        (lambda graph, a, b: graph.add_between(a, b, [1, 0, np.nan], SIGMAS), "NaN"),
        (lambda graph, a, b: graph.add_between(a, b, [1, 0, 0], [0.1, 0.1]), "3 axes"),
        (lambda graph, a, b: graph.add_between(a, b, [1, 0, 0], 0.1), "for each axis"),
        (lambda graph, a, b: graph.add_between(a, b, [1, 0, 0], [0.1, -0.1, 0.1]), "indefinite"),
        (lambda graph, a, b: graph.add_between(a, b, [1, 0, 0], np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda graph, a, b: graph.add_between(a, a, [1, 0, 0], SIGMAS), "itself"),
        (lambda graph, a, b: graph.add_between(a, b.offset([1, 0]), [1, 0, 0], SIGMAS), "a pose is needed"),
        (lambda graph, a, b: graph.add_range(a, b, 1, 0), "variance must be positive"),
        (
            lambda graph, a, b: graph.add_bearing_range(a, b, [0, 0], bearing_sigma=1, range_sigma=1),
            "above zero",
        ),
        (lambda graph, a, b: graph.add_bearing_range(a, a, [9, 0], bearing_sigma=1, range_sigma=1), "itself"),
        (lambda graph, a, b: graph.fix(a, [1e300, 0, 0]), "too large"),
        (lambda graph, a, b: cfgo.solve(graph, time_limit=-1), "time_limit"),
        (lambda graph, a, b: cfgo.solve(graph).write("map.xyz"), "extension"),
        (lambda graph, a, b: cfgo.Graph(4), "2 or 3"),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_misuse_is_refused_and_changes_nothing(misuse, words):
    graph = square()
    with pytest.raises(cfgo.Error, match=words):
        misuse(graph, graph.pose(0), graph.pose(1))
    assert cfgo.solve(graph).objective == cfgo.solve(square()).objective


def test_wrong_types_say_what_is_needed():
    with pytest.raises(TypeError, match=r"graph\.pose\(id\)"):
        square().add_range("0", "1", 1, 1)
    with pytest.raises(TypeError, match=r"a graph is a cfgo\.Graph"):
        cfgo.solve([])
    with pytest.raises(TypeError, match=r"cfgo\.Values or a path"):
        cfgo.check(square(), {0: [0, 0, 0]})
