"""The node as a child process, on a DDS domain of its own."""

import os
import random
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from ament_index_python.packages import get_package_prefix, get_package_share_directory

DOMAINS = range(1, 101)
STOP_TIMEOUT = 60.0


def installed(program: str) -> Path:
    """The path of `backend` or `cfgo`."""
    return Path(get_package_prefix("cfgo"), "lib", "cfgo", program)


def config(name: str) -> Path:
    """The path of a file that ships in `config/`."""
    return Path(get_package_share_directory("cfgo"), "config", name)


def claim_domain(claim: socket.socket) -> int:
    """A domain that no other demo or test on this machine has, for as long as `claim` is open."""
    for domain in random.SystemRandom().sample(DOMAINS, len(DOMAINS)):
        with suppress(OSError):
            claim.bind(f"\0cfgo-domain-{domain}")
            return domain
    raise RuntimeError("every DDS domain is taken")


@contextmanager
def private_domain() -> Iterator[int]:
    """Puts this process and its children on a domain of their own, on loopback, where no robot hears them."""
    with socket.socket(socket.AF_UNIX) as claim:
        domain = claim_domain(claim)
        os.environ["ROS_DOMAIN_ID"] = str(domain)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ.pop("ROS_STATIC_PEERS", None)
        os.environ.pop("ROS_DISCOVERY_SERVER", None)
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        yield domain


def start(ros_arguments: Sequence[str], log: IO[bytes] | None = None) -> subprocess.Popen[bytes]:
    """Starts the node. Its log goes to `log`, or else to our standard error."""
    command = [str(installed("backend")), "--ros-args", *ros_arguments]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def stop(process: subprocess.Popen[bytes], how: signal.Signals = signal.SIGINT) -> int:
    """Sends the signal, and returns the exit status. A process that does not end is killed."""
    process.send_signal(how)
    try:
        return process.wait(STOP_TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
