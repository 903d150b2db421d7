"""GTSAM reads our g2o files, and evo our TUM files."""

import csv
import json
import subprocess
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
import pytest
from evo.tools import file_interface


def solve(cfgo: Path, graph: Path, output: Path, *flags: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Writes `output`, and gives the report and the estimate."""
    estimate = output.with_suffix(".json")
    command = [cfgo, "solve", graph, "--json", "--output", output, "--output", estimate, *flags]
    report = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    return report, json.loads(estimate.read_text())


def matrix(pose):
    x, y, z, qx, qy, qz, qw = pose
    return gtsam.Pose3(gtsam.Rot3.Quaternion(qw, qx, qy, qz), [x, y, z]).matrix()


def chordal_cost(factor, values, is_spatial):
    """Our isotropic objective, from nothing but what GTSAM read."""
    at = values.atPose3 if is_spatial else values.atPose2
    start, end = (at(key) for key in factor.keys())  # noqa: SIM118
    difference = end.matrix() - start.compose(factor.measured()).matrix()
    information = factor.noiseModel().information()
    moving, turning = (slice(3, 6), slice(3)) if is_spatial else (slice(2), slice(2, 3))
    tau, kappa = (1 / np.linalg.inv(information[axes, axes]).diagonal().mean() for axes in (moving, turning))
    kappa /= 2 if is_spatial else 1
    return kappa * np.sum(difference[:-1, :-1] ** 2) + tau * np.sum(difference[:-1, -1] ** 2)


@pytest.mark.parametrize(
    ("name", "is_spatial"),
    [
        ("graphs/intel.g2o", False),
        ("wild/killian_small.toro", False),
        ("graphs/smallGrid3D.g2o", True),
        ("wild/kimera_robot_a.g2o", True),
    ],
)
def test_gtsam_reads_the_graph_and_its_solution(cfgo, shared_data, tmp_path, name, is_spatial):
    report, estimate = solve(cfgo, shared_data / name, tmp_path / "out.g2o")
    graph, values = gtsam.readG2o(str(tmp_path / "out.g2o"), is_spatial)
    assert graph.size() == report["measurements"]
    assert sorted(map(str, values.keys())) == sorted(estimate["poses"])
    cost = sum(chordal_cost(graph.at(index), values, is_spatial) for index in range(graph.size()))
    assert cost == pytest.approx(report["objective"], rel=1e-9)


@pytest.mark.parametrize(
    "name", ["CSAIL", "intel", "kitti_00", "manhattan", "MIT", "parking-garage", "sphere2500"]
)
def test_gtsam_agrees_with_the_full_optimum_and_check_accepts_where_it_ends(
    cfgo: Path, shared_data: Path, tmp_path: Path, name: str
) -> None:
    with (shared_data / "full-noise.tsv").open() as table:
        (row,) = (row for row in csv.DictReader(table, delimiter="\t") if row["file"] == f"graphs/{name}.g2o")
    ours, theirs = tmp_path / "ours.g2o", tmp_path / "theirs.g2o"
    report, _ = solve(cfgo, shared_data / row["file"], ours, "--noise", "full", "--require-optimal")
    is_spatial = report["dimension"] == 3
    assert report["objective"] == pytest.approx(
        float(row["best_objective"]), rel=2e-3 if is_spatial else 1e-5
    )

    graph, start = gtsam.readG2o(str(ours), is_spatial)
    end = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    assert 2 * graph.error(end) == pytest.approx(report["objective"], rel=2e-3)

    gtsam.writeG2o(graph, end, str(theirs))
    command = [cfgo, "check", shared_data / row["file"], "--estimate", theirs, "--json"]
    check = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    assert check["verdict"] in {"optimal", "same_basin"}
    assert check["best_objective"] == pytest.approx(report["objective"], rel=1e-5)


def test_gtsam_reads_the_landmarks(cfgo, shared_data, tmp_path):
    report, estimate = solve(cfgo, shared_data / "graphs/victoriaPark.g2o", tmp_path / "out.g2o")
    _, values = gtsam.readG2o(str(tmp_path / "out.g2o"), False)
    assert values.size() == report["poses"] + report["landmarks"]
    for name, position in estimate["landmarks"].items():
        assert values.atPoint2(gtsam.symbol("l", int(name))) == pytest.approx(position[:2])


@pytest.mark.parametrize("is_spatial", [False, True])
@pytest.mark.parametrize(
    ("first_pose", "letter"), [(0, "l"), (gtsam.symbol("x", 0), "l"), (gtsam.symbol("x", 0), "p")]
)
def test_gtsam_reads_landmarks_that_had_its_keys(cfgo, tmp_path, is_spatial, first_pose, letter):
    tag, rest = ("EDGE_SE3_XYZ", "2 0 1 0 0 1 0 1") if is_spatial else ("EDGE_SE2_XY", "2 1 0 1")
    lines = (f"{tag} {first_pose} {gtsam.symbol(letter, index)} {index} {rest}\n" for index in (0, 7))
    (source := tmp_path / "in.g2o").write_text("".join(lines))
    report, _ = solve(cfgo, source, tmp_path / "out.g2o")
    _, values = gtsam.readG2o(str(tmp_path / "out.g2o"), is_spatial)
    at, second = values.atPoint3 if is_spatial else values.atPoint2, 7 if letter == "l" else 1
    assert values.size() == 3 and values.exists(first_pose)
    assert at(gtsam.symbol("l", second))[:2] == pytest.approx([7, 2])
    assert any("GTSAM" in warning for warning in report["warnings"])


def test_we_read_what_gtsam_writes(cfgo, shared_data, tmp_path):
    source = shared_data / "graphs/smallGrid3D.g2o"
    gtsam.writeG2o(*gtsam.readG2o(str(source), True), str(tmp_path / "theirs.g2o"))
    ours, theirs = (
        solve(cfgo, graph, tmp_path / "out.tum")[0] for graph in (source, tmp_path / "theirs.g2o")
    )
    assert theirs["objective"] == pytest.approx(ours["objective"], rel=1e-4)


@pytest.mark.parametrize("name", ["graphs/MIT.g2o", "graphs/smallGrid3D.g2o", "wild/kimera_robot_a.g2o"])
def test_evo_reads_the_trajectory(cfgo, shared_data, tmp_path, name):
    _, estimate = solve(cfgo, shared_data / name, tmp_path / "out.tum")
    trajectory = file_interface.read_tum_trajectory_file(tmp_path / "out.tum")
    is_valid, details = trajectory.check()
    assert is_valid, details
    expected = [matrix(pose) for pose in estimate["poses"].values()]
    np.testing.assert_allclose(trajectory.poses_se3, expected, atol=1e-9)


def test_evo_reads_each_robot_with_its_stamps(cfgo, shared_data, tmp_path):
    source = shared_data / "wild/dcora_all_records_se2.pyfg"
    solve(cfgo, source, tmp_path / "out.tum")
    vertices = [line.split() for line in source.read_text().splitlines() if line.startswith("VERTEX_SE2 ")]
    for robot in "AB":
        trajectory = file_interface.read_tum_trajectory_file(tmp_path / f"out.{robot}.tum")
        assert list(trajectory.timestamps) == [float(row[1]) for row in vertices if row[2].startswith(robot)]
