"""Your PX4 SITL build, the XRCE agent, the flight nodes and a simulated spoofer. It arms, flies and writes a report."""

import os
from typing import Any

from gps_resilience.nodes.startup.launching import describe, simulation_arguments

DECLARED = {
    **simulation_arguments("sitl-step", "out/sitl"),
    "px4_dir": (os.environ.get("PX4_DIR", ""), "Your PX4 checkout, with px4_sitl built. Default: $PX4_DIR."),
    "agent": ("MicroXRCEAgent", "The XRCE agent's command."),
    "simulator": ("gz", "gz for Gazebo, or sih for PX4's built-in simulator."),
    "world": ("default", "The Gazebo world."),
    "headless": ("false", "Run Gazebo without its window."),
    "control": ("true", "With false, the nodes only monitor, while stock PX4 flies the scenario's plan."),
    "instance": ("0", "PX4's instance number, for several vehicles."),
    "use_sim_time": ("false", "Take the time from a /clock that you bridge yourself."),
}


def generate_launch_description() -> Any:
    return describe("sitl", DECLARED)
