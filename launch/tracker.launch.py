"""The tracker on a camera that is already running: ros2 launch prdimp_ros tracker.launch.py image:=TOPIC

This runs under the system's Python, which may not be able to import prdimp_ros.
"""

import os
import sys
from pathlib import Path

import yaml
from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetEnvironmentVariable, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

HERE = Path(__file__).absolute().parent
CONFIG = HERE.parent / "config"
# Each of these overrides the parameter file only if it is given.
PARAMETERS = yaml.safe_load((CONFIG / "tracker.yaml").read_bytes())["/**/prdimp"]["ros__parameters"]
TOPICS = ("image", "camera_info", "depth", "imu", "detector")
TF_TOPICS = ("tf", "tf_static")
ARGUMENTS = {
    "namespace": ("", "namespace of the nodes"),
    "params_file": (str(CONFIG / "tracker.yaml"), "YAML file of parameters"),
    "rviz": ("false", "true to open RViz"),
    "web": ("false", "true to serve the page, on which you drag a box"),
    "web_address": ("127.0.0.1", "where the page listens"),
    "web_port": ("0", "its port; 0 is 8642, or any if that is taken"),
    "frame_id": ("camera", "the images' frame, which RViz is fixed to"),
    "use_sim_time": ("", "true to follow /clock"),
    **{topic: (topic, f"the {topic} topic") for topic in TOPICS},
    **{topic: (f"/{topic}", f"the /{topic} topic") for topic in TF_TOPICS},
    **{name: ("", f"the node's parameter; {default!r} unless set") for name, default in PARAMETERS.items()},
}
LAUNCH_OWN = ("launch-prefix", "launch-prefix-filter", "emulate_tty", "sigterm_timeout", "sigkill_timeout")
PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # Fast DDS 2, and 3


def actions(context: LaunchContext) -> list:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    params_file = Path(os.path.expanduser(given["params_file"]))
    if not params_file.is_file():  # launch_ros would go on without it
        raise FileNotFoundError(f"params_file: {params_file} is not a file")
    # As text: the node reads numbers and truth from that, and says what is wrong with a value.
    kinds = {name: str for name in PARAMETERS if given[name]} | dict.fromkeys(other_arguments(context), str)
    if given["use_sim_time"]:
        kinds["use_sim_time"] = bool
    overrides = {name: ParameterValue(LaunchConfiguration(name), value_type=kind) for name, kind in kinds.items()}
    tf_remappings = [(f"/{topic}", given[topic]) for topic in TF_TOPICS]
    tracker = Node(
        package="prdimp_ros",
        executable="tracker_node",
        name="prdimp",
        namespace=given["namespace"],
        parameters=[params_file, *([overrides] if overrides else [])],
        remappings=[*((topic, given[topic]) for topic in TOPICS), *tf_remappings],
        output="screen",
        on_exit=end_launch,
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "tracker.rviz"), "-f", given["frame_id"]],
        parameters=[{"use_sim_time": overrides.get("use_sim_time", False)}],
        remappings=tf_remappings,
        condition=IfCondition(given["rviz"]),
    )
    listening = {
        name: ParameterValue(LaunchConfiguration(f"web_{name}"), value_type=str) for name in ("address", "port")
    }
    web = Node(
        package="prdimp_ros",
        executable="web_node",
        namespace=given["namespace"],
        parameters=[listening],
        remappings=[("image", given["image"])],
        output="screen",
        condition=IfCondition(given["web"]),
    )
    return [*dds_profile(), tracker, web, rviz]


def other_arguments(context: LaunchContext) -> list[str]:
    """Tracker settings, and misspelt names for the node to warn of. Under another package's file they are its own."""
    if not any(word == "prdimp_ros" or Path(word).absolute().parent == HERE for word in sys.argv[1:]):
        return []
    taken = (*ARGUMENTS, *LAUNCH_OWN, *context.launch_configurations.get("prdimp_source_arguments", "").split())
    typed = [word.partition(":=")[0] for word in context.argv if ":=" in word]
    return [name for name in typed if name not in taken]


def end_launch(exited: ProcessExited, context: LaunchContext) -> list:
    """Stop everything else. Raising is the one way to give launch itself a failure status."""

    def fail(_: LaunchContext) -> None:
        raise RuntimeError(f"{exited.process_name} failed with status {exited.returncode}; its reason is above")

    if context.is_shutdown:
        return []
    return [OpaqueFunction(function=fail) if exited.returncode else Shutdown(reason=f"{exited.process_name} ended")]


def dds_profile() -> list:
    """Ours, unless the user has one. It only enlarges buffers, so it reaches no further than ROS would."""
    if any(os.environ.get(name) for name in PROFILE_VARIABLES):
        return []
    return [SetEnvironmentVariable(name, str(CONFIG / "fastdds.xml")) for name in PROFILE_VARIABLES]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
