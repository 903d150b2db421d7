"""A room with three tags, and its saved map."""

from cfgo.msg import LandmarkArray
from cfgo.srv import Save
from rig import Ros
from robot import landmarks, send, straight

TAGS = {"a": (4, 2), "b": (6, -2), "c": (9, 2)}


def tags(time: float, x: float) -> LandmarkArray:
    """What a robot on the x axis sees, facing along it."""
    return landmarks(time, {name: (east - x, north) for name, (east, north) in TAGS.items()})


def map_the_lab(ros: Ros) -> None:
    """The robot stops at x = 9."""
    send(ros, "/odom", straight(10))
    send(ros, "/landmarks", [tags(100 + step, step) for step in range(10)])
    ros.final_certificate()


def save_a_map(ros: Ros) -> str:
    ros.start(output_dir="maps")
    map_the_lab(ros)
    assert ros.call("save", Save, name="lab").success
    assert ros.stop() == 0
    return "maps/lab.cfgo"
