"""Every message is heard once, whatever its publisher offers; a bad one is counted and named."""

import math
from collections.abc import Callable

import pytest
from cfgo.msg import Certificate, LandmarkArray
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rig import Ros
from robot import DEEP, header, landmarks, markers, odometry, seconds, send, start_endless_solve, straight, xy
from sensor_msgs.msg import Range

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def publish_until_heard(
    ros: Ros, publisher: Publisher, topic: str, message_for_step: Callable[[int], object]
) -> int:
    """A best-effort publisher may lose its first messages. Returns the next step, once all are in."""
    before, step = ros.value(f"input {topic}", "received"), 0
    while ros.value(f"input {topic}", "received") == before:
        assert step < 2000, "the best-effort publisher is not heard"
        publisher.publish(message_for_step(step))
        ros.spin(0.05)
        step += 1
    return step


def places(ros: Ros) -> list[tuple[int, int]]:
    return [(round(point.x), round(point.y)) for point in markers(ros)["landmarks"][0].points]


def test_a_best_effort_publisher_that_comes_late_is_heard_under_a_remapping(ros: Ros) -> None:
    ros.name = "/robot/mapper"
    ros.start("-r", "__ns:=/robot", "-r", "__node:=mapper", "-r", "odom:=wheels/odom")
    publisher = ros.advertise("/robot/wheels/odom", Odometry, BEST_EFFORT)
    publish_until_heard(ros, publisher, "/robot/wheels/odom", lambda step: odometry(100 + step, step))
    assert ros.final_certificate().poses > 0


def test_both_kinds_of_publisher_on_one_topic_are_heard_once(ros: Ros) -> None:
    ros.start(config="benchmark.yaml")
    send(ros, "/odom", straight(3))
    loose = ros.advertise("/landmarks", LandmarkArray, BEST_EFFORT)
    sent = publish_until_heard(
        ros, loose, "/landmarks", lambda step: landmarks(101, {f"loose{step}": (1, 1)})
    )
    reliable = ros.advertise("/landmarks", LandmarkArray, DEEP)
    ros.wait_for(lambda: reliable.get_subscription_count() == 2, "both subscriptions")
    for step in range(1000):
        reliable.publish(landmarks(101, {f"sure{step}": (2, 2)}))
    ros.wait_for(lambda: places(ros).count((3, 2)) == 1000, "the reliable messages")
    ros.wait_for_diagnostics()
    sent += publish_until_heard(
        ros, loose, "/landmarks", lambda step: landmarks(101, {f"last{step}": (3, 3)})
    )
    # A copy that was taken for news would be a further message, and no further landmark.
    ros.spin(1.0)
    ros.wait_for_diagnostics()
    heard = int(ros.value("input /landmarks", "received"))
    certificate = ros.final_certificate()
    assert 1002 <= certificate.landmarks == heard <= 1000 + sent
    assert (4, 3) in places(ros)
    assert certificate.measurements == 2 + certificate.landmarks


def test_odometry_in_a_burst_stays_in_order_beside_a_best_effort_publisher(ros: Ros) -> None:
    ros.start(config="benchmark.yaml")
    ros.advertise("/odom", Odometry, BEST_EFFORT)
    send(ros, "/odom", straight(5000))
    assert ros.final_certificate().poses == 5000
    assert ros.value("input /odom", "dropped") == "0"


def test_best_effort_odometry_is_heard_beside_an_idle_reliable_publisher(ros: Ros) -> None:
    ros.start(config="benchmark.yaml")
    ros.advertise("/odom", Odometry, DEEP)
    publisher = ros.advertise("/odom", Odometry, BEST_EFFORT)
    sent = publish_until_heard(ros, publisher, "/odom", lambda step: odometry(100 + step, step))
    assert sent / 2 < ros.final_certificate().poses <= sent
    assert ros.value("input /odom", "dropped") == "0"


def test_best_effort_odometry_fills_a_pause_of_the_reliable(ros: Ros) -> None:
    ros.start(config="benchmark.yaml")
    drive, loose = straight(60), ros.advertise("/odom", Odometry, BEST_EFFORT)
    reliable = ros.advertise("/odom", Odometry, DEEP)
    for message in drive[:20]:
        reliable.publish(message)
    ros.wait_until_received("/odom", 20)
    for message in drive[20:40]:
        loose.publish(message)
        ros.spin(0.05)
    ros.wait_for_diagnostics()
    ros.wait_for_diagnostics()
    for message in drive[40:]:
        reliable.publish(message)
    ros.wait_for(lambda: seconds(ros.final_certificate().header) == 159, "the last message")
    ros.wait_for_diagnostics()
    assert 40 < ros.final_certificate().poses == int(ros.value("input /odom", "received"))
    assert (ros.value("input /odom", "dropped"), ros.value("mapper", "resets")) == ("0", "0")


