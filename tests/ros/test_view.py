"""What the shipped layout shows, seen through its own camera."""

import itertools
import math

import numpy as np
import pytest
from cfgo.msg import Certificate, RangeArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rig import Ros
from robot import DEEP, closure, landmarks, markers, odometry, ranges, send, straight, xy
from rviz import HEIGHT, WIDTH, Screen
from visualization_msgs.msg import Marker, MarkerArray

UTM = (500_000.0, 4_000_000.0)


def circle(step: float, radius: float) -> tuple[float, float, float]:
    """A pose of a lap of 60 steps that starts at the origin."""
    angle = math.tau * step / 60
    return radius * math.sin(angle), radius * (1 - math.cos(angle)), angle


def drive_a_lap(ros: Ros, radius: float) -> None:
    """With the tag `t0` to the left of the start, and five more along the way."""
    send(ros, "/odom", [odometry(100 + step, *circle(step, radius)) for step in range(60)])
    send(ros, "/landmarks", [landmarks(100 + 10 * tag, {f"t{tag}": (0, radius / 4)}) for tag in range(6)])


@pytest.mark.parametrize("radius", [0.8, 12, 400], ids=["desk", "hall", "campus"])
def test_a_map_of_any_size_is_in_view_and_legible(ros: Ros, radius: float) -> None:
    ros.start()
    screen = Screen(ros)
    drive_a_lap(ros, radius)
    screen.settle()
    (path,), (tags,), (status,) = (screen.drawn(name) for name in ("path", "landmarks", "status"))
    seen = screen.pixels(path)
    assert (abs(seen) < [WIDTH / 2, HEIGHT / 2]).all() and np.ptp(seen[:, 1]) > HEIGHT / 3
    assert 2 <= screen.size(path) < 5 and 8 <= screen.size(tags) < 20
    labels = screen.drawn("labels")
    assert len(labels) == 6 and all(12 <= screen.size(label) < 25 for label in labels)

    ((x, y),), height, rows = screen.pixels(status), screen.size(status), status.text.splitlines()
    assert 18 <= height < 30 and 0.4 < status.scale.x / status.scale.z < 0.8
    assert abs(x) + 0.3 * height * max(map(len, rows)) < WIDTH / 2
    assert seen[:, 1].max() < y - len(rows) * height / 2 and y + len(rows) * height / 2 < HEIGHT / 2
    (robot,) = screen.wait_for("robots")
    assert robot.pose.position.z > path.pose.position.z > 0


def test_a_utm_map_is_sharp_and_in_view_and_the_released_topics_keep_its_coordinates(ros: Ros) -> None:
    east, north = UTM
    surveyed = {"surveyed_landmarks.t0": [east, north + 2], "surveyed_landmarks.t3": [east, north + 14]}
    ros.start(**surveyed)
    screen = Screen(ros)
    drive_a_lap(ros, 8)
    screen.settle()
    (line,), path = screen.drawn("path"), ros.latest("~/path", Path)
    positions = np.array([xy(pose.pose.position) for pose in path.poses])
    assert path.header.frame_id == "map" and positions[0] == pytest.approx(UTM, abs=1e-3)
    assert xy(markers(ros)["landmarks"][0].points[0]) == pytest.approx((east, north + 2), abs=1e-3)
    assert abs(screen.in_map(line)[:, :2] - positions).max() < 1e-3
    assert (abs(screen.pixels(line)) < [WIDTH / 2, HEIGHT / 2]).all()


def test_each_robot_of_a_fleet_has_its_own_colour(ros: Ros) -> None:
    names = ["a", "b", "c"]
    ros.start(robots=names)
    screen = Screen(ros)
    for name in names:
        send(ros, f"/{name}/odom", straight(3))
    screen.settle()
    ros.wait_for(lambda: [label.text for label in screen.drawn("names")] == names, "the robots' names")
    colours = [screen.drawn(f"path {name}")[0].color for name in names]
    assert [robot.color for robot in screen.drawn("robots")] == colours
    channels = [(colour.r, colour.g, colour.b) for colour in colours]
    assert all(math.dist(*pair) > 0.5 for pair in itertools.combinations(channels, 2))


