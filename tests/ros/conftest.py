"""The live tests: the real node, on real DDS, against an rclpy client. Run them with `scripts/test ros`."""

import json
import signal
from contextlib import closing

import pytest

from live import backend
from live.client import Client


class Ros(Client):
    """A client that also starts nodes, one after another. Unless a test ends a node, it must end well."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.process = None
        self._starts = 0

    def spawn(self, *arguments, config=None, **parameters):
        """Starts a node without waiting for it."""
        self._starts += 1
        self.log_path = self.folder / f"node-{self._starts}.log"
        files = ["--params-file", str(backend.config(config))] if config else []
        values = [
            word for name, value in parameters.items() for word in ("-p", f"{name}:={json.dumps(value)}")
        ]
        with self.log_path.open("wb") as log:
            return backend.start([*files, *values, *arguments], log)

    def start(self, *arguments, **options):
        self.process = self.spawn(*arguments, **options)
        self.check = self._check_alive
        self.inputs()

    def refusal(self, *arguments, **options):
        """The log of a node that must refuse to start."""
        process = self.spawn(*arguments, **options)
        try:
            assert process.wait(60) == 1, self.log()
        finally:
            process.kill()
        assert "panicked" not in self.log()
        return self.log()

    def stop(self, how=signal.SIGINT):
        process, self.process, self.check = self.process, None, lambda: None
        status = backend.stop(process, how)
        self.forget_node()
        return status

    def _check_alive(self):
        assert self.process.poll() is None, f"the node ended with status {self.process.returncode}"

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_level(self, status, level):
        """Waits until a status of the diagnostics is at `level`, and returns its message."""
        self.wait_for(lambda: self.statuses[status].level == level, f"{status} to be at level {level}")
        return self.statuses[status].message


@pytest.fixture
def ros(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros-log"))
    with backend.private_domain(), closing(Ros(tmp_path)) as client:
        yield client
        status = client.stop() if client.process else 0
        logs = "".join(path.read_text(errors="replace") for path in sorted(tmp_path.glob("node-*.log")))
        print(logs)
        assert status == 0
        assert "panicked" not in logs
