"""docs/node.md and the RViz layout, held against the running node and its source."""

import re
from pathlib import Path

import yaml
from cfgo.msg import Certificate
from robot import landmarks, send, straight
from visualization_msgs.msg import MarkerArray

from live import backend

ROOT = Path(__file__).resolve().parents[2]
RVIZ_TYPES = {
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
    "rviz_default_plugins/PoseWithCovariance": "geometry_msgs/msg/PoseWithCovarianceStamped",
}


def table(heading):
    """The rows of the first table under a heading of docs/node.md, as lists of cells."""
    section = (ROOT / "docs" / "node.md").read_text().split(f"# {heading}\n")[1]
    rows = re.search(r"(^\|.*\n)+", section, re.MULTILINE).group().splitlines()[2:]
    return [[cell.strip() for cell in row.strip("|").split("|")] for row in rows]


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


def full_name(cell):
    name = quoted(cell)[0].replace("~", "/cfgo")
    return name if name.startswith("/") else f"/{name}"


def words(*policies):
    return ", ".join(policy.name.lower().replace("_", " ") for policy in policies)


def endpoints(names_by_node, info_by_topic):
    """The node's topics of one direction: `{name: (type, "reliability, durability")}`."""
    return {
        topic: (info.topic_type, words(info.qos_profile.reliability, info.qos_profile.durability))
        for topic, _ in names_by_node("cfgo", "/")
        for info in info_by_topic(topic)
        if info.node_name == "cfgo" and topic != "/rosout"
    }


def outputs(ros):
    return endpoints(ros.node.get_publisher_names_and_types_by_node, ros.node.get_publishers_info_by_topic)


def start_and_discover(ros):
    ros.start()
    ros.wait_for(lambda: "cfgo" in ros.node.get_node_names(), "the node to be discovered")
    send(ros, "/odom", straight(3))
    send(ros, "/landmarks", [landmarks(101, {"tag": (1, 1)})])
    ros.final_certificate()


def test_the_reference_lists_exactly_what_the_node_offers(ros):
    start_and_discover(ros)
    node = ros.node
    inputs = endpoints(node.get_subscriber_names_and_types_by_node, node.get_subscriptions_info_by_topic)
    for heading, found in [("Inputs", inputs), ("Outputs", outputs(ros))]:
        assert {full_name(row[0]): (quoted(row[1])[0], row[2]) for row in table(heading)} == found
    services = {name: kind for name, (kind,) in node.get_service_names_and_types_by_node("cfgo", "/")}
    own = {name: kind for name, kind in services.items() if not kind.startswith(("rcl_", "type_description"))}
    assert {full_name(row[0]): quoted(row[1])[0] for row in table("Services")} == own

    fields = [name for row in table("The certificate") for name in quoted(row[0])]
    assert sorted(fields) == sorted(Certificate.get_fields_and_field_types())
    namespaces = {marker.ns for marker in ros.latest("~/markers", MarkerArray).markers}
    assert {quoted(row[0])[0] for row in table("Markers")} == namespaces


def test_the_reference_lists_exactly_the_diagnostics(ros):
    ros.start(state_dir="state")
    send(ros, "/odom", straight(3))
    ros.wait_for(lambda: ros.value("certificate", "status"), "a certificate")
    found = {
        re.sub(" /.*", " TOPIC", name): [entry.key for entry in each.values]
        for name, each in ros.statuses.items()
    }
    assert {quoted(row[0])[0]: quoted(row[1]) for row in table("Diagnostics")} == found


def test_the_bounds_are_those_of_the_source():
    source = "".join(path.read_text() for path in (ROOT / "src" / "ros").glob("*.rs"))
    constants = dict(re.findall(r"const (\w+): \w+ = (?:Duration::from_secs\()?([\d_]+)\)?;", source))
    rows = [row for row in table("Bounds") if "<!--" in row[1]]
    assert len(rows) >= 6
    for _, bound, _ in rows:
        number, name = re.fullmatch(r"([\d,]+).*<!-- (\w+) -->", bound).groups()
        assert int(number.replace(",", "")) == int(constants[name]), name


def test_the_rviz_layout_names_what_the_node_publishes(ros):
    start_and_discover(ros)
    published = outputs(ros)
    layout = yaml.safe_load(backend.config("cfgo.rviz").read_text())["Visualization Manager"]
    displays = [display for display in layout["Displays"] if "Topic" in display]
    assert {display["Class"] for display in displays} == set(RVIZ_TYPES)
    for display in displays:
        topic = display["Topic"]
        qos = f"{topic['Reliability Policy']}, {topic['Durability Policy']}".lower()
        assert published[f"/{topic['Value']}"] == (RVIZ_TYPES[display["Class"]], qos)
    assert layout["Global Options"]["Fixed Frame"] == ros.latest("~/certificate", Certificate).header.frame_id
