"""What is wrong with the robot: on `~/findings`, in the diagnostics, in RViz, and in a save."""

import json
import math
import subprocess

import numpy as np
import pytest
from cfgo.msg import FindingArray
from cfgo.srv import Save
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from rig import Ros
from robot import landmarks, markers, odometry, send, straight, xy
from rviz import HEIGHT, WIDTH, Screen

from live import backend

CARRIED_AT, CARRIED_BY = 30, 4


def drive_and_be_carried(ros: Ros) -> None:
    """Along a row of tags, a metre a second. In one step the robot is also carried aside, unknown to its
    wheels."""

    def seen(step: int) -> dict[str, tuple[float, float]]:
        aside = CARRIED_BY if step >= CARRIED_AT else 0
        tags = [tag for tag in range(0, 60, 2) if abs(tag - step) <= 8]
        return {f"t{tag}": (tag - step, (3 if tag % 4 else 1) - aside) for tag in tags}

    send(ros, "/odom", [odometry(100 + step, step) for step in range(60)])
    send(ros, "/landmarks", [landmarks(100 + step, seen(step)) for step in range(60)])


def test_a_finding_is_told_everywhere_first_and_once_until_a_reset_ends_it(ros: Ros) -> None:
    ros.start(output_dir="maps", solve_period=1000)
    screen, arrays = Screen(ros), ros.listen("/diagnostics", DiagnosticArray, 10)
    drive_and_be_carried(ros)
    send(ros, "/landmarks", [landmarks(159, {"t0": (math.nan, 0)})])
    assert ros.call("save", Save, name="lab").success
    screen.settle()

    array = ros.latest("~/findings", FindingArray)
    (finding,) = array.findings
    assert (array.header.frame_id, array.header.stamp.sec) == ("map", 159)
    assert (finding.sensor, finding.kind, finding.robot, finding.target) == ("odometry", "void", "", "")
    assert finding.has_start and finding.has_end and finding.has_value and finding.has_position
    assert (finding.start.sec, finding.end.sec) == pytest.approx((129, 130), abs=1)
    assert finding.value == pytest.approx(CARRIED_BY, abs=0.3)
    assert finding.position.x == pytest.approx(CARRIED_AT, abs=1.5)

    (saved,) = json.loads((ros.folder / "maps" / "lab.certificate.json").read_text())["findings"]
    assert (saved["cause"], saved["remedy"], saved["end"]) == (finding.cause, finding.remedy, finding.end.sec)

    ros.wait_for(lambda: ros.value("fit", "findings") == "1", "the finding to be counted")
    text = f"{finding.cause}. {finding.remedy}"
    statuses = ros.wait_for(lambda: text in arrays[-1].status[0].message and arrays[-1].status, "the finding")
    assert statuses[0].message.startswith(text) and statuses[0].level == DiagnosticStatus.WARN
    assert sum(status.message.count(text) for status in statuses) == 1

    (diamond,) = markers(ros)["findings"]
    assert np.mean([xy(corner) for corner in diamond.points], axis=0) == pytest.approx(xy(finding.position))
    (status,) = screen.drawn("status")
    ((_, y),), height, rows = screen.pixels(status), screen.size(status), status.text.splitlines()
    assert " ".join(rows[2:]).startswith(finding.cause[:80]) and screen.drawn("findings")
    assert 0.3 * height * max(map(len, rows)) < WIDTH / 2 and y + len(rows) * height / 2 < HEIGHT / 2
    assert not any(finding.cause[:40] in notes.text for notes in screen.drawn("warnings"))

    heard = ros.listen("~/findings", FindingArray)
    assert ros.call("reset").success
    ros.wait_for(lambda: heard and not heard[-1].findings, "an empty array")


def test_a_sound_drive_gets_one_empty_array(ros: Ros) -> None:
    ros.start()
    heard = ros.listen("~/findings", FindingArray)
    for steps in (straight(3), straight(6)[3:]):
        send(ros, "/odom", steps)
        ros.final_certificate()
    ros.wait_for(lambda: heard, "the findings")
    assert [array.findings for array in heard] == [[]]


@pytest.mark.parametrize(
    "given",
    [
        {},
        {
            "fiducial_frames": ["tag", "on", "1e3"],
            "surveyed_landmarks.tag36h11:3 #<b>": [1.0, 2.5e-7],
            "max_wait": 20.0,
            "output_dir": "",
            "calibrate": [],
        },
    ],
    ids=["empty", "odd"],
)
def test_the_node_reads_the_parameter_file_that_a_replay_writes(ros: Ros, given: dict[str, object]) -> None:
    cfgo = backend.installed("cfgo")
    subprocess.run([cfgo, "simulate", "bag", "--seconds", "3"], check=True)
    (ros.folder / "given.yaml").write_text(json.dumps({"/**": {"ros__parameters": given}}))
    subprocess.run(
        [cfgo, "replay", "bag", "--params", "given.yaml", "--write-params", "found.yaml"], check=True
    )
    ros.start("--params-file", "found.yaml")
    expected = given | {"dimension": 2}
    values = ros.call("get_parameters", GetParameters, names=list(expected)).values
    assert [parameter_value_to_python(value) for value in values] == list(expected.values())
