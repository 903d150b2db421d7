"""These tests have other programs read what `cfgo` writes. They need no ROS."""

import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cfgo():
    """The command line under test."""
    if "CFGO_BIN" not in os.environ:
        pytest.fail("set CFGO_BIN to the path of cfgo, or run scripts/test python")
    return Path(os.environ["CFGO_BIN"]).resolve()
