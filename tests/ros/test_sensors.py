"""GNSS, gravity, odometry from tf, and what the node says of its sensors."""

import json
import math

import pytest
from cfgo.srv import Save
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Path
from rig import Ros
from robot import (
    DATUM,
    DEGREE,
    fix,
    header,
    landmarks,
    markers,
    odometry,
    seconds,
    send,
    straight,
    transform,
    xy,
)
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from live.client import LATCHED


def test_gnss_needs_no_heading_and_the_corrected_pose_goes_out_as_a_fix(ros: Ros) -> None:
    """The robot drives north, along the x axis of its odometry, with its antenna a metre ahead."""
    ros.start(datum=DATUM)
    fixes, drive = ros.listen("~/fix", NavSatFix, 100), straight(41)
    send(ros, "/tf_static", [transform(0, "base_link", "gps", 1)], LATCHED)
    send(ros, "/odom", drive[:1])
    send(ros, "/gps/fix", [fix(100, 1, "gps")])
    assert "heading" in ros.wait_for_level("mapper", DiagnosticStatus.WARN)
    send(ros, "/odom", drive[1:40])
    send(ros, "/gps/fix", [fix(100 + step, step + 1, "gps") for step in range(1, 40)])
    ros.final_certificate()
    assert xy(ros.latest("~/path", Path).poses[-1].pose.position) == pytest.approx((0, 39), abs=0.05)
    send(ros, "/odom", drive[40:])
    ros.wait_for(lambda: fixes and seconds(fixes[-1].header) == 140, "the corrected fix")
    assert (fixes[-1].latitude * DEGREE, (fixes[-1].longitude - 10) * DEGREE) == pytest.approx(
        (40, 0), abs=0.1
    )
    assert fixes[-1].header.frame_id == "base_link" and 0 < fixes[-1].position_covariance[0] < 1
    ros.wait_for(lambda: "heading" not in ros.statuses["mapper"].message, "the heading to be known")


def test_gravity_levels_odometry_that_pitches(ros: Ros) -> None:
    drive, x, z = [], 0.0, 0.0
    for step in range(60):
        pitch, message = 0.002 * step, odometry(100 + step, x)
        message.pose.pose.position.z = z
        message.pose.pose.orientation = Quaternion(y=math.sin(pitch / 2), w=math.cos(pitch / 2))
        drive.append(message)
        x, z = x + math.cos(pitch), z - math.sin(pitch)
    ros.start(dimension=3)
    send(ros, "/odom", drive)
    level = [Imu(header=header(100 + step, "base_link")) for step in range(60)]
    for reading in level:
        reading.linear_acceleration.z = 9.81
    send(ros, "/imu/data", level)
    ros.final_certificate()
    assert z < -3 and abs(ros.latest("~/path", Path).poses[-1].pose.position.z) < 1


def test_odometry_from_tf_moves_every_robot_of_a_message(ros: Ros) -> None:
    def both(step: int) -> TFMessage:
        links = [transform(100 + step, f"{name}/odom", f"{name}/base_link", step) for name in "ab"]
        return TFMessage(transforms=[link.transforms[0] for link in links])

    ros.start(odometry_from_tf=True, robots=["a", "b"], publish_tf=False)
    poses = [ros.listen(f"~/{name}/pose", PoseWithCovarianceStamped, 100) for name in "ab"]
    send(ros, "/tf", [both(0)])
    send(ros, "/tf", [both(step) for step in range(1, 10)])
    assert ros.final_certificate().poses == 20
    for heard in poses:
        assert [seconds(pose.header) for pose in heard[-9:]] == list(range(101, 110))


def test_a_map_that_its_data_contradicts_is_never_green(ros: Ros) -> None:
    """The sightings scatter by far more than their noise, and none may be rejected or reweighed."""
    ros.start(reject_outliers=False, covariances_as_given=True, output_dir="maps")
    send(ros, "/odom", straight(30))
    tags = [
        {f"t{tag}": (10 * tag - step, 2 + (-1) ** (step + tag)) for tag in range(4)} for step in range(30)
    ]
    send(ros, "/landmarks", [landmarks(100 + step, seen) for step, seen in enumerate(tags)])
    (status,) = markers(ros)["status"]
    assert "fit poor" in status.text and status.color.r > status.color.g
    ros.wait_for(lambda: "120 used" in (ros.value("fit", "sightings") or ""), "the figures of all sightings")
    assert ros.value("fit", "verdict") == "poor"
    assert ros.statuses["fit"].level == DiagnosticStatus.WARN and "sightings" in ros.statuses["fit"].message
    assert ros.call("save", Save, name="lab").success
    report = json.loads((ros.folder / "maps" / "lab.certificate.json").read_text())
    assert report["fit"] == "poor" and any("sightings" in each for each in report["warnings"])
