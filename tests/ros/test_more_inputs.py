"""What robots already publish: poses in the map frame, a second odometry, and a lidar's own frame."""

import math
from typing import Any

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from driver import Driver
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from rig import Ros
from robot import header, odometry, pose, send, transform, xy
from sensor_msgs.msg import Range
from tree import Tree

from live.client import LATCHED

AMCL: dict[str, Any] = {"pose_topics.amcl.topic": "amcl_pose"}


def map_pose(kind: type, time: float, x: float) -> Any:
    """The robot began at (10, 5), and drives along the y axis of the map."""
    message, place = kind(header=header(time, "map")), pose(10, 5 + x, math.pi / 2)
    if kind is PoseStamped:
        message.pose = place
    else:
        message.pose.pose, message.pose.covariance[[0, 7, 35]] = place, 0.01
    return message


@pytest.mark.parametrize("kind", [PoseWithCovarianceStamped, PoseStamped, Odometry])
def test_poses_of_each_type_give_the_map_its_frame(ros: Ros, kind: type) -> None:
    ros.start(**AMCL)
    tree, robot = Tree(ros), Driver(ros)
    robot.drive(range(8), amcl_pose=lambda time, x: map_pose(kind, time, x))
    assert xy(robot.report().pose.pose.position) == pytest.approx((10, 12), abs=0.05)
    assert xy(ros.latest("~/path", Path).poses[0].pose.position) == pytest.approx((10, 5), abs=0.05)
    ros.wait_for(lambda: tree.lookup("map", "odom") == pytest.approx((10, 5), abs=0.1), "map to odom")
    assert (ros.value("input /amcl_pose", "type") or "").endswith(f"/msg/{kind.__name__}")


def test_a_best_effort_pose_is_heard(ros: Ros) -> None:
    ros.start(**AMCL)
    publisher = ros.advertise("/amcl_pose", PoseStamped, qos_profile_sensor_data)

    def is_heard() -> bool:
        publisher.publish(map_pose(PoseStamped, 100, 0))
        return int(ros.value("input /amcl_pose", "received") or 0) > 0

    ros.wait_for(is_heard, "a pose")
    assert ros.value("input /amcl_pose", "type") == "geometry_msgs/msg/PoseStamped"


def test_a_pose_topic_of_no_known_type_is_told_all_three(ros: Ros) -> None:
    ros.start(**AMCL)
    ros.node.create_publisher(Range, "/amcl_pose", 1)
    message = ros.wait_for_level("input /amcl_pose", DiagnosticStatus.WARN)
    assert all(
        name in message for name in ["msg/Range", "PoseStamped", "PoseWithCovarianceStamped", "Odometry"]
    )


def test_a_localiser_that_also_publishes_the_transform_is_told_how_to_stop(ros: Ros) -> None:
    ros.start(**AMCL)
    robot = Driver(ros)
    robot.drive(range(5), amcl_pose=lambda time, x: map_pose(PoseStamped, time, x))
    robot.report()
    send(ros, "/tf", [transform(104, "map", "odom", 0.5)] * 5)
    ros.wait_for(lambda: "also publishes map to odom" in ros.log(), "the warning")
    assert "tf_broadcast: false" in ros.log() and "transform_publish_period: 0.0" in ros.log()


def of_lidar(time: float, x: float, z: float = 0.0) -> Odometry:
    """As KISS-ICP sends it."""
    message = odometry(time, x)
    message.header.frame_id, message.child_frame_id, message.pose.pose.position.z = "odom_lidar", "lidar", z
    return message


def test_the_inverted_transform_of_kiss_icp_is_named(ros: Ros) -> None:
    ros.start()
    send(ros, "/odom", [of_lidar(100 + step, step) for step in range(3)])
    send(ros, "/tf", [transform(102, "lidar", "odom_lidar", -2)] * 5)
    ros.wait_for(lambda: "also publishes lidar to odom_lidar" in ros.log(), "the warning")
    assert "invert_odom_tf:=false" in ros.log()


def test_a_second_odometry_corrects_the_wheels_and_the_transform_stays_theirs(ros: Ros) -> None:
    """The wheels count 3% too much, and the lidar faces backwards."""
    lidar = {"topic": "kiss/odometry", "translation_sigma": 0.002, "heading_sigma": 0.002}
    ros.start(**{f"odometry_topics.lidar.{name}": value for name, value in lidar.items()})
    tree, robot = Tree(ros), Driver(ros)
    send(ros, "/tf_static", [transform(0, "base_link", "lidar", 0.3, 0, math.pi)], LATCHED)
    sensors = {"kiss/odometry": lambda time, x: of_lidar(time, -x / 1.03)}
    robot.drive([1.03 * step / 4 for step in range(81)], 0.25, **sensors)
    assert xy(robot.report().pose.pose.position) == pytest.approx((20, 0), abs=0.15)
    ros.wait_for(lambda: tree.lookup("map", "odom") == pytest.approx((-0.6, 0), abs=0.15), "map to odom")
    assert "odom_lidar" not in tree.links


def test_robot_frame_gives_the_level_pose_of_a_robot_whose_odometry_is_a_tilted_lidars(ros: Ros) -> None:
    pitch = 0.5
    ros.start(robot_frame="base_link")
    tree, heard = Tree(ros), ros.listen("~/pose", PoseWithCovarianceStamped, 100)
    mount = transform(0, "base_link", "lidar", 0.3)
    mount.transforms[0].transform.rotation = Quaternion(y=math.sin(pitch / 2), w=math.cos(pitch / 2))
    send(ros, "/tf_static", [mount], LATCHED)
    drive = [of_lidar(100 + x, x * math.cos(pitch), x * math.sin(pitch)) for x in range(6)]
    send(ros, "/odom", drive[:5])
    ros.final_certificate()
    send(ros, "/odom", drive[5:])
    first = ros.latest("~/path", Path).poses[0].pose.position
    ros.wait_for(lambda: heard and heard[-1].header.stamp.sec == 105, "the last pose")
    last = heard[-1].pose.pose
    assert (last.position.x - first.x, last.position.y - first.y) == pytest.approx((5, 0), abs=1e-3)
    assert (last.position.z, last.orientation.y) == pytest.approx((0, 0), abs=1e-6)

    # Odometry's frame is where the lidar began, and as tilted.
    link = ros.wait_for(lambda: tree.links.get("odom_lidar"), "the transform")[-1].transform
    assert link.translation.x == pytest.approx(first.x + 0.3, abs=1e-3)
    assert 2 * math.atan(link.rotation.y / link.rotation.w) == pytest.approx(pitch, abs=1e-3)
