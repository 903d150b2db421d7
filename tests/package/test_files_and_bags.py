"""On files and bags, the package gives what the command line does."""

import json

import cfgo
import numpy as np
import pytest


def assert_same(result, report):
    """Every name of the JSON is a declared attribute, and but for times has its value."""
    declared = set().union(*(vars(kind).get("__annotations__", ()) for kind in type(result).__mro__))
    assert set(report) <= declared
    for name in report.keys() - {"warnings"}:
        assert name.endswith("_seconds") or getattr(result, name) == report[name], name
    assert len(result.warnings) == len(report["warnings"])
    assert all(any(theirs.endswith(ours) for theirs in report["warnings"]) for ours in result.warnings)


@pytest.fixture(scope="module")
def city(command, tmp_path_factory):
    path = tmp_path_factory.mktemp("city") / "city.g2o"
    command("simulate", path, "--poses", 300)
    with path.open("a") as file:
        file.write("EDGE_SE2 3 200 1 0 0 100 0 0 100 0 100\nROBOTLASER1 0\n")
    return path


def test_solve_and_check_are_the_commands(command, city, tmp_path):
    assert_same(cfgo.solve(city), command("solve", city, "--json"))
    full = command("solve", city, "--json", "--noise", "full", "--reject-outliers")
    assert_same(result := cfgo.solve(cfgo.read(city), reject_outliers=True), full)
    assert len(city.read_text().splitlines()) - 1 in result.rejected
    result.write(theirs := tmp_path / "theirs.tum")
    checked = cfgo.check(str(city), theirs, reject_outliers=True)
    assert_same(checked, command("check", city, "--json", "--estimate", theirs, "--reject-outliers"))
    assert checked.verdict == "optimal"


def test_the_radius_is_the_commands(command, tmp_path):
    command("simulate", path := tmp_path / "small.g2o", "--poses", 30)
    report = command(
        "solve", path, "--json", "--noise", "full", "--radius", "-o", each := tmp_path / "each.json"
    )
    result = cfgo.solve(graph := cfgo.read(path))
    assert result.proven_radius == report["proven_radius"] > 0
    theirs = json.loads(each.read_text())["proven_radius"]["poses"]
    assert {name: result.radius(graph.pose(name)) for name in result.values.poses} == theirs
    graph.add_sighting(graph.pose("apart"), graph.landmark("tag"), [1, 0], 0.1)
    apart = cfgo.solve(graph)
    assert apart.proven_radius is None and apart.radius(graph.landmark("tag")) is None


def test_rotations_are_read_and_written_as_asked(tmp_path):
    (path := tmp_path / "a.g2o").write_text(
        "EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 8 0 0 8 0 8"
    )
    graph = cfgo.read(path, rotation_error="quaternion")
    for writer in (graph, cfgo.solve(graph)):
        for error, weight in ((None, "8"), ("quaternion", "8"), ("angle", "2")):
            writer.write(path, rotation_error=error)
            assert path.read_text().split()[-1] == weight


def test_a_saved_graph_keeps_its_rejections(city, tmp_path):
    result = cfgo.solve(city, reject_outliers=True)
    result.write(saved := tmp_path / "saved.cfgo")
    graph = cfgo.read(saved)
    key = graph.pose(250)
    graph.write(copy := tmp_path / "copy.cfgo")
    assert copy.read_text() == saved.read_text()
    for again in (cfgo.solve(graph), cfgo.check(graph)):
        assert len(again.rejected) == len(result.rejected) > 0 and again.objective == pytest.approx(
            result.objective
        )
        np.testing.assert_allclose(again.covariance(key), result.covariance(key), atol=1e-5)
    graph.add_sighting(key, graph.landmark("new"), [1, 0], 0.1)
    assert cfgo.solve(graph).objective == pytest.approx(result.objective)


def test_what_is_skipped_or_lost_is_told(city, tmp_path):
    with pytest.warns(cfgo.Caveat, match="ROBOTLASER1"):
        graph = cfgo.read(city)
    graph.add_range(graph.pose(0), graph.pose(9), 3, 1)
    with pytest.warns(cfgo.Caveat, match="ranges were left out"):
        graph.write(tmp_path / "out.g2o")
    (bad := tmp_path / "bad.g2o").write_text("EDGE_SE2 0 1 1 0 0\nEDGE_LINE 0 1\n")
    with pytest.raises(cfgo.Error, match=r"bad\.g2o:2: unknown record"):
        cfgo.solve(bad)
    assert cfgo.solve(cfgo.read(bad, skip_unknown=True)).measurements == 1
    with pytest.raises(cfgo.Error, match="noise must be one of"):
        cfgo.read(city, noise="none")
    with pytest.raises(cfgo.Error, match=r"absent\.g2o"):
        cfgo.read(tmp_path / "absent.g2o")


def test_a_replay_finds_the_fault_and_its_parameters_mend_it(command, tmp_path):
    command("simulate", bag := tmp_path / "drive", "--seconds", 60, "--turn-scale", 1.2)
    result = cfgo.replay(bag, params={"solve_period": np.float64(2.0)})
    assert_same(result, command("replay", bag, "--json", "-p", "solve_period:=2.0"))
    assert [(one["sensor"], one["kind"]) for one in result.findings] == [("odometry", "scale")]
    result.write_report(page := tmp_path / "drive.html")
    assert "wheel separation" in page.read_text()
    result.write_params(mended := tmp_path / "mended.yaml")
    assert cfgo.replay(bag, params_file=mended).findings == []

    name, position = next(iter(result.values.landmarks.items()))
    surveyed = cfgo.replay(
        bag, params_file=mended, params={"surveyed_landmarks": {name: np.append(position + 5, 0)}}
    )
    np.testing.assert_allclose(surveyed.values.landmarks[name], position + 5, atol=1e-6)
    with pytest.raises(cfgo.Error, match="solve_perod"):
        cfgo.replay(bag, params={"solve_perod": 1})
    with pytest.raises(cfgo.Error, match="/elsewhere"):
        cfgo.replay(bag, remap={"odom": "/elsewhere"})
