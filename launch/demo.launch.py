"""The flight nodes against the embedded vehicle. It needs neither PX4 nor Gazebo."""

from typing import Any

from gps_resilience.nodes.startup.launching import describe, simulation_arguments

DECLARED = {
    **simulation_arguments("field", "out/demo"),
    "speed": ("1.0", "At most this many times real time."),
    "use_sim_time": ("true", "Take the time from the embedded vehicle."),
}


def generate_launch_description() -> Any:
    return describe("demo", DECLARED)
