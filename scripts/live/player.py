"""Plays a rosbag2 recording with rclpy and `rosbags`, which works where `ros2 bag` is missing."""

import math
import time
from collections import Counter
from pathlib import Path

from cfgo.msg import LandmarkArray, LandmarkPoseArray, LoopClosure, RangeArray
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosbags.rosbag2 import Reader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix, Range
from tf2_msgs.msg import TFMessage

from live.client import Client

ODOMETRY = "nav_msgs/msg/Odometry"
TYPES = {
    ODOMETRY: Odometry,
    "cfgo/msg/LandmarkArray": LandmarkArray,
    "cfgo/msg/LandmarkPoseArray": LandmarkPoseArray,
    "cfgo/msg/RangeArray": RangeArray,
    "cfgo/msg/LoopClosure": LoopClosure,
    "geometry_msgs/msg/PoseStamped": PoseStamped,
    "geometry_msgs/msg/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
    "sensor_msgs/msg/Imu": Imu,
    "sensor_msgs/msg/NavSatFix": NavSatFix,
    "sensor_msgs/msg/Range": Range,
    "tf2_msgs/msg/TFMessage": TFMessage,
}
# How many messages a publisher keeps for sending again: more than the node ever falls behind.
DEPTH = 20_000
CLOCK_PERIOD = 0.02


class Bag:
    """A recording: a folder, or a bare MCAP or SQLite file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with Reader(path) as reader:
            self.types: dict[str, str] = {entry.topic: entry.msgtype for entry in reader.connections}
            self.seconds: float = max(reader.duration, 0) / 1e9

    def odometry(self, topic: str) -> list[tuple[int, Point]]:
        """The stamps and positions on an odometry topic."""
        with Reader(self.path) as reader:
            records = reader.messages([entry for entry in reader.connections if entry.topic == topic])
            messages = (deserialize_message(bytes(data), Odometry) for _, _, data in records)
            return [
                (Time.from_msg(each.header.stamp).nanoseconds, each.pose.pose.position) for each in messages
            ]

    def play(self, client: Client, rate: float = math.inf, relay: bool = False) -> None:
        """Publishes `/clock` and the topics that the node listens to, and waits until it has them all.

        With `relay` the transforms go through the node, as under `bag:=`, and are not waited for."""
        topics = [topic for topic in client.inputs() if self.types.get(topic) in TYPES]
        if not topics:
            return
        relayed = {topic: f"{client.name}/recorded{topic}" for topic in ("/tf", "/tf_static") if relay}
        publishers = {
            topic: client.advertise(relayed.get(topic, topic), TYPES[self.types[topic]], qos(topic))
            for topic in topics
        }
        sent: Counter[str] = Counter()
        with Reader(self.path) as reader:
            pace = Pace(client, reader.start_time, rate)
            for entry, stamp, data in reader.messages([e for e in reader.connections if e.topic in topics]):
                pace.wait_until(stamp)
                publishers[entry.topic].publish(bytes(data))
                sent[entry.topic] += 1
        for topic, count in sent.items():
            if topic not in relayed:
                client.wait_until_received(topic, count)


def qos(topic: str) -> QoSProfile:
    latched = topic.endswith("/tf_static")
    durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=DEPTH, durability=durability)


class Pace:
    """Keeps bag time at `rate` times real time, and publishes it on `/clock`."""

    def __init__(self, client: Client, first_stamp: int, rate: float) -> None:
        self._client = client
        self._clock = client.node.create_publisher(Clock, "/clock", 10)
        self._first_stamp = first_stamp
        self._rate = rate
        self._start = self._next_tick = time.monotonic()

    def wait_until(self, stamp: int) -> None:
        due = self._start + (stamp - self._first_stamp) / 1e9 / self._rate
        if max(due, time.monotonic()) >= self._next_tick:
            self._client.spin(max(due - time.monotonic(), 0.0))
            self._clock.publish(Clock(clock=Time(nanoseconds=stamp).to_msg()))
            self._next_tick = time.monotonic() + CLOCK_PERIOD
