"""The messages of a scripted robot. Stamps are in seconds."""

import math
import random
import time
from collections.abc import Mapping, Sequence
from typing import Any

from builtin_interfaces.msg import Time
from cfgo.msg import LandmarkArray, LandmarkObservation, LoopClosure, RangeArray, RangeObservation
from geometry_msgs.msg import Point, Pose, PoseWithCovarianceStamped, Quaternion, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from rig import Ros
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

DEEP = 20_000
DATUM = [0.0, 10.0, 0.0]
# On the equator, where a degree of latitude is this many metres.
DEGREE = 110_574.3


def stamp(time: float) -> Time:
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def seconds(header: Header) -> float:
    return header.stamp.sec + header.stamp.nanosec / 1e9


def header(time: float, frame: str = "") -> Header:
    return Header(stamp=stamp(time), frame_id=frame)


def point(x: float, y: float = 0.0, z: float = 0.0) -> Point:
    return Point(x=float(x), y=float(y), z=float(z))


def xy(position: Point) -> tuple[float, float]:
    return position.x, position.y


def pose(x: float, y: float = 0.0, yaw: float = 0.0) -> Pose:
    return Pose(position=point(x, y), orientation=Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2)))


def odometry(time: float, x: float, y: float = 0.0, yaw: float = 0.0) -> Odometry:
    message = Odometry(header=header(time, "odom"), child_frame_id="base_link")
    message.pose.pose = pose(x, y, yaw)
    return message


def landmarks(time: float, positions: Mapping[str, Sequence[float]], frame: str = "") -> LandmarkArray:
    seen = [LandmarkObservation(id=name, position=point(*position)) for name, position in positions.items()]
    return LandmarkArray(header=header(time, frame), landmarks=seen)


def ranges(time: float, distances: Mapping[str, float]) -> RangeArray:
    measured = [RangeObservation(target=name, range=float(distance)) for name, distance in distances.items()]
    return RangeArray(header=header(time), ranges=measured)


def closure(from_time: float, time: float, x: float, y: float = 0.0, yaw: float = 0.0) -> LoopClosure:
    message = LoopClosure(header=header(time), from_stamp=stamp(from_time))
    message.pose.pose = pose(x, y, yaw)
    return message


def fix(time: float, north: float, frame: str = "", sigma: float = 0.1) -> NavSatFix:
    """So many metres north of `DATUM`."""
    message = NavSatFix(header=header(time, frame), latitude=north / DEGREE, longitude=10.0, altitude=0.0)
    message.position_covariance[::4], message.position_covariance_type = sigma**2, 2
    return message


def initial_pose(x: float, y: float, yaw: float = 0.0) -> PoseWithCovarianceStamped:
    """As RViz sends it: on its own clock, in its fixed frame, and with its covariance."""
    hint = PoseWithCovarianceStamped(header=header(time.time(), "cfgo_origin"))
    hint.pose.pose = pose(x, y, yaw)
    hint.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.0685
    return hint


def transform(time: float, parent: str, child: str, x: float, y: float = 0.0, yaw: float = 0.0) -> TFMessage:
    link = TransformStamped(header=header(time, parent), child_frame_id=child)
    link.transform.translation.x, link.transform.translation.y = float(x), float(y)
    link.transform.rotation = pose(x, y, yaw).orientation
    return TFMessage(transforms=[link])


def send(ros: Ros, topic: str, messages: Sequence[Any], qos: QoSProfile | int = DEEP) -> None:
    """Publishes from a new publisher, and waits until the node has it all."""
    before = int(ros.value(f"input {topic}", "received") or 0)
    publisher = ros.advertise(topic, type(messages[0]), qos)
    for message in messages:
        publisher.publish(message)
    ros.wait_until_received(topic, before + len(messages))


def straight(steps: int, start: int = 100) -> list[Odometry]:
    """Along x, one metre a second: a keyframe for each message."""
    return [odometry(start + step, step) for step in range(steps)]


def markers(ros: Ros) -> dict[str, list[Marker]]:
    """The markers of the finished solve that are drawn, by namespace."""
    ros.final_certificate()
    drawn: dict[str, list[Marker]] = {}
    for marker in ros.latest("~/markers", MarkerArray).markers:
        if marker.action == Marker.ADD:
            drawn.setdefault(marker.ns, []).append(marker)
    return drawn


def start_endless_solve(ros: Ros, **parameters: Any) -> int:
    """Starts a node and leaves it in a solve of minutes: random closures fill the factor in. Returns the
    number of poses that were sent."""
    poses, rng = 1000, random.Random(1)
    ros.start(config="benchmark.yaml", dimension=3, solve_period=1000, **parameters)
    pairs = [rng.sample(range(100, 100 + poses), 2) for _ in range(5 * poses)]
    send(ros, "/odom", straight(poses))
    send(ros, "/loop_closures", [closure(*pair, *(rng.uniform(-3, 3) for _ in range(3))) for pair in pairs])
    ros.solve_call = ros.begin_call("solve")
    ros.wait_for(lambda: solve_seconds(ros) > 0.5, "the solve to begin")
    return poses


def solve_seconds(ros: Ros) -> float:
    return float(ros.value("solver", "solve_seconds") or 0)