def test_odometry_that_is_held_when_the_node_stops_reaches_the_journal(ros: Ros) -> None:
    ros.start(config="benchmark.yaml", state_dir="state")
    ros.advertise("/odom", Odometry, DEEP)
    publisher = ros.advertise("/odom", Odometry, BEST_EFFORT)
    for message in straight(30):
        publisher.publish(message)
        ros.spin(0.05)
    assert ros.stop() == 0
    ros.start(config="benchmark.yaml", state_dir="state")
    assert 0 < ros.final_certificate().poses <= 30


def test_a_reliable_burst_during_a_solve_loses_nothing(ros: Ros) -> None:
    poses = start_endless_solve(ros)
    send(ros, "/odom", straight(poses + 12_000)[poses:])
    assert not ros.solve_call.done()
    assert ros.value("input /odom", "received") == str(poses + 12_000)
    assert ros.value("input /odom", "dropped") == "0"


def test_the_period_alone_publishes_and_the_pose_follows_odometry(ros: Ros) -> None:
    ros.start(solve_period=0.2)
    certificates = ros.listen("~/certificate", Certificate)
    poses = ros.listen("~/pose", PoseWithCovarianceStamped, 100)
    ros.wait_for(lambda: ros.node.count_publishers("/cfgo/pose"), "the pose's publisher")
    send(ros, "/odom", straight(1))
    send(ros, "/odom", straight(8)[1:])
    ros.wait_for(lambda: certificates and certificates[-1].poses == 8, "a certificate of all poses")
    assert certificates[-1].status == Certificate.OPTIMAL
    ros.wait_for(lambda: poses and seconds(poses[-1].header) == 107, "the last pose")
    assert [seconds(pose.header) for pose in poses[-7:]] == list(range(101, 108))
    send(ros, "/odom", [odometry(108, 7.1)])
    ros.wait_for(lambda: seconds(poses[-1].header) == 108, "a pose between keyframes")
    assert poses[-1].header.frame_id == "map"
    assert xy(poses[-1].pose.pose.position) == pytest.approx((7.1, 0))
    assert poses[-1].pose.covariance[0] > 0


def test_invalid_messages_are_counted_and_named_once(ros: Ros) -> None:
    ros.start()
    send(ros, "/odom", straight(3))
    quiet = ros.log()
    send(
        ros, "/landmarks", [landmarks(101, {"bad": (math.nan, 0)})] * 20 + [landmarks(101, {"good": (1, 1)})]
    )
    assert ros.final_certificate().landmarks == 1
    assert ros.value("input /landmarks", "dropped") == "20"
    assert ros.statuses["input /landmarks"].level == DiagnosticStatus.WARN
    assert sum("/landmarks" in line for line in ros.log().removeprefix(quiet).splitlines()) == 1


def test_bytes_that_are_no_message_are_counted(ros: Ros) -> None:
    ros.start()
    ros.advertise("/odom", Odometry, 10).publish(b"\x00\x01\x00\x00" + b"\xff" * 16)
    ros.wait_for(lambda: ros.value("input /odom", "dropped") == "1", "the message to be dropped")
    send(ros, "/odom", straight(3))
    assert ros.final_certificate().poses == 3


def test_a_publisher_of_another_type_is_named(ros: Ros) -> None:
    ros.start()
    ros.node.create_publisher(PoseStamped, "/landmarks", 10)
    assert "geometry_msgs/msg/PoseStamped" in ros.wait_for_level("input /landmarks", DiagnosticStatus.WARN)


def test_a_range_topic_with_no_limits_locates_its_beacon(ros: Ros) -> None:
    ros.start(**{"range_topics.uwb.topic": "/uwb", "range_topics.uwb.target": "anchor"})
    corners = [(0, 0), (4, 0), (4, 4), (0, 4), (0, 8)]
    send(ros, "/odom", [odometry(100 + 5 * step, *corner) for step, corner in enumerate(corners)])
    distances = [math.dist(corner, (7, 2)) for corner in corners]
    send(
        ros, "/uwb", [Range(header=header(100 + 5 * step), range=each) for step, each in enumerate(distances)]
    )
    assert xy(markers(ros)["landmarks"][0].points[0]) == pytest.approx((7, 2), abs=1e-3)
