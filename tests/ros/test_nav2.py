"""The services that Nav2 calls, called as its source calls them."""

import math
from typing import Any

import pytest
from driver import Driver
from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rig import Ros
from robot import DATUM, DEGREE, fix, point, xy

ACTIVE, INACTIVE = (State.PRIMARY_STATE_ACTIVE, "active"), (State.PRIMARY_STATE_INACTIVE, "inactive")


@pytest.fixture
def services() -> Any:
    return pytest.importorskip("robot_localization.srv")


def state(ros: Ros, service: str = "get_state") -> tuple[int, str]:
    answer = ros.call(service, GetState).current_state
    return answer.id, answer.label


def from_ll(ros: Ros, services: Any, latitude: float, longitude: float, altitude: float = 0.0) -> Any:
    """The call, before its answer."""
    place = services.FromLL.Request().ll_point
    place.latitude, place.longitude, place.altitude = latitude, longitude, altitude
    return ros.begin_call("/fromLL", services.FromLL, ll_point=place)


def map_point(ros: Ros, call: Any) -> Any:
    ros.wait_for(call.done, "the answer of /fromLL")
    return call.result().map_point


def test_the_node_is_active_while_the_robot_is_placed(ros: Ros) -> None:
    ros.start(datum=DATUM, publish_unplaced=True)
    assert state(ros) == INACTIVE
    robot = Driver(ros)
    robot.drive([0] * 3)
    assert state(ros) == INACTIVE
    robot.drive([0] * 3, **{"gps/fix": fix})
    robot.report()
    assert state(ros) == ACTIVE, "with its heading open, since it must drive to find one"
    assert ros.call("reset").success and state(ros) == INACTIVE


def test_a_fleet_is_active_once_each_robot_is(ros: Ros) -> None:
    ros.start(robots=["a", "b"])
    Driver(ros, name="a").drive(range(3))
    assert [state(ros, f"{robot}get_state") for robot in ("a/", "b/", "")] == [ACTIVE, INACTIVE, INACTIVE]
    Driver(ros, name="b").drive(range(3))
    assert state(ros) == ACTIVE


def test_a_waypoint_goes_into_the_map_and_back(ros: Ros, services: Any) -> None:
    """Nav2's waypoints have an altitude of 0 or of NaN, whatever the height of the site."""
    ros.start(datum=[0.0, 10.0, 1600.0])
    for altitude in (0.0, math.nan):
        waypoint = map_point(ros, from_ll(ros, services, 2000 / DEGREE, 10.0, altitude))
        assert xy(waypoint) == pytest.approx((0, 2000), abs=0.6) and waypoint.z == 0
        place = ros.call("/toLL", services.ToLL, map_point=waypoint).ll_point
        assert (place.latitude * DEGREE, (place.longitude - 10) * DEGREE) == pytest.approx(
            (2000, 0), abs=0.02
        )


def test_with_no_datum_a_waypoint_waits_for_the_first_fix(ros: Ros, services: Any) -> None:
    ros.start()
    call = from_ll(ros, services, 130 / DEGREE, 10.0)
    ros.wait_for(lambda: "fromLL and toLL wait" in ros.log(), "the warning")
    robot = Driver(ros)
    robot.drive(range(3))
    assert not call.done()
    robot.drive(range(3, 20), **{"gps/fix": lambda time, x: fix(time, 97 + x)})
    assert xy(map_point(ros, call)) == pytest.approx((0, 30), abs=0.01)
    ros.wait_for(lambda: ros.value("mapper", "datum"), "the datum in the diagnostics")


def test_what_is_not_on_earth_gets_no_point_that_a_robot_could_drive_to(ros: Ros, services: Any) -> None:
    ros.start(datum=DATUM)
    for latitude in (91.0, math.nan):
        assert xy(map_point(ros, from_ll(ros, services, latitude, 10.0))) == (-math.inf, -math.inf)
    assert "no place on Earth" in ros.log()
    assert math.isnan(ros.call("/toLL", services.ToLL, map_point=point(math.nan)).ll_point.latitude)
