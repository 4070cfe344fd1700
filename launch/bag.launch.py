"""The tracker on a recording: ros2 launch prdimp_ros bag.launch.py bag:=PATH image:=TOPIC

It takes the arguments of tracker.launch.py too, and ends with the bag. This plays in real time and may drop
images; `prdimp track BAG` drops none.
"""

import math
import os
from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import load_python_launch_file_as_module

from launch import LaunchContext, LaunchDescription

TRACKER = str(Path(__file__).with_name("tracker.launch.py"))


def number(context: LaunchContext, name: str) -> float:
    text = context.launch_configurations[name]
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ValueError(f"{name} must be a number that is not negative, not {text!r}")


def play_command(context: LaunchContext) -> list[str]:
    bag = os.path.abspath(os.path.expanduser(context.launch_configurations["bag"]))  # no shell expands bag:=~/x
    if not os.path.exists(bag):
        raise FileNotFoundError(f"bag: {bag} does not exist")
    rate, delay = number(context, "rate"), number(context, "delay")
    if not rate:
        raise ValueError("rate must be above 0")
    wait = ["--delay", str(delay)] if delay else []  # it refuses a delay of 0
    return ["ros2", "bag", "play", bag, "--rate", str(rate), *wait, "--clock"]


def check(context: LaunchContext) -> None:
    play_command(context)


def play(context: LaunchContext) -> list:
    end_launch = load_python_launch_file_as_module(TRACKER).end_launch
    return [ExecuteProcess(cmd=play_command(context), output="screen", on_exit=end_launch)]


def generate_launch_description() -> LaunchDescription:
    passed = {"use_sim_time": "true", "prdimp_source_arguments": "bag rate delay"}
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="a ROS 2 bag"),
            DeclareLaunchArgument("rate", default_value="1.0", description="speed of playing"),
            DeclareLaunchArgument("delay", default_value="15.0", description="seconds for the model to load"),
            OpaqueFunction(function=check),  # before anything has started
            IncludeLaunchDescription(TRACKER, launch_arguments=passed.items()),
            OpaqueFunction(function=play),  # after the tracker, whose DDS profile the player needs most
        ]
    )
