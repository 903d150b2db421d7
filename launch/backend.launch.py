"""Starts the cfgo node and, on request, RViz and a bag."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

CONFIG = Path(get_package_share_directory("cfgo"), "config")
# Seconds between the player's start and its first message, in which it and the node find each other.
DISCOVERY_DELAY = "3"
TF_TOPICS = ["tf", "tf_static"]
# What the node publishes under its own name, and a bag may have recorded from an earlier run.
OUTPUTS = ["path", "markers", "landmarks", "certificate", "findings", "localization", "pose", "fix"]
OUTPUTS += ["view", "view/robots"]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        ("params_file", str(CONFIG / "backend.yaml"), "The node's parameters"),
        ("namespace", "", "The namespace of the node and of its relative topics"),
        ("namespaced_tf", "false", "Use the tf topics inside the namespace, as a namespaced Nav2 does"),
        ("use_sim_time", "", "Follow /clock. Unset, it is true with a bag, and else as in params_file"),
        ("rviz", "false", "Also start RViz, showing the map and its certificate"),
        ("bag", "", "A bag to play into the node with `ros2 bag play`"),
    ]
    declared = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    bag = existing_path(context, "bag")
    params_file = existing_path(context, "params_file")
    clock = clock_parameters(context, playing=bool(bag))
    namespace = LaunchConfiguration("namespace").perform(context)
    namespaced_tf = IfCondition(LaunchConfiguration("namespaced_tf")).evaluate(context)
    remappings = [(f"/{topic}", topic) for topic in TF_TOPICS if namespaced_tf]
    actions = [
        Node(
            package="cfgo",
            executable="backend",
            namespace=namespace,
            parameters=[params_file, *clock] if params_file else clock,
            remappings=remappings,
            output="screen",
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", str(CONFIG / "cfgo.rviz")],
            parameters=clock,
            remappings=remappings,
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]
    if bag:
        play = ["ros2", "bag", "play", bag, "--clock", "100", "--delay", DISCOVERY_DELAY]
        play += ["--remap", *player_remappings(namespace, namespaced_tf)]
        actions.append(ExecuteProcess(cmd=play, name="player", output="screen"))
    return actions


def player_remappings(namespace: str, namespaced_tf: bool) -> list[str]:
    """A bag must not compete with the node. Its transforms go through the node, which leaves out the recorded
    `map` to `odom`, and the outputs of an earlier run are set aside."""
    inside = f"/{namespace.strip('/')}".rstrip("/")
    node = f"{inside}/cfgo"
    homes = sorted({"", inside if namespaced_tf else ""})
    transforms = [f"{home}/{topic}:={node}/recorded/{topic}" for home in homes for topic in TF_TOPICS]
    return transforms + [f"{node}/{topic}:={node}/recorded/{topic}" for topic in OUTPUTS]


def existing_path(context: LaunchContext, argument: str) -> str:
    """Left to itself, launch would start the node without a parameter file whose name is misspelt."""
    text = LaunchConfiguration(argument).perform(context)
    path = Path(text).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{argument}:={text} does not exist")
    return str(path) if text else ""


def clock_parameters(context: LaunchContext, playing: bool) -> list[dict[str, bool]]:
    if LaunchConfiguration("use_sim_time").perform(context):
        return [{"use_sim_time": IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)}]
    return [{"use_sim_time": True}] if playing else []
