"""The state and the radius: on `~/localization`, in the diagnostics and in RViz."""

import math
from itertools import pairwise

import numpy as np
import pytest
from cfgo.msg import Localization
from diagnostic_msgs.msg import DiagnosticStatus
from driver import Driver
from geometry_msgs.msg import PoseWithCovarianceStamped
from lab import save_a_map, tags
from rig import Ros
from robot import DATUM, DEEP, fix, initial_pose, seconds, xy
from rviz import HEIGHT, WIDTH, Screen
from sensor_msgs.msg import NavSatFix
from tree import Tree

OK, WARN = DiagnosticStatus.OK, DiagnosticStatus.WARN


def rtk(time: float, north: float) -> NavSatFix:
    return fix(time, north, sigma=0.02)


def place(report: Localization) -> tuple[float, float]:
    return xy(report.pose.pose.position)


def level_in(ros: Ros, state: str, status: str = "pose") -> bytes:
    """Waits until the diagnostics show a state, and returns their level."""
    ros.wait_for(lambda: ros.value(status, "state") == state, f"the diagnostics to say {state}")
    assert ros.statuses[status].message.startswith(state)
    return ros.statuses[status].level


def test_with_a_datum_and_no_fix_the_robot_is_unplaced_and_nothing_else_goes_out(ros: Ros) -> None:
    tree, poses = Tree(ros), ros.listen("~/pose", PoseWithCovarianceStamped, DEEP)
    fixes = ros.listen("~/fix", NavSatFix, DEEP)
    ros.start(datum=DATUM)
    screen, robot = Screen(ros), Driver(ros)
    robot.drive(range(5))
    robot.report()
    assert level_in(ros, "unplaced") == WARN and ros.value("mapper", "datum") == str(DATUM)
    (words,) = screen.wait_for("state")
    assert words.text == "unplaced" and not screen.drawn("robots") and not screen.drawn("radius")
    ros.wait_for(lambda: any(path.color.a < 0.5 for path in screen.drawn("path")), "a faint path")
    assert {(each.state, each.radius) for each in robot.heard} == {(Localization.UNPLACED, math.inf)}
    assert not (poses or fixes or "odom" in tree.links)

    robot.drive([4] * 3, **{"gps/fix": lambda time, _: rtk(time, 2000)})
    placed = robot.report()
    assert place(placed) == pytest.approx((0, 2000), abs=0.1)
    assert placed.placements > robot.heard[0].placements
    ros.wait_for(lambda: poses and "odom" in tree.links, "the pose and the transform")
    assert all(pose.pose.pose.position.y > 1990 for pose in poses)


def test_publish_unplaced_gives_a_pose_and_a_transform_but_no_other_state(ros: Ros) -> None:
    tree, poses = Tree(ros), ros.listen("~/pose", PoseWithCovarianceStamped, DEEP)
    ros.start(datum=DATUM, publish_unplaced=True)
    assert Driver(ros).drive(range(5)).state == Localization.UNPLACED
    ros.wait_for(lambda: poses and "odom" in tree.links, "the pose and the transform")


def test_rtk_at_a_standstill_gives_a_position_and_driving_gives_the_heading(ros: Ros) -> None:
    poses = ros.listen("~/pose", PoseWithCovarianceStamped, DEEP)
    ros.start(datum=DATUM)
    robot = Driver(ros)
    robot.drive([0] * 10, **{"gps/fix": lambda time, x: rtk(time, 50 + x)})
    standing = robot.report()
    assert standing.state == Localization.HEADING_OPEN and level_in(ros, "heading_open") == WARN
    assert math.dist(place(standing), (0, 50)) < standing.radius < 0.5 and standing.heading_sigma > 1

    robot.drive(range(1, 20), **{"gps/fix": lambda time, x: rtk(time, 50 + x)})
    driving = robot.report()
    assert driving.state == Localization.TRACKING and level_in(ros, "tracking") == OK
    assert math.dist(place(driving), (0, 69)) < driving.radius < 0.3 and driving.heading_sigma < 0.1
    assert driving.since_correction < 1.5 and driving.header.frame_id == "map"
    ros.wait_for(lambda: poses and poses[-1].header == driving.header, "the same pose on ~/pose")
    assert poses[-1].pose == driving.pose


def test_a_measurement_moves_the_transform_with_no_solve_and_no_further_odometry(ros: Ros) -> None:
    tree = Tree(ros)
    ros.start(datum=DATUM, solve_period=1000)
    robot = Driver(ros)
    robot.drive(range(20), **{"gps/fix": rtk})
    robot.report()
    now = seconds(robot.drive([20]).header)
    ros.wait_for(lambda: "odom" in tree.links, "the transform")
    robot.publish("gps/fix", rtk(now, 20.05))
    ros.wait_for(lambda: 0.02 < tree.links["odom"][-1].transform.translation.y < 0.06, "the correction")


