"""The node under test, and the client that talks to it."""

import json
import signal
import subprocess
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.task import Future

from live import backend
from live.client import Client


class Ros(Client):
    """A client that also starts nodes, one after another. Unless a test ends a node, it must end well."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.process: subprocess.Popen[bytes] | None = None
        #: The call of `start_endless_solve`.
        self.solve_call: Future
        self._starts = 0

    def spawn(
        self, *arguments: str, config: str | None = None, **parameters: object
    ) -> subprocess.Popen[bytes]:
        """Starts a node without waiting for it."""
        self._starts += 1
        self.log_path = self.folder / f"node-{self._starts}.log"
        files = ["--params-file", str(backend.config(config))] if config else []
        values = [
            word for name, value in parameters.items() for word in ("-p", f"{name}:={json.dumps(value)}")
        ]
        with self.log_path.open("wb") as log:
            return backend.start([*files, *values, *arguments], log)

    def start(self, *arguments: str, **options: Any) -> None:
        self.process = self.spawn(*arguments, **options)
        self.check = self._check_alive
        self.inputs()

    def refusal(self, *arguments: str, **options: Any) -> str:
        """The log of a node that must refuse to start."""
        process = self.spawn(*arguments, **options)
        try:
            assert process.wait(60) == 1, self.log()
        finally:
            process.kill()
        assert "panicked" not in self.log()
        return self.log()

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        assert self.process
        process, self.process, self.check = self.process, None, lambda: None
        status = backend.stop(process, how)
        self.forget_node()
        return status

    def _check_alive(self) -> None:
        assert self.process
        assert self.process.poll() is None, f"the node ended with status {self.process.returncode}"

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def parameter(self, name: str) -> object:
        return parameter_value_to_python(self.call("get_parameters", GetParameters, names=[name]).values[0])

    def set_parameter(self, name: str, value: object) -> SetParametersResult:
        change = Parameter(name, value=value).to_parameter_msg()
        return self.call("set_parameters", SetParameters, parameters=[change]).results[0]

    def wait_for_level(self, status: str, level: bytes) -> str:
        """Waits until a status of the diagnostics is at `level`, and returns its message."""
        self.wait_for(lambda: self.statuses[status].level == level, f"{status} to be at level {level}")
        return self.statuses[status].message
