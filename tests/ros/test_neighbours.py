"""Among other nodes: Nav2, AMCL, a bag's player and rqt_console."""

from pathlib import Path

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.msg import Log
from rclpy.qos import DurabilityPolicy, QoSProfile
from rig import Ros
from robot import DEEP, seconds, send, straight, transform
from tf2_msgs.msg import TFMessage
from tree import Tree

from live.player import Bag

# With a depth of 1, a message can replace the one before it unsent.
KEPT = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ROSOUT = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_under_a_namespace_the_transform_follows_a_remapped_tf(ros: Ros) -> None:
    ros.name = "/robot/cfgo"
    heard = ros.listen("/robot/tf", TFMessage, 100)
    ros.start("-r", "__ns:=/robot", "-r", "/tf:=tf", "-r", "/tf_static:=tf_static")
    send(ros, "/robot/odom", straight(3))
    assert ros.wait_for(lambda: heard, "the transform")[0].transforms[0].child_frame_id == "odom"
    assert ros.node.count_publishers("/tf") == ros.node.count_publishers("/tf_static") == 0


def test_odometry_in_the_map_frame_gets_a_warning_and_no_transform(ros: Ros) -> None:
    heard, drive = ros.listen("/tf", TFMessage, 100), straight(3)
    for message in drive:
        message.header.frame_id = "map"
    ros.start()
    send(ros, "/odom", drive)
    assert "map_frame" in ros.wait_for_level("input /odom", DiagnosticStatus.WARN)
    assert ros.final_certificate().poses == 3
    ros.wait_for_diagnostics()
    assert not heard


@pytest.mark.parametrize(("topic", "qos"), [("/tf", DEEP), ("/tf_static", KEPT)], ids=["moving", "static"])
def test_a_second_publisher_of_map_to_odom_is_named_once(ros: Ros, topic: str, qos: QoSProfile | int) -> None:
    ros.start()
    send(ros, "/odom", straight(3))
    send(ros, topic, [transform(102, "odom", "base_link", 2), transform(102, "map", "dock", 1)], qos)
    ros.wait_until_received("/tf", 20)
    assert ros.statuses["mapper"].level == DiagnosticStatus.OK, "its own transforms are no conflict"
    send(ros, topic, [transform(102, "map", "odom", 0.5)] * 5, qos)
    assert f"map to odom on {topic}," in ros.wait_for_level("mapper", DiagnosticStatus.WARN)
    ros.wait_for_diagnostics()
    assert ros.log().count("also publishes map to odom") == 1


def test_a_bag_with_two_clocks_and_amcl_gives_one_tree(ros: Ros, shared_data: Path) -> None:
    """Played as `bag:=` plays it. Its stamps are a simulator's, and it was recorded on the system's clock."""
    tree = Tree(ros)
    ros.start(use_sim_time=True)
    Bag(shared_data / "bags" / "nav2_turtlebot.mcap").play(ros, rate=20, relay=True)
    ros.wait_for(lambda: tree.newest("base_link") == pytest.approx(1025.496), "the last odometry on /tf")
    ros.wait_for(lambda: tree.newest("odom") >= 1025.496, "the last correction")
    assert tree.lookup("map", "base_link") is not None
    assert tree.newest("odom") < 1030 and "rplidar_link" in tree.links
    assert all(link.transform.translation.x == pytest.approx(0, abs=1e-6) for link in tree.links["odom"])
    assert "also publishes" not in ros.log()


def test_without_publish_tf_a_bag_keeps_its_own_map_to_odom(ros: Ros) -> None:
    heard = ros.listen("/tf", TFMessage, 100)
    ros.start(publish_tf=False)
    player = ros.advertise("/cfgo/recorded/tf", TFMessage, DEEP)
    ros.wait_for(lambda: player.publish(transform(100, "map", "odom", 3)) or heard, "the recorded transform")
    (link,) = heard[0].transforms
    assert (link.child_frame_id, link.transform.translation.x, seconds(link.header)) == ("odom", 3, 100)


def test_the_log_is_on_rosout_once_and_follows_the_log_level(ros: Ros) -> None:
    heard = ros.listen("/rosout", Log, ROSOUT)
    ros.start("--log-level", "warn")
    ros.wait_for(lambda: any("/odom" in entry.msg for entry in heard), "the warning of no odometry")
    ros.wait_for_diagnostics()
    assert [(entry.name, entry.level) for entry in heard] == [("cfgo", Log.WARN)]
    assert heard[0].msg in ros.log()
