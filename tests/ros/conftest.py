"""The live tests: the real node, on real DDS, against an rclpy client. Run them with `scripts/test ros`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pytest
from rig import Ros

from live import backend


@pytest.fixture
def ros(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[Ros]:
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros-log"))
    with backend.private_domain(), closing(Ros(tmp_path)) as client:
        yield client
        status = client.stop() if client.process else 0
        logs = "".join(path.read_text(errors="replace") for path in sorted(tmp_path.glob("node-*.log")))
        print(logs)
        assert status == 0
        assert "panicked" not in logs
