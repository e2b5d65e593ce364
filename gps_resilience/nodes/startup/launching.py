"""Turns the graph into launch actions. Only the launch files import this."""

from collections.abc import Callable
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from gps_resilience.errors import UserError
from gps_resilience.nodes.startup.graph import NodeSpec

Arguments = dict[str, str]
COMMON = {
    "namespace": ("", "The vehicle's namespace, as in /<namespace>/fmu/out/..."),
    "params_file": ("", "A parameter file; see docs/parameters.md."),
}


def simulation_arguments(scenario: str, out: str) -> dict[str, tuple[str, str]]:
    return {
        "scenario": (scenario, "A shipped name, a YAML file or a QGroundControl .plan."),
        "seed": ("0", "Of the simulated noise."),
        "out": (out, "Where the report goes."),
        "domain_id": ("42", "ROS_DOMAIN_ID of the flight. It arms whatever it finds, so never use a real vehicle's."),
    }


def describe(declared: dict[str, tuple[str, str]], build: Callable[[Arguments], list[Any]]) -> LaunchDescription:
    """`declared` gives each argument's default and description."""
    declared = {**COMMON, **declared}

    def start(context: LaunchContext) -> list[Any]:
        return build({name: context.launch_configurations[name] for name in declared})

    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in declared.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def switch(arguments: Arguments, name: str) -> bool:
    if (value := arguments[name].lower()) not in ("true", "false"):
        raise UserError(f"{name} must be true or false, got {arguments[name]!r}")
    return value == "true"


def number(arguments: Arguments, name: str, kind: type) -> Any:
    try:
        value = kind(arguments[name])
    except ValueError:
        value = -1
    if not value >= 0:
        raise UserError(f"{name} must be a{' whole' if kind is int else ''} number, 0 or more; got {arguments[name]!r}")
    return value


def end_launch(name: str) -> Callable[[Any, LaunchContext], list[Any]]:
    """For a process's `on_exit`. Only the recorder may end a flight well; an exception makes the launch exit with 1."""

    def ended(event: Any, context: LaunchContext) -> list[Any]:
        if context.is_shutdown or (name, event.returncode) == ("recorder", 0):
            return [] if context.is_shutdown else [Shutdown(reason="the flight is over")]
        raise UserError("the flight did not reach its goal" if name == "recorder" else f"{name} ended early; see above")

    return ended


def node_actions(specs: list[NodeSpec], namespace: str, together: bool = False, **options: Any) -> list[Any]:
    """With `together`, all end when any does. On a real vehicle, the others must fly on."""
    return [
        Node(
            package="gps_resilience",
            executable=spec.executable,
            namespace=namespace or None,
            # Left to itself, launch would read a text such as "1" or "" as YAML.
            parameters=[
                {k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in spec.parameters.items()}
            ],
            output="screen",
            on_exit=end_launch(spec.executable) if together else None,
            sigterm_timeout="30",  # time to write the report, or to give EKF2 its GPS back
            **options,
        )
        for spec in specs
    ]