def test_many_rejected_lines_are_faint_and_lie_under_the_path(ros: Ros) -> None:
    ros.start()
    screen = Screen(ros)
    send(ros, "/odom", straight(100))
    true = [closure(100 + step, 105 + step, 5) for step in range(90)]
    send(ros, "/loop_closures", true + [closure(100 + step, 150 + step, 3 * step, 90) for step in range(40)])
    screen.settle()
    (rejected,), (path,) = screen.drawn("rejected"), screen.drawn("path")
    assert len(rejected.points) == 80 and rejected.color.a < 0.4 and path.color.a == 1
    assert rejected.scale.x < path.scale.x and rejected.pose.position.z < path.pose.position.z


def test_the_map_comes_back_after_rviz_is_reset(ros: Ros) -> None:
    ros.start()
    screen = Screen(ros)
    drive_a_lap(ros, 5)
    screen.settle()
    arrays, paths = ros.listen("~/markers", MarkerArray), ros.listen("~/path", Path)
    screen.reset()
    ros.wait_for(lambda: screen.drawn("landmarks") and len(arrays) > 1 and len(paths) > 1, "the map again")
    assert arrays[0] == arrays[1] and paths[0] == paths[1]


def test_nothing_of_an_earlier_run_stays(ros: Ros) -> None:
    ros.start()
    drive_a_lap(ros, 5)
    earlier = {(marker.ns, marker.id) for group in markers(ros).values() for marker in group}
    ros.stop()
    ros.start()
    assert ros.latest("~/view", MarkerArray).markers[0].action == Marker.DELETEALL
    send(ros, "/odom", straight(3))
    ros.final_certificate()
    assert earlier <= {(marker.ns, marker.id) for marker in ros.latest("~/markers", MarkerArray).markers}


def test_the_view_names_what_is_missing_and_adds_no_frame_until_it_is_watched(ros: Ros) -> None:
    ros.start("-r", "odom:=wheels")
    ros.wait_for_diagnostics()
    assert ros.value("input /tf_static", "received") == "0"
    screen = Screen(ros)
    assert "/wheels" in screen.wait_for("warnings")[0].text


def test_at_real_speed_on_odometry_alone_the_covariance_is_true_from_the_first_message(ros: Ros) -> None:
    """A second passes before the second keyframe, so the first solve has only one."""
    ros.start()
    poses = ros.listen("~/pose", PoseWithCovarianceStamped, 1000)
    publisher = ros.advertise("/odom", Odometry, DEEP)
    ros.wait_for(lambda: ros.node.count_publishers("/cfgo/pose"), "the pose's publisher")
    for step in range(100):
        publisher.publish(odometry(100 + step / 20, step / 80))
        ros.spin(0.05)
    ros.wait_for(lambda: poses and poses[-1].pose.pose.position.x > 1.23, "the last pose")
    variances = np.array([pose.pose.covariance[::7] for pose in poses])
    assert len(poses) > 80 and variances.max() < 0.1
    assert variances[-1, 0] > variances[len(poses) // 2, 0] > 0


def test_at_real_speed_with_ranges_the_status_holds_still(ros: Ros) -> None:
    beacons = {"b0": (9, -3), "b1": (-8, 2), "b2": (1, 15)}
    noise = np.random.default_rng(1)

    def measure(step: float) -> RangeArray:
        place = circle(step, 5)[:2]
        return ranges(
            100 + step, {name: math.dist(place, at) + noise.normal(0, 1.0) for name, at in beacons.items()}
        )

    ros.start(range_sigma=1.0)
    send(ros, "/odom", [odometry(100 + step, *circle(step, 5)) for step in range(40)])
    send(ros, "/ranges", [measure(step) for step in range(40)])
    ros.final_certificate()
    screen, arrays = Screen(ros), ros.listen("~/markers", MarkerArray)
    certificates = ros.listen("~/certificate", Certificate)
    wheels, radio = ros.advertise("/odom", Odometry, DEEP), ros.advertise("/ranges", RangeArray, DEEP)
    for step in np.arange(40, 46, 0.2).tolist():
        wheels.publish(odometry(100 + step, *circle(step, 5)))
        radio.publish(measure(step))
        ros.spin(0.2)
    # A bounded certificate follows an unverified one, often too soon for a subscriber to get both.
    assert Certificate.BOUNDED in {certificate.status for certificate in certificates}
    shown = screen.statuses + [each.text for array in arrays for each in array.markers if each.ns == "status"]
    assert len(set(shown)) > 2 and not any("unverified" in text for text in shown)
