"""The package in a process of its own: its wheel, the manual's examples, threads and Ctrl-C."""

import os
import re
import shutil
import subprocess
import sys
import venv
from importlib.metadata import version
from pathlib import Path

import cfgo
import pytest

ROOT = Path(__file__).resolve().parents[2]
SITE = Path(cfgo.__file__).parents[1]
# Only a test that has failed takes this long.
PATIENCE = 600


def output_of(python, *arguments, folder, path=""):
    environment = os.environ | {"PYTHONPATH": str(path)}
    done = subprocess.run(
        [python, *arguments], capture_output=True, text=True, cwd=folder, env=environment, timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_manuals_examples_run_from_the_wheel_in_a_new_environment(tmp_path):
    (wheel,) = SITE.parent.glob("*.whl")
    venv.create(tmp_path / "venv", with_pip=True)
    python, (with_gtsam, without) = tmp_path / "venv/bin/python", examples("docs/python.md")
    output_of(python, "-m", "pip", "install", wheel, folder=tmp_path)
    assert output_of(python, "-W", "error", "-c", without, folder=tmp_path).startswith("optimal [3.0")
    output_of(python, "-m", "pip", "install", f"gtsam=={version('gtsam')}", folder=tmp_path)
    for example in {with_gtsam, *examples("README.md")}:
        assert re.search(r"\b(optimal|same_basin)\b", output_of(python, "-c", example, folder=tmp_path))


def test_a_sourced_workspace_does_not_hide_the_package(tmp_path):
    (messages := tmp_path / "ros/cfgo/msg").mkdir(parents=True)
    (messages / "__init__.py").write_text("Certificate = 'message'")
    shutil.copy(ROOT / "cmake/messages_init.py", messages.with_name("__init__.py"))
    program = (
        "import cfgo; from cfgo import msg; print(msg.Certificate, hasattr(cfgo, 'Graph') and cfgo.Graph(2))"
    )
    both = output_of(sys.executable, "-c", program, folder=tmp_path, path=f"{tmp_path}/ros:{SITE}")
    assert both.startswith("message <cfgo.Graph in 2D")
    assert (
        output_of(sys.executable, "-c", program, folder=tmp_path, path=tmp_path / "ros") == "message False\n"
    )


INTERRUPTED = """
import os, pathlib, signal, sys, threading, time
import cfgo

def is_at_work():
    try:
        return any(name.read_text() == "cfgo\\n" for name in pathlib.Path("/proc/self/task").glob("*/comm"))
    except OSError:
        return is_at_work()

def wait_until(at_work):
    while is_at_work() != at_work:
        time.sleep(0.001)

def interrupt():
    wait_until(True)
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
work, source = getattr(cfgo, sys.argv[1]), sys.argv[2]
source = source if work is cfgo.replay else cfgo.read(source)
wait_until(False)
threading.Thread(target=interrupt).start()
try:
    work(source)
except KeyboardInterrupt as stop:
    print("stopped in", stop.__traceback__.tb_next.tb_frame.f_code.co_name)
wait_until(False)
print(cfgo.solve(cfgo.Graph(2)).poses)
"""


@pytest.mark.parametrize("work", ["solve", "replay"])
def test_other_threads_run_and_ctrl_c_ends_the_work(command, tmp_path, work):
    """The signal comes from a thread that needs the GIL. The worker must end, and the package go on."""
    if work == "replay":
        command("simulate", source := tmp_path / "drive", "--seconds", 3000, "--odometry-rate", 5)
    else:
        edges = [(at, (at * step + 1) % 4001) for at in range(4001) for step in (1, 37)]
        lines = (f"EDGE_SE2 {a} {b} 1 0 {a * b % 7} 1 0 0 1 0 1\n" for a, b in edges if a != b)
        (source := tmp_path / "tangle.g2o").write_text("".join(lines))
    output = output_of(sys.executable, "-c", INTERRUPTED, work, source, folder=tmp_path, path=SITE)
    assert output == f"stopped in {work}\n0\n"
