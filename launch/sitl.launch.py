"""Your PX4 SITL build, the XRCE agent, the flight nodes and a simulated spoofer. It arms, flies and writes a report."""

import os
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess

from gps_resilience.errors import UserError
from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import NodeSpec, file_values, simulated_flight
from gps_resilience.nodes.startup.launching import (
    Arguments,
    describe,
    end_launch,
    node_actions,
    number,
    simulation_arguments,
    switch,
)
from gps_resilience.sim.firmware import gazebo
from gps_resilience.sim.firmware.setup import agent_command, find_build, px4_command, px4_environment
from gps_resilience.sim.firmware.sitl import sitl_is_running
from gps_resilience.sim.scenario import load_scenario

DECLARED = {
    **simulation_arguments("sitl-step", "out/sitl"),
    "px4_dir": (os.environ.get("PX4_DIR", ""), "Your PX4 checkout, with px4_sitl built. Default: $PX4_DIR."),
    "agent": ("MicroXRCEAgent", "The XRCE agent's command."),
    "simulator": ("gz", "gz for Gazebo, or sih for PX4's built-in simulator."),
    "world": ("default", "The Gazebo world."),
    "headless": ("false", "Run Gazebo without its window."),
    "control": ("true", "With false, the nodes only monitor, and you fly stock PX4 into the attack yourself."),
    "instance": ("0", "PX4's instance number, for several vehicles."),
    "use_sim_time": ("false", "Take the time from a /clock that you bridge yourself."),
}
# With no time limit, `timeout` passes a signal on to all that a program has started, such as PX4's start-up script.
AS_GROUP = ["timeout", "--kill-after=4", "0"]


def gazebo_programs(arguments: Arguments, variables: dict[str, str]) -> dict[str, list[str]]:
    """Nothing if another vehicle's launch has started this world already."""
    world, wind_mps = (
        arguments["world"],
        load_scenario(arguments["scenario"]).drawn(number(arguments, "seed", int)).wind,
    )
    if gazebo.is_running(world, variables):
        return {}
    server = ["gz", "sim", "-r", "-s", str(gazebo.write_world(world, variables, wind_mps, Path(arguments["out"])))]
    return {"gazebo": server} if switch(arguments, "headless") else {"gazebo": server, "window": ["gz", "sim", "-g"]}


def build(arguments: Arguments) -> list[Any]:
    instance, simulator, out = number(arguments, "instance", int), arguments["simulator"], Path(arguments["out"])
    if sitl_is_running(instance):
        raise UserError(f"PX4 instance {instance} is running already; stop it, or choose another with instance:=")
    namespace = arguments["namespace"].strip("/") or (f"px4_{instance}" if instance else "")
    domain, px4_build = number(arguments, "domain_id", int), find_build(arguments["px4_dir"])
    environment = {**private_network(domain), **px4_environment(simulator, instance, namespace, arguments["world"])}
    simulated = {"gps_latency_s": 0.03, "mavlink_url": f"udpin:127.0.0.1:{14540 + instance}"}
    specs = simulated_flight(
        NodeSpec("sitl_spoofer", {"simulator": simulator, "instance": instance, "world": arguments["world"]}),
        arguments["scenario"],
        number(arguments, "seed", int),
        out,
        {**simulated, **file_values(arguments["params_file"]), "control": switch(arguments, "control")},
        switch(arguments, "use_sim_time"),
    )
    programs = {
        "agent": agent_command(arguments["agent"], instance),
        "px4": px4_command(px4_build, instance, out / "px4"),
    }
    if simulator == "gz":
        environment |= gazebo.environment(px4_build, domain, instance)
        programs = gazebo_programs(arguments, environment) | programs
    return [
        *(
            ExecuteProcess(
                cmd=[*AS_GROUP, *command],
                name=name,
                additional_env=environment,
                output="screen",
                on_exit=None if name == "window" else end_launch(name),
            )
            for name, command in programs.items()
        ),
        *node_actions(specs, namespace, together=True, additional_env=environment),
    ]


def generate_launch_description() -> Any:
    return describe(DECLARED, build)
