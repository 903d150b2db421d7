"""A planar tf buffer that looks up as tf2 does, since the private ROS has no tf2."""

import cmath
import math

from geometry_msgs.msg import TransformStamped
from robot import DEEP, seconds
from tf2_msgs.msg import TFMessage

from live.client import Client
from live.player import qos

# How long tf2 remembers, in seconds.
CACHE = 10


class Tree:
    def __init__(self, ros: Client) -> None:
        #: All that was heard, by child frame.
        self.links: dict[str, list[TransformStamped]] = {}
        ros.node.create_subscription(TFMessage, "/tf", self._note, DEEP)
        ros.node.create_subscription(TFMessage, "/tf_static", self._note, qos("/tf_static"))

    def _note(self, message: TFMessage) -> None:
        for link in message.transforms:
            self.links.setdefault(link.child_frame_id, []).append(link)

    def newest(self, child: str) -> float:
        return max((seconds(link.header) for link in self.links.get(child, [])), default=-math.inf)

    def lookup(self, target: str, source: str) -> tuple[float, float] | None:
        """Where `source` is in its ancestor `target`, at the latest time that all moving links have."""
        chain = []
        while source != target:
            if source not in self.links:
                return None
            chain.append(source)
            source = self.links[source][-1].header.frame_id
        time, place = min(map(self.newest, chain)), 0j
        for child in chain:
            oldest = self.newest(child) - CACHE
            kept = [link for link in self.links[child] if oldest <= seconds(link.header) <= time]
            if not kept:
                return None
            link = max(kept, key=lambda link: seconds(link.header)).transform
            turn = cmath.rect(1, 2 * math.atan2(link.rotation.z, link.rotation.w))
            place = turn * place + complex(link.translation.x, link.translation.y)
        return place.real, place.imag
