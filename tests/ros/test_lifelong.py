"""A saved map to come back to, and a graph that stays bounded."""

import math
import time

import pytest
from cfgo.srv import Save
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from lab import TAGS, save_a_map
from nav_msgs.msg import Path
from rig import Ros
from robot import header, landmarks, odometry, pose, send, straight, transform
from tf2_msgs.msg import TFMessage
from tree import Tree


def wait_for_place(ros: Ros, tree: Tree, expected: tuple[float, float]) -> None:
    """Publishes a robot that stands at the origin of its odometry, until the lookup gives `expected`."""
    wheels = ros.advertise("/tf", TFMessage, 10)

    def is_there() -> bool:
        wheels.publish(transform(time.time(), "odom", "base_link", 0))
        return bool(tree.lookup("map", "base_link") == pytest.approx(expected, abs=0.05))

    ros.wait_for(is_there, f"map to base_link to be {expected}")


@pytest.mark.parametrize("localize_only", [True, False])
def test_a_robot_finds_itself_in_a_saved_map_with_no_initial_pose(ros: Ros, localize_only: bool) -> None:
    ros.start(map_file=save_a_map(ros), localize_only=localize_only)
    tree = Tree(ros)
    send(ros, "/odom", [odometry(500 + step, 0) for step in range(3)])
    ros.final_certificate()
    assert "place" in ros.wait_for_level("mapper", DiagnosticStatus.WARN)
    assert "odom" not in tree.links

    # It stands at (7, 5), and faces south.
    send(ros, "/landmarks", [landmarks(501, {name: (5 - y, x - 7) for name, (x, y) in TAGS.items()})])
    wait_for_place(ros, tree, (7, 5))
    assert all(link.transform.translation.x == pytest.approx(7, abs=0.05) for link in tree.links["odom"])


def test_a_pose_from_rviz_places_the_robot(ros: Ros) -> None:
    ros.start(map_file=save_a_map(ros), localize_only=True)
    tree = Tree(ros)
    send(ros, "/odom", [odometry(500 + step, 0) for step in range(3)])
    hint = PoseWithCovarianceStamped(header=header(time.time(), "cfgo_origin"))
    hint.pose.pose = pose(3, 1, math.pi)
    send(ros, "/initialpose", [hint])
    wait_for_place(ros, tree, (3, 1))


def test_a_map_file_that_cannot_be_used_is_refused_with_the_cause(ros: Ros) -> None:
    saved = save_a_map(ros)
    assert "absent.cfgo" in ros.refusal(map_file="absent.cfgo")
    assert "dimension" in ros.refusal(map_file=saved, dimension=3)


def test_folding_bounds_the_path_and_the_saved_trajectory_keeps_every_keyframe(ros: Ros) -> None:
    ros.start(max_keyframes=100, solve_period=0.2, output_dir="maps")
    send(ros, "/odom", straight(400))

    def is_bounded() -> bool:
        return bool(ros.final_certificate().poses <= 100)

    ros.wait_for(is_bounded, "keyframes to be folded")
    ros.wait_for(lambda: int(ros.value("mapper", "folded") or 0) >= 300, "the count")
    assert len(ros.latest("~/path", Path).poses) <= 100
    assert ros.call("save", Save, name="lab").success
    rows = [
        row.split() for row in (ros.folder / "maps" / "lab.tum").read_text().splitlines() if row[0] != "#"
    ]
    assert [float(row[1]) for row in rows] == pytest.approx(list(range(400)), abs=1e-3)
