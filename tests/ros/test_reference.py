"""docs/node.md and the RViz layout, held against the running node and its source."""

import re
from collections.abc import Callable
from enum import Enum
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cfgo.msg import Certificate, Finding, Localization
from rig import Ros
from robot import landmarks, send, straight
from rviz import Screen, layout
from visualization_msgs.msg import MarkerArray

ROOT = Path(__file__).resolve().parents[2]
RVIZ_TYPES = {
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def table(heading: str) -> list[list[str]]:
    """The rows of the first table under a heading of docs/node.md, as lists of cells."""
    section = (ROOT / "docs" / "node.md").read_text().split(f"# {heading}\n")[1]
    rows = re.search(r"(^\|.*\n)+", section, re.MULTILINE).group().splitlines()[2:]
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


def quoted(cell: str) -> list[str]:
    return re.findall(r"`([^`]+)`", cell)


def full_name(cell: str) -> str:
    name = quoted(cell)[0].replace("~", "/cfgo")
    return name if name.startswith("/") else f"/{name}"


def words(*policies: Enum) -> str:
    return ", ".join(policy.name.lower().replace("_", " ") for policy in policies)


def endpoints(
    names_by_node: Callable[..., Any], info_by_topic: Callable[[str], Any]
) -> dict[str, tuple[str, str]]:
    """The node's topics of one direction: `{name: (type, "reliability, durability")}`."""
    return {
        topic: (info.topic_type, words(info.qos_profile.reliability, info.qos_profile.durability))
        for topic, _ in names_by_node("cfgo", "/")
        for info in info_by_topic(topic)
        if info.node_name == "cfgo"
    }


def outputs(ros: Ros) -> dict[str, tuple[str, str]]:
    return endpoints(ros.node.get_publisher_names_and_types_by_node, ros.node.get_publishers_info_by_topic)


def start_and_discover(ros: Ros, **parameters: Any) -> None:
    ros.start(**parameters)
    ros.wait_for(lambda: "cfgo" in ros.node.get_node_names(), "the node to be discovered")
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(101, {"tag": (1, 1)})])
    ros.final_certificate()


def test_the_reference_lists_exactly_what_the_node_offers(ros: Ros) -> None:
    start_and_discover(ros, dimension=3)
    node = ros.node
    inputs = endpoints(node.get_subscriber_names_and_types_by_node, node.get_subscriptions_info_by_topic)
    for heading, found in [("Inputs", inputs), ("Outputs", outputs(ros))]:
        assert {full_name(row[0]): (quoted(row[1])[0], row[2]) for row in table(heading)} == found
    services = {name: kind for name, (kind,) in node.get_service_names_and_types_by_node("cfgo", "/")}
    own = {name: kind for name, kind in services.items() if not kind.startswith(("rcl_", "type_description"))}
    listed = {full_name(row[0]): quoted(row[1])[0] for row in table("Services")}
    assert {name: kind for name, kind in listed.items() if find_spec(kind.split("/")[0])} == own

    for heading, kind in [
        ("Localization", Localization),
        ("The certificate", Certificate),
        ("Findings", Finding),
    ]:
        fields = [name for row in table(heading) for name in quoted(row[0])]
        assert sorted(fields) == sorted(kind.get_fields_and_field_types())
    namespaces = {marker.ns for marker in ros.latest("~/markers", MarkerArray).markers}
    assert {name for row in table("RViz") for name in quoted(row[0])} == namespaces


def test_the_reference_lists_exactly_the_diagnostics(ros: Ros) -> None:
    ros.start(state_dir="state")
    send(ros, "/odom", straight(3))
    ros.wait_for(lambda: ros.value("certificate", "status"), "a certificate")
    found = {
        re.sub(" /.*", " TOPIC", name): [entry.key for entry in each.values]
        for name, each in ros.statuses.items()
    }
    assert {quoted(row[0])[0]: quoted(row[1]) for row in table("Diagnostics")} == found


def test_the_bounds_are_those_of_the_source() -> None:
    source = (ROOT / "src" / "ros" / "bounds.rs").read_text()
    constants = dict(re.findall(r"const (\w+): \w+ = (?:Duration::from_secs\()?([\d_]+)\)?;", source))
    rows = [row for row in table("Bounds") if "<!--" in row[1]]
    assert len(rows) == len(constants) >= 6
    for _, bound, _ in rows:
        number, name = re.fullmatch(r"([\d,]+).*<!-- (\w+) -->", bound).groups()
        assert int(number.replace(",", "")) == int(constants[name]), name


def test_the_rviz_layout_names_what_the_node_publishes(ros: Ros) -> None:
    start_and_discover(ros)
    published = outputs(ros)
    displays = [display for display in layout()["Displays"] if "Topic" in display]
    assert {display["Class"] for display in displays} == set(RVIZ_TYPES)
    for display in displays:
        topic = display["Topic"]
        qos = f"{topic['Reliability Policy']}, {topic['Durability Policy']}".lower()
        assert published[f"/{topic['Value']}"] == (RVIZ_TYPES[display["Class"]], qos)
    screen = Screen(ros)
    screen.settle()
    assert not screen.frames[layout()["Global Options"]["Fixed Frame"]].any(), "it is the map frame"
    assert {view["Target Frame"] for view in layout()["Views"]["Saved"]} <= set(screen.frames)
