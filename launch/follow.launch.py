"""The tracker and the example follower on a robot: ros2 launch prdimp_ros follow.launch.py image:=TOPIC web:=true

The robot moves as soon as it has a target. This takes the arguments of tracker.launch.py too.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import load_python_launch_file_as_module
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

TRACKER = str(Path(__file__).with_name("tracker.launch.py"))
TOPICS = {"odom": "the robot's own Odometry, in target_frame", "cmd_vel": "where the robot takes its velocity"}
# The follower's parameters, which are arguments of the same name.
FOLLOWING = {
    "distance": "metres over the ground to keep from the target",
    "holonomic": "true if the robot can move sideways",
    "stamped": "true for TwistStamped instead of Twist",
    "gain": "speed for each metre of error, in 1/s",
    "turn_gain": "yaw rate for each radian of error, in 1/s",
    "max_speed": "metres a second toward the target",
    "max_retreat": "metres a second away from it",
    "max_turn_rate": "radians a second",
    "smoothing": "seconds over which the target's velocity is averaged",
    "patience": "seconds for which it follows the course of an unseen target",
    "timeout": "seconds without either odometry before it stops",
    "max_age": "most seconds between the target's stamp and the clock; 0 is any",
}


def follower(context: LaunchContext) -> list:
    kinds = dict.fromkeys(FOLLOWING, str) | {"use_sim_time": bool}
    given = {name: kind for name, kind in kinds.items() if LaunchConfiguration(name).perform(context)}
    values = {name: ParameterValue(LaunchConfiguration(name), value_type=kind) for name, kind in given.items()}
    node = Node(
        package="prdimp_ros",
        executable="follower_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[values] if values else [],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in TOPICS],
        output="screen",
        on_exit=load_python_launch_file_as_module(TRACKER).end_launch,
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    passed = {"prdimp_source_arguments": " ".join([*TOPICS, *FOLLOWING])}
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "target_frame", default_value="odom", description="the frame of the robot's odometry"
            ),
            *(DeclareLaunchArgument(name, default_value=name, description=about) for name, about in TOPICS.items()),
            *(DeclareLaunchArgument(name, default_value="", description=about) for name, about in FOLLOWING.items()),
            IncludeLaunchDescription(TRACKER, launch_arguments=passed.items()),
            OpaqueFunction(function=follower),
        ]
    )
