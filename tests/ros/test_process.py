"""Signals, crashes and the journal."""

import random
import resource
import signal
from pathlib import Path

import pytest
from cfgo.msg import Certificate
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rig import Ros
from robot import DEEP, landmarks, odometry, send, start_endless_solve, straight


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_a_signal_ends_the_node_with_status_0_and_nothing_lost(ros: Ros, how: signal.Signals) -> None:
    ros.start(state_dir="state")
    send(ros, "/odom", straight(20))
    send(ros, "/landmarks", [landmarks(100 + step, {"tag": (5 - step, 1.1**step)}) for step in range(3)])
    before = ros.final_certificate()
    assert ros.stop(how) == 0
    ros.start(state_dir="state")
    after = ros.latest("~/certificate", Certificate)
    assert (after.poses, after.measurements) == (before.poses, before.measurements) == (20, 22)
    assert after.objective == pytest.approx(before.objective, rel=1e-6)


def test_ctrl_c_does_not_wait_for_a_solve(ros: Ros) -> None:
    start_endless_solve(ros)
    assert not ros.solve_call.done()
    assert ros.stop() == 0


def test_a_second_node_on_the_same_folder_is_refused(ros: Ros) -> None:
    ros.start(state_dir="state")
    assert "state" in ros.refusal("-r", "__node:=second", state_dir="state")
    send(ros, "/odom", straight(3))
    assert ros.final_certificate().poses == 3


def journal(ros: Ros) -> Path:
    return Path(ros.value("journal", "path"))


def resumed_steps(ros: Ros) -> list[int]:
    ros.start(config="benchmark.yaml", state_dir="state")
    ros.final_certificate()
    return [round(pose.pose.position.x) for pose in ros.latest("~/path", PathMessage).poses]


def test_what_was_whole_comes_back_after_kills_and_cuts(ros: Ros) -> None:
    rng = random.Random(5)
    ros.start(config="benchmark.yaml", state_dir="state")
    kept = 0
    for round_number in range(6):
        # Some steps that are surely on disk, then a stream that the kill cuts at a random moment.
        safe = kept + rng.randint(5, 40)
        send(ros, "/odom", straight(safe)[kept:])
        ros.spin(1.0)
        ros.final_certificate()
        path, safe_bytes, sent = journal(ros), journal(ros).stat().st_size, safe + rng.randint(1, 300)
        publisher = ros.advertise("/odom", Odometry, DEEP)
        for step in range(safe, sent):
            publisher.publish(odometry(100 + step, step))
            ros.spin(rng.uniform(0, 0.002))
        assert ros.stop(signal.SIGKILL) == -signal.SIGKILL
        if round_number % 2:
            with path.open("r+b") as file:
                file.truncate(rng.randint(safe_bytes, path.stat().st_size))

        steps = resumed_steps(ros)
        kept = len(steps)
        assert safe <= kept <= sent
        assert steps == list(range(kept))


def test_a_kill_loses_nothing_that_is_older_than_a_moment(ros: Ros) -> None:
    ros.start(config="benchmark.yaml", state_dir="state", solve_period=1000)
    send(ros, "/odom", straight(50))
    ros.wait_for(lambda: int(ros.value("journal", "bytes")) > 0, "the journal")
    ros.wait_for_diagnostics()
    ros.stop(signal.SIGKILL)
    assert resumed_steps(ros) == list(range(50))


def test_a_full_disk_is_an_error_in_the_diagnostics_and_mapping_goes_on(ros: Ros) -> None:
    ros.start(state_dir="state")
    resource.prlimit(ros.process.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
    send(ros, "/odom", straight(2000))
    assert ros.wait_for_level("journal", DiagnosticStatus.ERROR)
    assert ros.final_certificate().poses == 2000
