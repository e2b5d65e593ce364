"""The flight nodes against the embedded vehicle. It needs neither PX4 nor Gazebo."""

from pathlib import Path
from typing import Any

from gps_resilience.nodes.graph import demo_nodes, file_values
from gps_resilience.nodes.launching import Arguments, describe, node_actions, number, switch
from gps_resilience.nodes.network import private_network

DECLARED = {
    "scenario": ("field", "A shipped name or a YAML file."),
    "seed": ("0", "Of the simulated noise."),
    "speed": ("1.0", "At most this many times real time."),
    "out": ("out/demo", "Where the report goes."),
    "use_sim_time": ("true", "Take the time from the embedded vehicle."),
    "domain_id": ("42", "ROS_DOMAIN_ID of the demo. It arms whatever it finds, so never use a real vehicle's."),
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
