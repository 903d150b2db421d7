"""Recordings, played into the live node."""

import math
import pathlib
import subprocess
import sys
from typing import Any

import pytest
from cfgo.msg import Certificate
from nav_msgs.msg import Path
from rig import Ros
from robot import markers, xy
from visualization_msgs.msg import MarkerArray

from live.player import Bag

FLEET = ["a", "b", "c", "d", "e"]
BENCHMARKS = [
    ("intel", {}, 1728, 52.3482273, Certificate.OPTIMAL),
    ("victoria_park", {}, 6969, 466.030492, Certificate.OPTIMAL),
    ("plaza2", {}, 4091, 1468.65579, Certificate.BOUNDED),
    ("parking_garage", {"dimension": 3}, 1661, 1.26252443, Certificate.OPTIMAL),
    ("mrclam5a", {"robots": FLEET}, 1080, 138.207073, Certificate.BOUNDED),
]


@pytest.mark.parametrize(
    ("name", "parameters", "poses", "objective", "status"), BENCHMARKS, ids=[case[0] for case in BENCHMARKS]
)
def test_a_benchmark_reaches_its_known_optimum(
    ros: Ros,
    shared_data: pathlib.Path,
    name: str,
    parameters: dict[str, Any],
    poses: int,
    objective: float,
    status: int,
) -> None:
    ros.start(config="benchmark.yaml", **parameters)
    Bag(shared_data / "bags" / name).play(ros)
    certificate = ros.final_certificate()
    assert (certificate.status, certificate.poses, certificate.rejected) == (status, poses, 0)
    assert certificate.objective == pytest.approx(objective, rel=1e-5)
    assert certificate.lower_bound <= objective * (1 + 1e-8)

    # These subscribers join late.
    topics = [f"~/{robot}/path" for robot in parameters.get("robots", [])] or ["~/path"]
    paths = [ros.latest(topic, Path) for topic in topics]
    drawn = ros.latest("~/markers", MarkerArray).markers
    assert sum(len(path.poses) for path in paths) == poses
    assert all(message.header == certificate.header for message in [*paths, *drawn])
    assert sum(len(marker.points) for marker in drawn if marker.ns == "landmarks") == certificate.landmarks


def test_a_real_robot_maps_its_six_tags_with_the_defaults(ros: Ros, shared_data: pathlib.Path) -> None:
    ros.start()
    Bag(shared_data / "bags" / "turtlebot3_tags").play(ros, rate=40)
    assert ros.final_certificate().landmarks == 6
    assert len(markers(ros)["labels"]) == 6
    path = [xy(pose.pose.position) for pose in ros.latest("~/path", Path).poses]
    assert 8 < sum(map(math.dist, path, path[1:])) < 13


def test_range_topics_join_two_robots_by_parameters_alone(ros: Ros, shared_data: pathlib.Path) -> None:
    ros.start(config="examples/tiers_uwb.yaml")
    Bag(shared_data / "bags" / "tiers_uwb_20220907").play(ros, rate=20)
    certificate = ros.final_certificate()
    assert certificate.components == 1
    assert certificate.measurements > certificate.poses


def demo(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "live.demo", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=900, check=False)


def test_the_demo_beats_odometry_and_saves_its_picture(ros: Ros) -> None:
    result = demo("--rate", 60)
    assert result.returncode == 0, result.stderr
    line = next(line for line in result.stdout.splitlines() if line.startswith("Error against the truth"))
    odometry, solved = (float(part.split()[-2]) for part in line.split(","))
    assert solved < odometry / 3
    assert (ros.folder / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_demo_plays_a_bare_file(ros: Ros, shared_data: pathlib.Path) -> None:
    result = demo(shared_data / "bags" / "nav2_turtlebot.mcap", "--rate", 100, "--picture", "nav2.png")
    assert result.returncode == 0, result.stderr
    assert "The last certificate is optimal" in result.stdout
    assert (ros.folder / "nav2.png").is_file()


def test_the_demo_lists_the_topics_of_a_bag_without_odometry(ros: Ros, shared_data: pathlib.Path) -> None:
    result = demo(shared_data / "bags" / "mrclam5a")
    assert result.returncode == 1
    assert "/a/odom" in result.stderr and "--remap" in result.stderr and "Traceback" not in result.stderr
