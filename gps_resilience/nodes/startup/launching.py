"""Turns a recipe into launch actions. Only the launch files import this.

`ros2 launch` runs on the system's Python, which lacks the libraries of the environment that the nodes were built in. So
nothing here imports them, and the recipe comes from a program that is installed beside the nodes.
"""

import json
import subprocess
from collections.abc import Callable
from typing import Any

from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from gps_resilience.errors import UserError

PACKAGE = "gps_resilience"
Declared = dict[str, tuple[str, str]]  # each argument's default and description
COMMON = {
    "namespace": ("", "The vehicle's namespace, as in /<namespace>/fmu/out/..."),
    "params_file": ("", "A parameter file; see docs/parameters.md."),
    "camera": ("false", "Navigate by a downward camera, on camera/image_raw and camera/camera_info."),
}
# With no time limit, `timeout` passes a signal on to all that a program has started, such as PX4's start-up script.
# The shell round it ends well when it was told to end, or launch would report that the program had died.
STOPPABLE = 'timeout --kill-after=4 0 "$@" & trap "kill $!; wait; exit 0" INT TERM; wait $!'
RESPAWN_S, REFUSED = 0.5, 2


def simulation_arguments(scenario: str, out: str) -> Declared:
    return {
        "scenario": (scenario, "A shipped name, a YAML file or a QGroundControl .plan."),
        "seed": ("0", "Of the simulated noise."),
        "out": (out, "Where the report goes."),
        "domain_id": ("42", "ROS_DOMAIN_ID of the flight. It arms whatever it finds, so never use a real vehicle's."),
    }


def describe(recipe_name: str, declared: Declared) -> LaunchDescription:
    declared = {**COMMON, **declared}

    def start(context: LaunchContext) -> list[Any]:
        program = ExecutableInPackage("recipes", PACKAGE).perform(context)
        given = json.dumps({name: context.launch_configurations[name] for name in declared})
        answer = subprocess.run([program, recipe_name, given], capture_output=True, text=True)
        if answer.returncode:
            raise UserError(answer.stderr.strip())
        recipe = json.loads(answer.stdout)
        programs = [_program(name, command, recipe) for name, command in recipe["programs"].items()]
        return programs + [_node(node["executable"], node["parameters"], recipe) for node in recipe["nodes"]]

    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in declared.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _end_launch(name: str) -> Callable[[Any, LaunchContext], list[Any]]:
    """For a process's `on_exit`. Only the recorder may end a flight well; an exception makes the launch exit with 1."""

    def ended(event: Any, context: LaunchContext) -> list[Any]:
        if context.is_shutdown or (name, event.returncode) == ("recorder", 0):
            return [] if context.is_shutdown else [Shutdown(reason="the flight is over")]
        raise UserError("the flight did not reach its goal" if name == "recorder" else f"{name} ended early; see above")

    return ended


def _end_if_refused(event: Any, context: LaunchContext) -> None:
    """A node that dies is started again, unless it has refused its settings."""
    if event.returncode == REFUSED and not context.is_shutdown:
        raise UserError("a node cannot start; see above")


def _program(name: str, command: list[str], recipe: dict[str, Any]) -> ExecuteProcess:
    return ExecuteProcess(
        cmd=["sh", "-c", STOPPABLE, name, *command],
        name=name,
        additional_env=recipe["environment"],
        output="screen",
        on_exit=None if name == "window" else _end_launch(name),
    )


def _node(executable: str, values: dict[str, Any], recipe: dict[str, Any]) -> Node:
    return Node(
        package=PACKAGE,
        executable=executable,
        namespace=recipe["namespace"] or None,
        # Left to itself, launch would read a text such as "1" or "" as YAML.
        parameters=[{k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in values.items()}],
        remappings=list(recipe["remappings"].items()),
        additional_env=recipe["environment"],
        output="screen",
        on_exit=_end_launch(executable) if recipe["together"] else _end_if_refused,
        respawn=not recipe["together"],
        respawn_delay=RESPAWN_S,
        sigterm_timeout="30",  # time to write the report, or to give EKF2 its GPS back
    )
