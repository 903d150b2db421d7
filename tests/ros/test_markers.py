"""What RViz is given to draw."""

import math

import pytest
from rig import Ros
from robot import closure, landmarks, markers, ranges, send, straight, xy
from visualization_msgs.msg import Marker


def test_ten_thousand_landmarks_make_a_few_markers_with_fixed_ids(ros: Ros) -> None:
    ros.start()
    send(ros, "/odom", straight(3))
    names = []
    for batch in (range(5000), range(5000, 10_000)):
        send(ros, "/landmarks", [landmarks(101, {f"L{n}": (n % 100 / 10, n // 100 / 10) for n in batch})])
        drawn = markers(ros)
        names.append({(marker.ns, marker.id) for group in drawn.values() for marker in group})
    (spheres,) = drawn["landmarks"]
    assert (spheres.type, len(spheres.points)) == (Marker.SPHERE_LIST, 10_000)
    assert len(drawn["labels"]) == 100
    assert len(names[1]) <= 106 and names[0] == names[1]


def test_a_rejected_closure_is_red_and_a_kept_one_is_not(ros: Ros) -> None:
    ros.start()
    send(ros, "/odom", straight(20))
    send(ros, "/loop_closures", [closure(100, 110, 10), closure(102, 112, 10, 10)])
    drawn = markers(ros)
    (rejected,), (kept,), (status,) = drawn["rejected"], drawn["loop_closures"], drawn["status"]
    assert (rejected.color.r, rejected.color.g, rejected.color.b) == (1, 0, 0) and kept.color.r < 0.5
    assert [round(end.x) for end in rejected.points] == [2, 12]
    assert [round(end.x) for end in kept.points] == [0, 10]
    assert "optimal" in status.text and "1 rejected" in status.text and status.color.g > status.color.r
    assert ros.wait_for(lambda: ros.value("certificate", "worst_rejected"), "the closure to be listed")


def test_a_landmark_has_an_ellipse_and_a_beacon_with_one_range_is_flagged(ros: Ros) -> None:
    ros.start()
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(101, {"tag": (1, 1)})])
    send(ros, "/ranges", [ranges(101, {"beacon": 4})])
    drawn = markers(ros)
    assert {label.text for label in drawn["labels"]} == {"tag", "beacon (poorly determined)"}
    outline = [xy(corner) for corner in drawn["ellipses"][0].points]
    assert all(0 < math.dist(corner, (2, 1)) < 1.5 for corner in outline)
    first, second, *_ = drawn["poorly_determined"][0].points
    assert math.dist(((first.x + second.x) / 2, (first.y + second.y) / 2), (1, 0)) == pytest.approx(
        4, abs=1e-3
    )
