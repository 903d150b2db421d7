"""Transforms out and in, and clocks."""

import itertools
import math
import time

import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Path
from rig import Ros
from robot import (
    landmarks,
    markers,
    odometry,
    seconds,
    send,
    solve_seconds,
    stamp,
    start_endless_solve,
    straight,
    transform,
    xy,
)
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from live.client import LATCHED

TOLERANCE = 0.1


def newest(heard: list[TFMessage]) -> dict[str, TransformStamped]:
    """The newest transform to each child frame."""
    return {link.child_frame_id: link for message in heard for link in message.transforms}


def set_clock(ros: Ros, heard: list[TFMessage], now: float) -> None:
    """Publishes `/clock` until the transform follows it."""
    clock = ros.advertise("/clock", Clock, 1)

    def followed() -> bool:
        clock.publish(Clock(clock=stamp(now)))
        return bool(heard) and seconds(heard[-1].transforms[0].header) == pytest.approx(now + TOLERANCE)

    ros.wait_for(followed, f"a transform for the time {now}")


def test_without_odometry_there_is_a_warning_and_no_transform(ros: Ros) -> None:
    heard = ros.listen("/tf", TFMessage, 100)
    ros.start("-r", "odom:=wheels")
    assert "/wheels" in ros.wait_for_level("input /wheels", DiagnosticStatus.WARN)
    ros.wait_for(
        lambda: any("WARN" in line and "/wheels" in line for line in ros.log().splitlines()), "a warning"
    )
    assert not heard
    send(ros, "/wheels", straight(1))
    link = ros.wait_for(lambda: heard, "the transform")[0].transforms[0]
    assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")


def test_the_transform_keeps_its_rate_and_fresh_stamps_through_a_long_solve(ros: Ros) -> None:
    start_endless_solve(ros)
    began, heard = time.time(), ros.listen("/tf", TFMessage, 1000)
    ros.wait_for(lambda: len(heard) >= 60 and solve_seconds(ros) > 3, "60 transforms and 3 s of solving")
    assert not ros.solve_call.done()
    assert "solve_period" not in ros.statuses["solver"].message
    stamps = [seconds(message.transforms[0].header) for message in heard]
    gaps = sorted(later - earlier for earlier, later in itertools.pairwise(stamps))
    assert began <= stamps[0] and stamps[-1] <= time.time() + TOLERANCE
    assert gaps[0] > 0
    assert gaps[len(gaps) // 2] == pytest.approx(0.05, rel=0.5)


def test_on_a_surveyed_site_the_first_transform_is_already_right(ros: Ros) -> None:
    heard = ros.listen("/tf", TFMessage, 100)
    ros.start(
        map_frame="world",
        **{"surveyed_landmarks.a": [500010.0, 4e6, 0.0], "surveyed_landmarks.b": [500010.0, 4000005.0, 0.0]},
    )
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(100, {"a": (0, -10), "b": (5, -10)})])
    ros.final_certificate()
    link = ros.wait_for(lambda: heard, "the transform")[0]
    assert link.transforms[0].header.frame_id == "world"
    map_from_odom = link.transforms[0].transform
    assert xy(map_from_odom.translation) == pytest.approx((500000, 4e6), abs=1e-3)
    assert 2 * math.atan2(map_from_odom.rotation.z, map_from_odom.rotation.w) % math.tau == pytest.approx(
        math.pi / 2
    )


def test_publish_tf_false_leaves_tf_alone(ros: Ros) -> None:
    ros.start(publish_tf=False)
    send(ros, "/odom", straight(3))
    assert ros.node.count_subscribers("/tf") == 1
    assert ros.node.count_publishers("/tf") == 0


def test_a_fleet_has_a_path_and_a_transform_for_each_robot(ros: Ros) -> None:
    heard = ros.listen("/tf", TFMessage, 100)
    ros.start(robots=["a", "b"])
    send(ros, "/a/odom", straight(3))
    send(ros, "/b/odom", straight(4))
    assert ros.final_certificate().components == 2
    send(ros, "/a/landmarks", [landmarks(100, {"p": (1, 1), "q": (3, 1)})])
    send(ros, "/b/landmarks", [landmarks(100, {"p": (1, -4), "q": (3, -4)})])
    assert ros.final_certificate().components == 1
    assert [len(ros.latest(f"~/{robot}/path", Path).poses) for robot in "ab"] == [3, 4]

    def offset() -> float:
        links = newest(heard)
        return links["b/odom"].transform.translation.y - links["a/odom"].transform.translation.y

    ros.wait_for(lambda: offset() == pytest.approx(5), "b to be placed beside a")


def test_mounts_come_from_tf_and_from_a_latched_tf_static(ros: Ros) -> None:
    mounts = ros.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    mounts.publish(transform(0, "base_link", "mast", 1, 0, math.pi / 2))
    ros.start(publish_tf=False)
    send(ros, "/tf", [transform(time, "mast", "camera", time - 100) for time in (100, 102)])
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(101, {"tag": (2, 0)}, "camera")])
    assert xy(markers(ros)["landmarks"][0].points[0]) == pytest.approx((2, 3))


def test_a_missing_mount_is_named_and_never_taken_for_identity(ros: Ros) -> None:
    ros.start(max_wait=0.5)
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(101, {"tag": (2, 0)}, "lost_camera")])
    message = ros.wait_for_level("input /landmarks", DiagnosticStatus.WARN)
    assert "lost_camera" in message and "base_link" in message
    assert ros.final_certificate().landmarks == 0


def test_fiducials_arrive_as_tf_frames(ros: Ros) -> None:
    ros.start(publish_tf=False, fiducial_prefix="tag36h11:")
    send(ros, "/odom", straight(3))
    send(ros, "/tf_static", [transform(0, "base_link", "camera", 0.5)], LATCHED)
    send(ros, "/tf", [transform(101, "camera", "tag36h11:7", 2, 1)])
    assert xy(markers(ros)["landmarks"][0].points[0]) == pytest.approx((3.5, 1))


def test_a_backlog_of_odometry_does_not_set_the_transform_back(ros: Ros) -> None:
    heard, drive = ros.listen("/tf", TFMessage, 100), straight(3)
    ros.start(use_sim_time=True)
    send(ros, "/odom", drive[:1])
    set_clock(ros, heard, 101)
    send(ros, "/odom", drive[1:2])
    set_clock(ros, heard, 130)
    send(ros, "/odom", drive[2:])
    set_clock(ros, heard, 131)
    stamps = [seconds(message.transforms[0].header) for message in heard]
    assert stamps == sorted(stamps)


def test_stamps_follow_simulated_time_and_a_jump_back_starts_afresh(ros: Ros) -> None:
    heard = ros.listen("/tf", TFMessage, 100)
    ros.start(use_sim_time=True, state_dir="state")
    assert "/clock" in ros.wait_for_level("mapper", DiagnosticStatus.WARN)
    drive = straight(60)
    send(ros, "/odom", [*drive[:50], odometry(100.5, 0.5), *drive[50:]])
    set_clock(ros, heard, 159)
    assert ros.final_certificate().poses == 60, "one late message is no jump"

    send(ros, "/odom", straight(30))
    set_clock(ros, heard, 129)
    certificate = ros.final_certificate()
    assert (certificate.poses, seconds(certificate.header)) == (30, 129)
    assert ros.value("mapper", "resets") == "1"
    assert len(list((ros.folder / "state").glob("journal*"))) == 2
