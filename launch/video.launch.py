"""The tracker on a video file: ros2 launch prdimp_ros video.launch.py video:=FILE initial_box:=X,Y,W,H

It takes the arguments of tracker.launch.py too, and ends with the video.
"""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import load_python_launch_file_as_module
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription

TRACKER = str(Path(__file__).with_name("tracker.launch.py"))
# The player's parameters that are arguments of the same name, with their defaults and meanings.
PLAYING = {
    "loop": ("false", "true to play it for ever"),
    "field_of_view": ("0", "degrees, for camera_info"),
    "subscribers": ("1", "how many to wait for"),
    "rate": ("0", "images a second; 0 is the file's own rate"),
    "scale": ("1", "factor by which images are resized"),
    "apply_exif": ("false", "true to turn image files as their EXIF orientation says"),
}


def generate_launch_description() -> LaunchDescription:
    arguments = {"source": "video", **{name: name for name in ("frame_id", *PLAYING)}}
    player = Node(
        package="prdimp_ros",
        executable="player_node",
        namespace=LaunchConfiguration("namespace"),
        parameters=[{name: ParameterValue(LaunchConfiguration(a), value_type=str) for name, a in arguments.items()}],
        remappings=[(topic, LaunchConfiguration(topic)) for topic in ("image", "camera_info")],
        output="screen",
        on_exit=load_python_launch_file_as_module(TRACKER).end_launch,
    )
    passed = {"prdimp_source_arguments": " ".join(["video", "camera", *PLAYING])}
    return LaunchDescription(
        [
            DeclareLaunchArgument("video", description="a video file, a folder of images or a stream's URL"),
            *(DeclareLaunchArgument(name, default_value=d, description=about) for name, (d, about) in PLAYING.items()),
            IncludeLaunchDescription(TRACKER, launch_arguments=passed.items()),
            player,
        ]
    )
