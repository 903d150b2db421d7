"""Tags with an orientation, and the landmarks that go out by name."""

import cmath
import math
import random
import subprocess

import pytest
from cfgo.msg import LandmarkPose, LandmarkPoseArray, Localization
from cfgo.srv import Load, Save
from driver import Driver
from geometry_msgs.msg import Pose, Quaternion
from lab import TAGS, map_the_lab
from rig import Ros
from robot import DEEP, header, point, ranges, send, straight, transform, xy
from tf2_msgs.msg import TFMessage
from tree import Tree

from live import backend

DOCK = 6 + 1j
#: The direction in which the dock's tag faces.
NORMAL = math.pi + 0.1


def upright(normal: float) -> Quaternion:
    """Of a tag on a wall, whose y axis is up and whose z axis has this heading."""
    half = cmath.rect(math.sqrt(0.5), (normal + math.pi / 2) / 2)
    return Quaternion(x=half.real, y=half.imag, z=half.imag, w=half.real)


def dock(time: float, place: complex, yaw: float = 0.0, error: float = 0.0) -> LandmarkPoseArray:
    """As a robot at `place` sees it."""
    seen, tag = (DOCK - place) / cmath.rect(1, yaw), LandmarkPose(id="dock")
    tag.pose.pose = Pose(position=point(seen.real, seen.imag), orientation=upright(NORMAL - yaw + error))
    return LandmarkPoseArray(header=header(time), landmarks=[tag])


def map_the_dock(ros: Ros) -> None:
    robot = Driver(ros)
    robot.drive([step / 10 for step in range(46)], 0.2, landmark_poses=dock)
    robot.report()


def by_name(ros: Ros) -> dict[str, LandmarkPose]:
    ros.final_certificate()
    return {each.id: each for each in ros.latest("~/landmarks", LandmarkPoseArray).landmarks}


def test_every_landmark_goes_out_with_what_is_known_of_it(ros: Ros) -> None:
    ros.start(**{"surveyed_landmarks.a": [4.0, 2.0], "surveyed_landmarks.b": [6.0, -2.0]})
    tree = Tree(ros)
    map_the_lab(ros)
    send(ros, "/ranges", [ranges(105, {"beacon": 3})])
    found, message = by_name(ros), ros.latest("~/landmarks", LandmarkPoseArray)
    assert set(found) == {*TAGS, "beacon"}
    assert (message.header.frame_id, message.header.stamp) == ("map", ros.final_certificate().header.stamp)
    for name, place in TAGS.items():
        assert xy(found[name].pose.pose.position) == pytest.approx(place, abs=0.01)
        assert (found[name].pose.pose.orientation.w, found[name].pose.covariance[35]) == (1, 1e6)
    surveyed, seen, undetermined = (found[name].pose.covariance[0] for name in ["a", "c", "beacon"])
    assert surveyed == 0 < seen < 0.1 and undetermined == 1e6
    assert set(tree.links) <= {"odom"}, "there are no frames unless they are asked for"


def test_a_tag_has_its_orientation_and_on_request_a_frame(ros: Ros) -> None:
    ros.start(landmark_frame_prefix="landmark/")
    map_the_dock(ros)
    tag, truth = by_name(ros)["dock"].pose, upright(NORMAL)
    assert sum(getattr(tag.pose.orientation, axis) * getattr(truth, axis) for axis in "xyzw") ** 2 > 0.9999
    assert 0 < tag.covariance[35] < 0.1
    tree = Tree(ros)
    link = ros.wait_for(lambda: tree.links.get("landmark/dock"), "the frame, for one who joins late")[-1]
    assert link.header.frame_id == "map" and link.transform.rotation == tag.pose.orientation
    assert xy(link.transform.translation) == pytest.approx((DOCK.real, DOCK.imag), abs=0.01)
    assert set(by_name(ros)) == {"dock"} and "also publishes" not in ros.log()


def test_the_frames_that_a_bag_recorded_are_not_passed_on(ros: Ros) -> None:
    ros.start(landmark_frame_prefix="landmark/", publish_tf=False)
    tree, player = Tree(ros), ros.advertise("/cfgo/recorded/tf", TFMessage, DEEP)
    links = [
        link for child in ["landmark/dock", "door"] for link in transform(100, "map", child, 3).transforms
    ]
    ros.wait_for(lambda: player.publish(TFMessage(transforms=links)) or tree.links, "the recorded transforms")
    assert set(tree.links) == {"door"}


def test_an_edited_map_loads(ros: Ros) -> None:
    ros.start(output_dir=".")
    map_the_lab(ros)
    assert ros.call("save", Save, name="lab").success
    for edit in ["remove b", "rename c shelf", "survey a 14 2"]:
        subprocess.run([backend.installed("cfgo"), "landmarks", "lab.cfgo", *edit.split()], check=True)
    assert ros.call("load", Load, map_file="lab.cfgo").success
    send(ros, "/odom", straight(3, start=200))
    places = {name: xy(each.pose.pose.position) for name, each in by_name(ros).items()}
    assert places == {"a": (14, 2), "shelf": pytest.approx((19, 2), abs=0.01)}


@pytest.mark.parametrize("localize_only", [True, False])
def test_one_tag_places_a_robot_that_stands_still(ros: Ros, localize_only: bool) -> None:
    ros.start(output_dir=".")
    map_the_dock(ros)
    assert ros.call("save", Save, name="dock").success
    assert ros.stop() == 0

    ros.start(map_file="dock.cfgo", localize_only=localize_only)
    place, yaw, rng = DOCK - cmath.rect(2, 0.6), 0.4, random.Random(1)
    robot = Driver(ros, start=200)
    robot.drive([0] * 29, 0.1, landmark_poses=lambda time, _: dock(time, place, yaw, rng.gauss(0, 0.03)))
    report = robot.report()
    assert report.state == Localization.TRACKING
    assert abs(complex(*xy(report.pose.pose.position)) - place) < 0.25
