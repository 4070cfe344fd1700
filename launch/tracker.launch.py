"""The tracker on a camera that is already running: ros2 launch prdimp_ros tracker.launch.py image:=TOPIC"""

import os
from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetEnvironmentVariable
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

CONFIG = Path(__file__).absolute().parents[1] / "config"
# Each of these overrides the parameter file only if it is given.
PARAMETERS = {
    "model": (str, "lite, or the path of a model file"),
    "device": (str, "auto, cpu, cuda or cuda:N"),
    "compressed": (bool, "true if the image topic carries CompressedImage"),
    "initial_box": (str, "x,y,w,h in pixels, to start on the first image"),
    "target_height": (float, "metres, for a pose without depth"),
    "use_sim_time": (bool, "true to follow /clock"),
}
TOPICS = ("image", "camera_info", "depth", "detector")
ARGUMENTS = {
    "namespace": ("", "namespace of the nodes"),
    "params_file": (str(CONFIG / "tracker.yaml"), "YAML file of parameters"),
    "rviz": ("false", "true to open RViz"),
    "frame_id": ("camera", "the images' frame, which RViz is fixed to"),
    **{topic: (topic, f"the {topic} topic") for topic in TOPICS},
    **{name: ("", meaning) for name, (_, meaning) in PARAMETERS.items()},
}


def actions(context: LaunchContext) -> list:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    params_file = Path(given["params_file"]).expanduser()
    if not params_file.is_file():  # launch_ros would go on without it
        raise FileNotFoundError(f"params_file: {params_file} is not a file")
    overrides = {
        name: ParameterValue(LaunchConfiguration(name), value_type=kind)
        for name, (kind, _) in PARAMETERS.items()
        if given[name]
    }
    tracker = Node(
        package="prdimp_ros",
        executable="tracker_node",
        name="prdimp",
        namespace=given["namespace"],
        parameters=[params_file, *([overrides] if overrides else [])],
        remappings=[(topic, given[topic]) for topic in TOPICS],
        output="screen",
    )
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["-d", str(CONFIG / "tracker.rviz"), "-f", given["frame_id"]],
        parameters=[{"use_sim_time": overrides.get("use_sim_time", False)}],
        condition=IfCondition(given["rviz"]),
    )
    return [*dds_profile(), tracker, rviz]


def dds_profile() -> list:
    """Ours, unless the user has one, or has confined ROS to this machine: ours listens on every interface."""
    chosen = os.environ.get("FASTRTPS_DEFAULT_PROFILES_FILE") or os.environ.get("FASTDDS_DEFAULT_PROFILES_FILE")
    confined = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") in ("LOCALHOST", "OFF")
    if chosen or confined or os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return []
    return [SetEnvironmentVariable("FASTRTPS_DEFAULT_PROFILES_FILE", str(CONFIG / "fastdds.xml"))]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
