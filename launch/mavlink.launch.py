"""A MAVLink camera beside a running tracker: ros2 launch prdimp_ros mavlink.launch.py url:=udpout://127.0.0.1:14550"""

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

PARAMETERS = (
    "url",
    "system_id",
    "component_id",
    "claim_capture",
    "tracker",
    "target",
    "timeout",
    "target_frame",
    "geoid_height",
    "max_age",
    "follow_target",
    "follow_system_id",
)
TOPICS = ("fix",)
ARGUMENTS = {
    "namespace": ("", "namespace of the tracker"),
    "use_sim_time": ("", "true to follow /clock"),
    **{topic: (topic, f"the {topic} topic") for topic in TOPICS},
    **dict.fromkeys(PARAMETERS, ("", "the node's parameter; see docs/mavlink.md")),
}


def actions(context: LaunchContext) -> list:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    # As text: the node reads numbers and truth from that, and says what is wrong with a value.
    kinds = dict.fromkeys(PARAMETERS, str) | {"use_sim_time": bool}
    chosen = {name: ParameterValue(LaunchConfiguration(name), value_type=kinds[name]) for name in kinds if given[name]}
    camera = Node(
        package="prdimp_ros",
        executable="mavlink_node",
        namespace=given["namespace"],
        parameters=[chosen] if chosen else [],
        remappings=[(topic, given[topic]) for topic in TOPICS],
        output="screen",
        on_exit=pass_on_failure,
    )
    return [camera]


def pass_on_failure(exited: ProcessExited, context: LaunchContext) -> list:
    """Raising is the one way to give launch itself a failure status."""

    def fail(_: LaunchContext) -> None:
        raise RuntimeError(f"{exited.process_name} failed with status {exited.returncode}; its reason is above")

    return [OpaqueFunction(function=fail)] if exited.returncode and not context.is_shutdown else []


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
