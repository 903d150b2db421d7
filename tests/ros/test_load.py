"""`~/load`: another map or mode while the node runs."""

import os

import pytest
from cfgo.msg import Localization
from cfgo.srv import Load, Save
from driver import Driver
from lab import map_the_lab, save_a_map, tags
from rig import Ros
from robot import landmarks, xy
from tree import Tree


def mode(ros: Ros) -> tuple[object, object]:
    return ros.parameter("map_file"), ros.parameter("localize_only")


@pytest.mark.parametrize("state_dir", ["", "state"])
def test_a_robot_maps_then_localises_then_maps_on_and_then_starts_afresh(ros: Ros, state_dir: str) -> None:
    ros.start(output_dir="maps", state_dir=state_dir)
    map_the_lab(ros)
    assert ros.call("save", Save, name="lab").success
    robot = Driver(ros, start=110)

    def landmarks_after_a_new_one() -> int:
        robot.drive([9, 10, 9], landmarks=lambda time, x: landmarks(time, {"new": (12 - x, 1)}))
        robot.report()
        return int(ros.final_certificate().landmarks)

    for localize_only, expected in [(True, 3), (False, 4)]:
        assert ros.call("load", Load, map_file="maps/lab.cfgo", localize_only=localize_only).success
        assert mode(ros) == ("maps/lab.cfgo", localize_only)
        robot.drive([9] * 3, landmarks=lambda time, _: tags(time, 3))
        report = robot.report()
        assert report.state == Localization.TRACKING
        assert xy(report.pose.pose.position) == pytest.approx((3, 0), abs=0.05)
        assert landmarks_after_a_new_one() == expected

    assert ros.call("load", Load).success and mode(ros) == ("", False)
    assert landmarks_after_a_new_one() == 1


def test_the_transform_stops_until_the_robot_is_placed_in_the_new_map(ros: Ros) -> None:
    saved = save_a_map(ros)
    ros.start()
    tree, robot = Tree(ros), Driver(ros)
    robot.drive(range(3))
    ros.wait_for(lambda: "odom" in tree.links, "the transform")
    assert ros.set_parameter("max_correction_speed", 0.5).successful
    assert ros.call("load", Load, map_file=saved, localize_only=True).success
    assert robot.drive(range(3, 6)).state == Localization.UNPLACED
    ros.wait_for_diagnostics()
    tree.links.clear()
    ros.wait_for_diagnostics()
    assert "odom" not in tree.links
    assert ros.parameter("max_correction_speed") == 0.5


def test_a_map_that_cannot_be_used_leaves_the_running_one_alone(ros: Ros) -> None:
    ros.start(output_dir=".")
    map_the_lab(ros)
    assert ros.call("save", Save, name="lab").success
    whole = (ros.folder / "lab.cfgo").read_text()
    (ros.folder / "damaged.cfgo").write_text(whole[: len(whole) // 2] + "\0?")
    os.mkfifo(ros.folder / "pipe.cfgo")
    for name in ["absent.cfgo", "damaged.cfgo", "lab.tum", "pipe.cfgo", ".", ""]:
        answer = ros.call("load", Load, map_file=name, localize_only=True)
        assert not answer.success and (name or "map_file") in answer.message
    certificate = ros.final_certificate()
    assert (certificate.poses, certificate.landmarks) == (10, 3) and mode(ros) == ("", False)
    ros.wait_for_diagnostics()
    assert ros.value("mapper", "resets") == "0"
