"""The flight nodes against the embedded vehicle. It needs neither PX4 nor Gazebo."""

from pathlib import Path
from typing import Any

from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import demo_nodes, file_values
from gps_resilience.nodes.startup.launching import (
    Arguments,
    describe,
    node_actions,
    number,
    simulation_arguments,
    switch,
)

DECLARED = {
    **simulation_arguments("field", "out/demo"),
    "speed": ("1.0", "At most this many times real time."),
    "use_sim_time": ("true", "Take the time from the embedded vehicle."),
}


def build(arguments: Arguments) -> list[Any]:
    seed, speed = number(arguments, "seed", int), number(arguments, "speed", float)
    values, simulated_time = file_values(arguments["params_file"]), switch(arguments, "use_sim_time")
    specs = demo_nodes(arguments["scenario"], seed, speed, Path(arguments["out"]), values, simulated_time)
    network = private_network(number(arguments, "domain_id", int))
    # Each embedded vehicle has a clock of its own, in its namespace.
    return node_actions(
        specs, arguments["namespace"], together=True, additional_env=network, remappings=[("/clock", "clock")]
    )


def generate_launch_description() -> Any:
    return describe(DECLARED, build)
