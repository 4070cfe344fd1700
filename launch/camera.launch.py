"""The tracker on a local camera that has no driver running: ros2 launch prdimp_ros camera.launch.py camera:=0

It takes the arguments of tracker.launch.py too.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    video = str(Path(__file__).with_name("video.launch.py"))  # the player reads a number as a camera's index
    return LaunchDescription(
        [
            DeclareLaunchArgument("camera", default_value="0", description="N of /dev/videoN"),
            IncludeLaunchDescription(video, launch_arguments=[("video", LaunchConfiguration("camera"))]),
        ]
    )
