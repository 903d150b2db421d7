"""A robot that drives step by step, and hears what the node says of each step."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from cfgo.msg import Localization
from nav_msgs.msg import Odometry
from rclpy.publisher import Publisher
from rig import Ros
from robot import DEEP, odometry, seconds

#: A sensor's message for a stamp and a place along x.
Sensor = Callable[[float, float], Any]


class Driver:
    """It moves along the x axis of its odometry, and each step takes a second of stamps unless it is told."""

    def __init__(self, ros: Ros, start: float = 100, name: str = "") -> None:
        self._ros, self._prefix = ros, f"/{name}" if name else ""
        self._time, self._x = start - 1, 0.0
        self._publishers: dict[str, Publisher] = {}
        self._sent: Counter[str] = Counter()
        self._wheels = ros.advertise(f"{self._prefix}/odom", Odometry, DEEP)
        #: All that came on `~/localization`.
        self.heard = ros.listen(f"~{self._prefix}/localization", Localization, DEEP)

    def drive(self, places: Iterable[float], period: float = 1, /, **sensors: Sensor) -> Localization:
        """Each of `sensors` publishes at each place, on the topic that it is named after."""
        for x in places:
            self._x = x
            self._step(period)
            for topic, sensor in sensors.items():
                self.publish(topic, sensor(self._time, x))
        return self.heard[-1]

    def publish(self, topic: str, message: Any) -> None:
        """The first message of a topic is waited for, so that discovery holds up none of the others."""
        topic = f"{self._prefix}/{topic}"
        is_first = topic not in self._publishers
        if is_first:
            self._publishers[topic] = self._ros.advertise(topic, type(message), DEEP)
            # The node's count includes what earlier publishers sent.
            self._sent[topic] = int(self._ros.value(f"input {topic}", "received") or 0)
        self._publishers[topic].publish(message)
        self._sent[topic] += 1
        if is_first:
            self._ros.wait_until_received(topic, self._sent[topic])

    def report(self) -> Localization:
        """What the node says of the robot where it stands, once all so far has been solved."""
        for topic, count in self._sent.items():
            self._ros.wait_until_received(topic, count)
        self._ros.call("solve")
        self._step(0.01)
        return self.heard[-1]

    def _step(self, duration: float) -> None:
        self._time += duration
        self._wheels.publish(odometry(self._time, self._x))
        self._ros.wait_for(self._is_answered, f"the localization of {self._time}")

    def _is_answered(self) -> bool:
        """Answers are lost until the node has discovered us, so odometry goes on until the first comes."""
        if not self.heard:
            self._time += 1e-4
            self._wheels.publish(odometry(self._time, self._x))
        return bool(self.heard) and seconds(self.heard[-1].header) > self._time - 1e-6
