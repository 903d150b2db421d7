"""What RViz would show with the shipped layout: its topics, its frames and its camera."""

import math
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from live import backend
from live.client import LATCHED, Client

# The size of the view in the layout's window, in pixels, and the focal length of Ogre's 45 degrees.
WIDTH, HEIGHT = 920, 800
FOCAL_LENGTH = HEIGHT / 2 / math.tan(math.pi / 8)


def layout() -> dict[str, Any]:
    return dict(yaml.safe_load(backend.config("cfgo.rviz").read_text())["Visualization Manager"])


def vector(point: Any) -> NDArray[np.float64]:
    return np.array([point.x, point.y, point.z])


class Screen:
    """Subscribes to what the layout's displays do, and keeps markers as they do."""

    def __init__(self, ros: Client) -> None:
        self._ros = ros
        self._layout = layout()
        self._displays: dict[str, dict[tuple[str, int], Marker]] = {}
        #: Where each frame is in the map.
        self.frames: dict[str, NDArray[np.float64]] = {}
        #: Every status text that was shown.
        self.statuses: list[str] = []
        ros.node.create_subscription(TFMessage, "/tf_static", self._note_frames, LATCHED)
        for display in self._layout["Displays"]:
            if display["Enabled"]:
                self._subscribe(display["Topic"])

    def _subscribe(self, topic: dict[str, Any]) -> None:
        kept = self._displays.setdefault(topic["Value"], {})

        def draw(array: MarkerArray) -> None:
            for marker in array.markers:
                if marker.action == Marker.DELETEALL:
                    kept.clear()
                else:
                    assert marker.header.frame_id == self._layout["Global Options"]["Fixed Frame"]
                    kept[marker.ns, marker.id] = marker
            self.statuses += [marker.text for marker in array.markers if marker.ns == "status"]

        qos = LATCHED if topic["Durability Policy"] == "Transient Local" else 1
        self._ros.node.create_subscription(MarkerArray, topic["Value"], draw, qos)

    def _note_frames(self, message: TFMessage) -> None:
        self.frames.update(
            {link.child_frame_id: vector(link.transform.translation) for link in message.transforms}
        )

    def reset(self) -> None:
        """RViz's Reset button."""
        for kept in self._displays.values():
            kept.clear()

    def drawn(self, name: str) -> list[Marker]:
        return [marker for kept in self._displays.values() for marker in kept.values() if marker.ns == name]

    def wait_for(self, name: str) -> list[Marker]:
        return self._ros.wait_for(lambda: self.drawn(name), f"{name} to be drawn")

    def settle(self) -> None:
        """Waits until the finished map and its frames have come."""
        self._ros.final_certificate()
        for _ in range(2):
            self.reset()
            self.frames.clear()
            self._ros.wait_for(lambda: self.drawn("status") and self.frames, "the view")

    def in_map(self, marker: Marker) -> NDArray[np.float64]:
        """A marker's points, or its position, after RViz has rounded them to 32 bits."""
        points = [vector(point) for point in marker.points] or [np.zeros(3)]
        rounded = (np.array(points) + vector(marker.pose.position)).astype(np.float32)
        return rounded + self.frames[marker.header.frame_id]

    def _from_camera(self, marker: Marker) -> NDArray[np.float64]:
        """Right, up and depth."""
        view = self._layout["Views"]["Current"]
        yaw, pitch = view["Yaw"], view["Pitch"]
        back = np.array([math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), math.sin(pitch)])
        right = np.array([-math.sin(yaw), math.cos(yaw), 0])
        offsets = self.in_map(marker) - self.frames[view["Target Frame"]] - view["Distance"] * back
        return np.asarray(offsets @ np.array([right, np.cross(back, right), -back]).T)

    def pixels(self, marker: Marker) -> NDArray[np.float64]:
        """Where a marker's points are seen, from the middle of the view."""
        seen = self._from_camera(marker)
        assert (seen[:, 2] > 0).all()
        return seen[:, :2] * FOCAL_LENGTH / seen[:, 2:]

    def size(self, marker: Marker) -> float:
        """A text's height, a sphere's diameter or a line's width, in pixels."""
        return float(marker.scale.z * FOCAL_LENGTH / self._from_camera(marker)[:, 2].max())
