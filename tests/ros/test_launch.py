"""The launch file, under the real `ros2 launch` where there is one."""

import importlib.util
import os
import shutil
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

import pytest
from rcl_interfaces.srv import GetParameters
from rig import Ros
from robot import send, straight
from tf2_msgs.msg import TFMessage

from live import backend

pytestmark = pytest.mark.skipif(
    not (shutil.which("ros2") and importlib.util.find_spec("ros2launch")),
    reason="this ROS has no ros2 launch",
)
LAUNCH = ["ros2", "launch", "cfgo", "backend.launch.py"]


@contextmanager
def launched(ros: Ros, *arguments: str) -> Iterator[None]:
    """Ends the launch as Ctrl-C does, with a signal to its whole process group."""
    ros.log_path = ros.folder / "node-launch.log"
    with ros.log_path.open("wb") as log:
        process = subprocess.Popen([*LAUNCH, *arguments], stdout=log, stderr=log, start_new_session=True)
    try:
        ros.inputs()
        yield
    finally:
        os.killpg(process.pid, signal.SIGINT)
        status = process.wait(backend.STOP_TIMEOUT)
    assert status == 0
    assert any("backend" in line and "finished cleanly" in line for line in ros.log().splitlines())


def switches(ros: Ros) -> list[bool]:
    names = ["use_sim_time", "reject_outliers"]
    return [value.bool_value for value in ros.call("get_parameters", GetParameters, names=names).values]


def test_the_node_maps_and_stops_cleanly(ros: Ros) -> None:
    with launched(ros):
        send(ros, "/odom", straight(5))
        assert ros.final_certificate().poses == 5
        assert switches(ros) == [False, True]


def test_the_arguments_reach_the_node(ros: Ros) -> None:
    ros.name = "/robot/cfgo"
    with launched(
        ros, "namespace:=robot", "use_sim_time:=true", f"params_file:={backend.config('benchmark.yaml')}"
    ):
        assert "/robot/odom" in ros.inputs()
        assert switches(ros) == [True, False]


def test_one_argument_moves_tf_into_the_namespace(ros: Ros) -> None:
    ros.name = "/robot/cfgo"
    heard = ros.listen("/robot/tf", TFMessage, 100)
    with launched(ros, "namespace:=robot", "namespaced_tf:=true"):
        send(ros, "/robot/odom", straight(3))
        ros.wait_for(lambda: heard, "the transform")
        assert {"/robot/tf", "/robot/tf_static"} <= set(ros.inputs())
        assert ros.node.count_publishers("/tf") == 0


@pytest.mark.parametrize("argument", ["params_file", "bag"])
def test_a_missing_file_is_refused(ros: Ros, argument: str) -> None:
    result = subprocess.run(
        [*LAUNCH, f"{argument}:=absent"], capture_output=True, text=True, timeout=120, check=False
    )
    assert result.returncode != 0
    assert f"{argument}:=absent does not exist" in result.stdout + result.stderr


@pytest.mark.skipif(not importlib.util.find_spec("ros2bag"), reason="this ROS has no ros2 bag")
def test_a_bag_is_played_on_its_own_clock(ros: Ros) -> None:
    subprocess.run([backend.installed("cfgo"), "simulate", "drive", "--seconds", "10"], check=True)
    with launched(ros, "bag:=drive"):
        ros.wait_until_received("/odom", 50)
        assert ros.final_certificate().poses > 0
        assert switches(ros) == [True, True]