def test_after_a_power_cycle_the_robot_is_where_it_stopped_and_in_doubt(ros: Ros) -> None:
    ros.start(state_dir="state")
    robot = Driver(ros)
    robot.drive(range(10), landmarks=tags)
    robot.report()
    assert ros.stop() == 0

    ros.start(state_dir="state")
    robot = Driver(ros, start=1000)
    robot.drive([0] * 3)
    resumed = robot.report()
    assert resumed.state == Localization.IN_DOUBT and level_in(ros, "in_doubt") == WARN
    placed = [place(each) for each in robot.heard if each.state != Localization.UNPLACED]
    assert abs(np.array(placed) - (9, 0)).max() < 0.1

    robot.publish("initialpose", initial_pose(2, 0))
    robot.drive([0] * 2)
    moved = robot.report()
    assert place(moved) == pytest.approx((2, 0), abs=0.1) and moved.placements > resumed.placements

    robot.drive([0] * 10, landmarks=lambda time, _: tags(time, 2))
    assert robot.report().state == Localization.TRACKING


@pytest.mark.parametrize("start", ["tags", "initialpose"])
def test_in_a_saved_map_the_radius_grows_while_nothing_is_seen(ros: Ros, start: str) -> None:
    ros.start(map_file=save_a_map(ros), localize_only=True)
    robot = Driver(ros, start=1000)
    if start == "tags":
        robot.drive(range(5), landmarks=tags)
        assert robot.report().state == Localization.TRACKING
    else:
        robot.drive([0] * 2)
        robot.publish("initialpose", initial_pose(0, 0))
        robot.report()
    reports = []
    for leg in [range(5, 20), range(20, 60), range(60, 125)]:
        robot.drive(leg)
        reports.append(robot.report())
    assert {each.state for each in reports} == {Localization.DEAD_RECKONING}
    for earlier, later in pairwise(reports):
        assert later.radius > 1.5 * earlier.radius
        assert later.pose.covariance[7] > 2 * earlier.pose.covariance[7]
    assert reports[-1].since_correction > 100 and place(reports[-1]) == pytest.approx((124, 0), abs=0.1)
    assert level_in(ros, "dead_reckoning") == WARN


def test_odometry_alone_is_no_cause_for_a_warning_until_a_place_is_given(ros: Ros) -> None:
    ros.start()
    assert level_in(ros, "unplaced") == WARN
    robot = Driver(ros)
    robot.drive(range(30))
    report = robot.report()
    assert (report.state, report.since_correction) == (Localization.DEAD_RECKONING, math.inf)
    assert level_in(ros, "dead_reckoning") == OK and ros.value("mapper", "datum") == ""

    robot.publish("initialpose", initial_pose(2, 0))
    assert ros.wait_for_level("pose", WARN).startswith("dead_reckoning"), "it has a place to lose now"


def test_each_robot_of_a_fleet_has_its_own_state(ros: Ros) -> None:
    ros.start(robots=["a", "b"], datum=DATUM)
    first, second = Driver(ros, name="a"), Driver(ros, name="b")
    first.drive(range(20), **{"gps/fix": rtk})
    second.drive(range(20))
    assert (first.report().state, second.report().state) == (Localization.TRACKING, Localization.UNPLACED)
    assert (level_in(ros, "tracking", "pose a"), level_in(ros, "unplaced", "pose b")) == (OK, WARN)


def test_rviz_draws_the_radius_at_true_scale_in_the_colour_of_the_state(ros: Ros) -> None:
    ros.start()
    screen, robot = Screen(ros), Driver(ros)
    colours = []
    for state, leg, sensors in [
        ("tracking", range(10), {"landmarks": tags}),
        ("dead_reckoning", range(10, 40), {}),
    ]:
        robot.drive(leg, **sensors)
        screen.settle()
        report = robot.report()
        screen.reset()
        (ring,), (words,) = screen.wait_for("radius"), screen.drawn("state")
        distances = np.linalg.norm(screen.in_map(ring)[:, :2] - place(report), axis=1)
        assert distances == pytest.approx(report.radius, rel=0.05)
        assert words.text.startswith(f"{state}, within ") and words.color == ring.color
        assert (abs(screen.pixels(words)) < [WIDTH / 2, HEIGHT / 2]).all()
        colours.append(ring.color)
    assert colours[0] != colours[1]


def test_the_proven_radius_is_published_and_drawn_about_the_last_keyframe(ros: Ros) -> None:
    ros.start()
    screen, robot = Screen(ros), Driver(ros)
    robot.drive(range(10), landmarks=tags)
    screen.settle()
    report = robot.report()
    screen.reset()
    (ring,), (words,) = screen.wait_for("proven radius"), screen.drawn("proven radius label")
    distances = np.linalg.norm(screen.in_map(ring)[:, :2] - place(report), axis=1)
    assert 0.05 < report.proven_radius < 5 and distances == pytest.approx(report.proven_radius, rel=0.05)
    assert words.text.startswith("proven within ")
