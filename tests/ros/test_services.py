"""`~/solve`, `~/reset` and `~/save`."""

import json
import subprocess

import pytest
from cfgo.msg import Certificate
from cfgo.srv import Save
from nav_msgs.msg import Path
from rig import Ros
from robot import closure, landmarks, send, start_endless_solve, straight
from visualization_msgs.msg import Marker, MarkerArray

from live import backend


def test_solve_covers_all_that_came_before_it(ros: Ros) -> None:
    ros.start(solve_period=1000)
    assert not ros.call("solve").success
    send(ros, "/odom", straight(10))
    response = ros.call("solve")
    assert response.success and response.message.startswith("optimal")
    assert ros.latest("~/certificate", Certificate).poses == 10


def test_reset_clears_the_map_and_keeps_the_old_journal(ros: Ros) -> None:
    ros.start(state_dir="state")
    send(ros, "/odom", straight(10))
    send(ros, "/landmarks", [landmarks(101, {"tag": (1, 1)})])
    ros.final_certificate()
    (old,) = (path.read_bytes() for path in (ros.folder / "state").glob("journal*"))
    certificates = ros.listen("~/certificate", Certificate)
    assert ros.call("reset").success
    ros.wait_for(lambda: certificates and certificates[-1].poses == 0, "an empty map")
    assert not ros.latest("~/path", Path).poses
    cleared = ros.latest("~/markers", MarkerArray).markers
    assert {marker.action for marker in cleared} == {Marker.DELETE}
    assert {"landmarks", "labels", "status"} <= {marker.ns for marker in cleared}
    assert any(path.read_bytes().startswith(old) for path in (ros.folder / "state").iterdir())
    send(ros, "/odom", straight(4, start=200))
    assert ros.final_certificate().poses == 4


def test_a_reset_discards_the_solve_under_way(ros: Ros) -> None:
    start_endless_solve(ros)
    certificates = ros.listen("~/certificate", Certificate)
    assert ros.call("reset").success
    send(ros, "/odom", straight(4, start=5000))
    assert ros.final_certificate().poses == 4
    assert not ros.solve_call.result().success
    assert {certificate.poses for certificate in certificates} <= {0, 4}


def test_a_saved_graph_solves_to_the_same_objective(ros: Ros) -> None:
    ros.start(output_dir="maps")
    send(ros, "/odom", straight(20))
    send(ros, "/loop_closures", [closure(100, 110, 10.05), closure(105, 119, 13.9), closure(102, 112, 0, 10)])
    certificate = ros.final_certificate()
    assert certificate.rejected == 1
    response = ros.call("save", Save, name="floor 2")
    assert response.success, response.message
    maps = ros.folder / "maps"
    assert {path.name for path in maps.iterdir()} == {
        "floor 2.cfgo",
        "floor 2.tum",
        "floor 2.certificate.json",
    }
    solved = subprocess.check_output([backend.installed("cfgo"), "solve", maps / "floor 2.cfgo", "--json"])
    for report in (solved, (maps / "floor 2.certificate.json").read_text()):
        assert json.loads(report)["objective"] == pytest.approx(certificate.objective, rel=1e-6)
    rows = [row for row in (maps / "floor 2.tum").read_text().splitlines() if not row.startswith("#")]
    assert [float(row.split()[0]) for row in rows] == list(range(100, 120))


def test_save_writes_nowhere_but_in_output_dir(ros: Ros) -> None:
    maps, outside = ros.folder / "inner" / "maps", ros.folder / "outside.txt"
    maps.mkdir(parents=True)
    outside.write_text("untouched")
    (maps / "linked.cfgo").symlink_to(outside)
    ros.start(output_dir=str(maps))
    send(ros, "/odom", straight(3))
    for name in ["", "..", "../up", str(ros.folder / "absolute"), "a/b", ".hidden", "x" * 300]:
        response = ros.call("save", Save, name=name)
        assert not response.success and "plain" in response.message
    assert [path.name for path in maps.parent.rglob("*")] == ["maps", "linked.cfgo"]
    assert ros.call("save", Save, name="linked").success
    assert outside.read_text() == "untouched"


def test_a_failed_save_says_why_and_leaves_the_earlier_one(ros: Ros) -> None:
    ros.start(output_dir="maps")
    send(ros, "/odom", straight(3))
    assert ros.call("save", Save, name="lab").success
    maps = ros.folder / "maps"
    earlier = (maps / "lab.cfgo").read_bytes()
    (maps / "lab.tum").unlink()
    (maps / "lab.tum").mkdir()
    send(ros, "/odom", straight(6)[3:])
    response = ros.call("save", Save, name="lab")
    assert not response.success and "lab.tum" in response.message
    assert (maps / "lab.cfgo").read_bytes() == earlier
    assert len(list(maps.iterdir())) == 3
