"""Parameters, as ROS hands them to the node."""

import pytest
from rcl_interfaces.srv import GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rig import Ros

from live import backend

CONFIGS = sorted(str(path.relative_to(backend.config(""))) for path in backend.config("").rglob("*.yaml"))


def value(ros: Ros, name: str) -> object:
    return parameter_value_to_python(ros.call("get_parameters", GetParameters, names=[name]).values[0])


@pytest.mark.parametrize("config", CONFIGS)
def test_each_shipped_config_loads_under_any_name(ros: Ros, config: str) -> None:
    ros.name = "/site/floor/mapper"
    ros.start("-r", "__ns:=/site/floor", "-r", "__node:=mapper", config=config)
    assert value(ros, "reject_outliers") == (config != "benchmark.yaml")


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
    assert [value(ros, name) for name in ("solve_period", "map_frame", "dimension")] == [2.0, "site", 3]


def test_a_file_in_utf_16_is_read_as_the_clean_one(ros: Ros) -> None:
    (ros.folder / "robot.yaml").write_text("/**:\r\n  ros__parameters:\r\n    map_frame: site\r\n", "utf-16")
    ros.start("--params-file", "robot.yaml")
    assert value(ros, "map_frame") == "site"


def test_parameters_can_be_listed_but_not_changed(ros: Ros) -> None:
    ros.start()
    assert {"solve_period", "use_sim_time"} <= set(ros.call("list_parameters", ListParameters).result.names)
    change = Parameter("solve_period", value=5.0).to_parameter_msg()
    (result,) = ros.call("set_parameters", SetParameters, parameters=[change]).results
    assert not result.successful and "restart" in result.reason
    assert value(ros, "solve_period") == 1.0
