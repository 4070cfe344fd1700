"""The tracker on a video file: ros2 launch prdimp_ros video.launch.py video:=FILE initial_box:=X,Y,W,H

It takes the arguments of tracker.launch.py too, and ends with the video.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    player = Node(
        package="prdimp_ros",
        executable="player_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[
            {
                "source": ParameterValue(LaunchConfiguration("video"), value_type=str),
                "loop": ParameterValue(LaunchConfiguration("loop"), value_type=bool),
                "frame_id": ParameterValue(LaunchConfiguration("frame_id"), value_type=str),
                "field_of_view": ParameterValue(LaunchConfiguration("field_of_view"), value_type=float),
                "subscribers": ParameterValue(LaunchConfiguration("subscribers"), value_type=int),
            }
        ],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in ("image", "camera_info")],
        output="screen",
        on_exit=Shutdown(),
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("video", description="a video file or a folder of images"),
            DeclareLaunchArgument("loop", default_value="false", description="true to play it for ever"),
            DeclareLaunchArgument("field_of_view", default_value="0", description="degrees, for camera_info"),
            DeclareLaunchArgument("subscribers", default_value="1", description="how many to wait for"),
            IncludeLaunchDescription(str(Path(__file__).with_name("tracker.launch.py"))),
            player,
        ]
    )
