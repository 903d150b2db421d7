"""These tests import the Python package, as `scripts/test package` installs it. They need no ROS."""

import json
import os
import subprocess

import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.filterwarnings("ignore::cfgo.Caveat"))


@pytest.fixture(scope="session")
def command():
    """Runs the command line, and gives its JSON if that is asked for."""
    if "CFGO_BIN" not in os.environ:
        pytest.fail("set CFGO_BIN to the path of cfgo, or run scripts/test package")

    def run(*arguments):
        done = subprocess.run([os.environ["CFGO_BIN"], *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode in (0, 3), done.stderr
        return json.loads(done.stdout) if "--json" in arguments else None

    return run
