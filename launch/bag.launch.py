"""The tracker on a recording: ros2 launch prdimp_ros bag.launch.py bag:=PATH image:=TOPIC

It takes the arguments of tracker.launch.py too, and ends with the bag. This plays in real time and may drop
images; `prdimp track BAG` drops none.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    bag, rate, delay = (LaunchConfiguration(name) for name in ("bag", "rate", "delay"))
    tracker = str(Path(__file__).with_name("tracker.launch.py"))
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="a ROS 2 bag"),
            DeclareLaunchArgument("rate", default_value="1.0", description="speed of playing"),
            DeclareLaunchArgument("delay", default_value="15.0", description="seconds for the model to load"),
            IncludeLaunchDescription(tracker, launch_arguments=[("use_sim_time", "true")]),
            ExecuteProcess(
                cmd=["ros2", "bag", "play", bag, "--rate", rate, "--delay", delay, "--clock"],
                output="screen",
                on_exit=Shutdown(),
            ),
        ]
    )
