"""Plays a simulated robot, or a bag, into the live node; prints each certificate and saves a picture."""

import argparse
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from cfgo.msg import Certificate
from nav_msgs.msg import Path as PathMessage
from rclpy.time import Time
from rosbags.rosbag2 import ReaderError
from visualization_msgs.msg import MarkerArray

from live import backend, picture
from live.client import LATCHED, Client
from live.player import ODOMETRY, Bag

PLAY_SECONDS = 20.0
# What is wrong with the simulated robot. The node is not told.
DISTANCE_SCALE = 1.1
RANGE_OFFSET = 0.4
STATUS = {
    Certificate.UNVERIFIED: "unverified",
    Certificate.OPTIMAL: "optimal",
    Certificate.BOUNDED: "bounded",
}


def positive(text: str) -> float:
    if not float(text) > 0:
        raise ValueError(text)
    return float(text)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    add = parser.add_argument
    add(
        "bag", nargs="?", type=Path, metavar="BAG", help="a rosbag2 folder or file; without one, a simulation"
    )
    add("--params", metavar="FILE", help="a parameter file for the node")
    add("-p", dest="assignments", action="append", default=[], metavar="NAME:=VALUE", help="one parameter")
    add("--remap", action="append", default=[], metavar="FROM:=TO", help="listen to TO in place of FROM")
    add(
        "--rate",
        type=positive,
        help=f"times real time (default: what ends in {PLAY_SECONDS:g} s, at least 1)",
    )
    add("--picture", type=Path, default=Path("demo.png"), metavar="FILE", help="default: demo.png")
    return parser.parse_args()


def ros_arguments(options: argparse.Namespace) -> list[str]:
    arguments = ["--params-file", options.params] if options.params else []
    for assignment in ["use_sim_time:=true", *options.assignments]:
        arguments += ["-p", assignment]
    for rule in options.remap:
        arguments += ["-r", rule]
    return arguments


def simulate(folder: Path) -> Path:
    bag = folder / "demo"
    faults = ["--distance-scale", str(DISTANCE_SCALE), "--range-offset", str(RANGE_OFFSET)]
    subprocess.run(
        [backend.installed("cfgo"), "simulate", bag, *faults], check=True, stdout=subprocess.DEVNULL
    )
    return bag


def describe(certificate: Certificate) -> str:
    return (
        f"{STATUS[certificate.status]}: objective {certificate.objective:.2f}, "
        f"lower bound {certificate.lower_bound:.2f}, gap {certificate.relative_gap:.3%}"
    )


def print_certificate(certificate: Certificate) -> None:
    counts = (
        f"{certificate.poses:5} poses {certificate.landmarks:3} landmarks {certificate.rejected:3} rejected"
    )
    print(f"{counts} {certificate.solve_seconds * 1e3:6.0f} ms  {describe(certificate)}", flush=True)


def odometry_topics(client: Client, bag: Bag) -> dict[str, str]:
    """For each robot that the bag drives: the start of its topics' names (`a/`), and its odometry topic."""
    inputs = client.inputs()
    wanted = [topic for topic in inputs if client.value(f"input {topic}", "type") == ODOMETRY]
    prefixes = {topic: client.value(f"input {topic}", "robot") for topic in wanted}
    found = {f"{name}/" if name else "": t for t, name in prefixes.items() if bag.types.get(t) == ODOMETRY}
    if not found:
        listing = "".join(f"\n  {topic}  {kind}" for topic, kind in sorted(bag.types.items()))
        raise RuntimeError(
            f"the bag has no odometry on {', '.join(wanted)}. Name its topic with --remap odom:=TOPIC, "
            f"or its robots with -p 'robots:=[a, b]'. It holds:{listing or ' nothing'}"
        )
    return found


def robot_tracks(client: Client, bag: Bag, prefix: str, odometry: str) -> picture.Robot:
    poses = client.latest(f"~/{prefix}path", PathMessage).poses
    solved = [(Time.from_msg(pose.header.stamp).nanoseconds, pose.pose.position) for pose in poses]
    truth = f"/{prefix}ground_truth"
    return picture.Robot(
        odometry=picture.Track.of(bag.odometry(odometry)),
        solved=picture.Track.of(solved),
        truth=picture.Track.of(bag.odometry(truth)) if bag.types.get(truth) == ODOMETRY else None,
    )


def show(client: Client, bag: Bag, options: argparse.Namespace) -> None:
    topics = odometry_topics(client, bag)
    rate = options.rate or max(bag.seconds / PLAY_SECONDS, 1.0)
    print(f"Playing {bag.seconds:.0f} s of messages at {rate:.1f} times real time", flush=True)
    client.node.create_subscription(Certificate, "/cfgo/certificate", print_certificate, LATCHED)
    bag.play(client, rate)
    certificate = client.final_certificate()
    robots = [robot_tracks(client, bag, prefix, topic) for prefix, topic in topics.items()]
    picture.draw(options.picture, robots, client.latest("~/markers", MarkerArray), describe(certificate))
    print(f"\nThe last certificate is {describe(certificate)}")
    if not options.bag:
        print(f"Simulated faults: a distance scale of {DISTANCE_SCALE}, a range offset of {RANGE_OFFSET} m")
    client.wait_for_diagnostics()
    print(f"Calibration found: {client.statuses['calibration'].message}")
    print(f"Fit: {client.statuses['fit'].message}")
    if errors := picture.errors(robots):
        print(f"Error against the truth (RMS): odometry {errors[0]:.3f} m, solved map {errors[1]:.3f} m")
    print(f"The picture is in {options.picture.resolve()}", flush=True)


def run(options: argparse.Namespace) -> None:
    with ExitStack() as stack:
        bag = Bag(options.bag or simulate(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        domain = stack.enter_context(backend.private_domain())
        print(f"Starting the node on loopback, with ROS_DOMAIN_ID={domain}", flush=True)
        client = stack.enter_context(closing(Client()))
        process = backend.start(ros_arguments(options))
        stack.callback(backend.stop, process)

        def check_node() -> None:
            if process.poll() is not None:
                raise RuntimeError(f"the node ended with status {process.returncode}")

        client.check = check_node
        show(client, bag, options)


def main() -> int:
    try:
        run(parse_arguments())
    except (OSError, ReaderError, RuntimeError, ValueError, subprocess.CalledProcessError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
