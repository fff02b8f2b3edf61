"""The graph as a `ros2 launch` description."""

from __future__ import annotations

import atexit

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from mirror_recon.errors import BadInputError
from mirror_recon.ros.launch.graph import ARGUMENTS, NodeSpec, describe
from mirror_recon.ros.launch.state import LaunchState


def launch_description(cell: str) -> LaunchDescription:
    """One of `graph.CELLS`, with each of `graph.ARGUMENTS` as a launch argument, and RViz if asked for."""

    def nodes(context: LaunchContext) -> list[Node]:
        given = {name: text for name in ARGUMENTS if (text := LaunchConfiguration(name).perform(context))}
        specs, state = describe(cell, given), LaunchState()
        atexit.register(state.remove)
        capture = describe(cell, given | {"only": "capture"})[0]
        rviz = Node(
            package="rviz2",
            executable="rviz2",
            arguments=["-d", str(state.rviz_config(capture.namespace, capture.parameters.get("tf_prefix", "")))],
            condition=IfCondition(LaunchConfiguration("rviz")),
        )
        return [*(_node(spec, state) for spec in specs), rviz]

    arguments = [
        DeclareLaunchArgument(name, default_value="", description=setting.description)
        for name, setting in ARGUMENTS.items()
    ]
    arguments.append(DeclareLaunchArgument("rviz", default_value="false", description="Start RViz."))
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def _node(spec: NodeSpec, state: LaunchState) -> Node:
    # Without a type, launch would read a text such as "1" or "off" as YAML.
    parameters = {
        name: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for name, value in spec.parameters.items()
    }
    return Node(
        package="mirror_recon",
        executable=spec.name,
        name=spec.name,
        namespace=spec.namespace,
        parameters=[parameters],
        remappings=spec.remappings,
        additional_env=state.environment(),
        output="screen",
        respawn=True,
        respawn_delay=1.0,
        on_exit=_stop_if_refused,
    )


def _stop_if_refused(event: ProcessExited, _: LaunchContext) -> list[Shutdown]:
    """A node that refused its parameters would do so again at every restart."""
    refused = event.returncode == BadInputError.exit_status
    return [Shutdown(reason=f"{event.process_name} cannot run. Its own message says why.")] if refused else []
