"""Parameters, as ROS hands them to the node."""

import pytest
from cfgo.msg import Localization
from diagnostic_msgs.msg import DiagnosticStatus
from driver import Driver
from rcl_interfaces.srv import ListParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from rig import Ros
from robot import DATUM, DEEP, fix, send, straight, transform
from tf2_msgs.msg import TFMessage
from tree import Tree

from live import backend

CONFIGS = sorted(str(path.relative_to(backend.config(""))) for path in backend.config("").rglob("*.yaml"))


@pytest.mark.parametrize("config", CONFIGS)
def test_each_shipped_config_loads_under_any_name(ros: Ros, config: str) -> None:
    ros.name = "/site/floor/mapper"
    ros.start("-r", "__ns:=/site/floor", "-r", "__node:=mapper", config=config)
    assert ros.parameter("reject_outliers") == (config != "benchmark.yaml")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["-p", "solve_perod:=2.0"], ["solve_perod", "solve_period"]),
        (["-p", "dimension:=two"], ["dimension"]),
        (["-p", "solve_period:=0"], ["solve_period"]),
        (["-p", "robots:=[a b, c]"], ["a b"]),
        (["--params-file", "absent.yaml"], ["absent.yaml"]),
        (["--param-file", "robot.yaml"], ["--param-file"]),
    ],
)
def test_a_bad_parameter_is_refused_by_name(ros: Ros, arguments: list[str], expected: list[str]) -> None:
    log = ros.refusal(*arguments)
    assert "FATAL" in log and all(text in log for text in expected)


def test_a_file_for_many_nodes_gives_this_one_its_own_section(ros: Ros) -> None:
    (ros.folder / "robot.yaml").write_text(
        "/**/cfgo: {ros__parameters: {solve_period: 2, map_frame: site}}\n"
        "planner: {ros__parameters: {map_frame: other, horizon: 3}}\n"
    )
    ros.name = "/robot/cfgo"
    ros.start("-r", "__ns:=/robot", "--params-file", "robot.yaml", "-p", "dimension:=3")
    assert [ros.parameter(name) for name in ("solve_period", "map_frame", "dimension")] == [2.0, "site", 3]


def test_a_file_in_utf_16_is_read_as_the_clean_one(ros: Ros) -> None:
    (ros.folder / "robot.yaml").write_text("/**:\r\n  ros__parameters:\r\n    map_frame: site\r\n", "utf-16")
    ros.start("--params-file", "robot.yaml")
    assert ros.parameter("map_frame") == "site"


def test_a_change_that_cannot_be_made_is_refused_with_the_cause(ros: Ros) -> None:
    ros.start()
    assert {"solve_period", "use_sim_time"} <= set(ros.call("list_parameters", ListParameters).result.names)
    for name, wanted, cause in [
        ("solve_period", 5.0, "restart"),
        ("map_file", "lab.cfgo", "map_file"),
        ("use_sim_time", True, "use_sim_time"),
        ("publish_tf", [1, 2], "publish_tf"),
        ("publish_tf", None, "unset"),
        ("max_correction_speed", -1.0, "from 0"),
        ("max_correction_speed", float("nan"), "from 0"),
        ("use_gnns", False, "use_gnns"),
    ]:
        before, result = ros.parameter(name), ros.set_parameter(name, wanted)
        assert not result.successful and cause in result.reason
        assert ros.parameter(name) == before

    changes = [Parameter(name, value=False).to_parameter_msg() for name in ("publish_tf", "reject_outliers")]
    assert not ros.call(
        "set_parameters_atomically", SetParametersAtomically, parameters=changes
    ).result.successful
    assert ros.parameter("publish_tf") is True


def test_publish_tf_moves_the_broadcaster_the_relay_and_the_check_for_conflicts(ros: Ros) -> None:
    tree = Tree(ros)
    ros.start(publish_tf=False)
    send(ros, "/odom", straight(3))
    player = ros.advertise("/cfgo/recorded/tf", TFMessage, DEEP)

    def play(x: float) -> set[float]:
        """Plays a `map` to `odom`, and returns those on `/tf` by the time that a later link has come."""
        player.publish(transform(100, "map", "odom", x))
        ros.wait_for(
            lambda: player.publish(transform(100, "a", f"b{x}", 0)) or f"b{x}" in tree.links, "the relay"
        )
        return {link.transform.translation.x for link in tree.links.get("odom", [])}

    play(1)
    assert 2 in play(2) and 0 not in play(2)

    assert ros.set_parameter("publish_tf", True).successful and ros.parameter("publish_tf") is True
    ros.wait_for(lambda: tree.links["odom"][-1].transform.translation.x == 0, "the node's own transform")
    assert 3 not in play(3)
    send(ros, "/tf", [transform(100, "map", "odom", 4)])
    assert "also publishes" in ros.wait_for_level("mapper", DiagnosticStatus.WARN)

    assert ros.set_parameter("publish_tf", False).successful
    ros.wait_for_level("mapper", DiagnosticStatus.OK)
    ros.wait_for_diagnostics()
    tree.links.clear()
    assert play(5) == {5}


def test_a_sensor_is_switched_on_and_off_while_running(ros: Ros) -> None:
    ros.start("-r", "gps/fix:=rtk", datum=DATUM, use_gnss=False)
    assert "/rtk" not in ros.inputs()
    assert ros.set_parameter("use_gnss", True).successful
    robot = Driver(ros)
    robot.drive(range(30), rtk=fix)
    assert robot.report().state == Localization.TRACKING

    assert ros.set_parameter("use_gnss", False).successful
    assert robot.drive(range(30, 90), rtk=fix).state == Localization.DEAD_RECKONING


def test_a_limit_on_corrections_can_be_set_while_running(ros: Ros) -> None:
    """The odometry runs 2% long, and the limit lets next to nothing of that be corrected."""
    ros.start(datum=DATUM)
    robot = Driver(ros)
    robot.drive(range(30), **{"gps/fix": fix})
    assert robot.report().state == Localization.TRACKING
    assert ros.set_parameter("max_correction_speed", 1e-3).successful
    assert ros.parameter("max_correction_speed") == 1e-3
    robot.drive(range(30, 50), **{"gps/fix": lambda time, x: fix(time, 29 + 0.98 * (x - 29))})
    held = robot.report()
    assert held.pose.pose.position.y > 48.9 and held.radius > held.pose.pose.position.y - 48.6

    assert ros.set_parameter("max_correction_speed", 0).successful
    assert robot.report().pose.pose.position.y == pytest.approx(48.6, abs=0.15)
