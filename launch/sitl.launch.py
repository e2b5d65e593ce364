"""Your PX4 SITL build, the XRCE agent, the flight nodes and a simulated spoofer. It arms, flies and writes a report."""

import os
from pathlib import Path
from typing import Any

from launch.actions import ExecuteProcess, Shutdown

from gps_resilience.errors import UserError
from gps_resilience.nodes.graph import NodeSpec, file_values, simulated_flight
from gps_resilience.nodes.launching import Arguments, describe, node_actions, number, simulation_arguments, switch
from gps_resilience.nodes.network import private_network
from gps_resilience.sim.sitl import sitl_is_running
from gps_resilience.sim.sitl_setup import agent_command, px4_command, px4_environment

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
SIH_NOISE_SCALE = 3.0  # SIH's gyro is so noisy that EKF2's tilt wanders by 2 to 3 degrees


def build(arguments: Arguments) -> list[Any]:
    instance, simulator, out = number(arguments, "instance", int), arguments["simulator"], Path(arguments["out"])
    if sitl_is_running(instance):
        raise UserError(f"PX4 instance {instance} is running already; stop it, or choose another with instance:=")
    namespace = arguments["namespace"].strip("/") or (f"px4_{instance}" if instance else "")
    network = private_network(number(arguments, "domain_id", int))
    environment = {
        **network,
        **px4_environment(simulator, instance, namespace, arguments["world"], switch(arguments, "headless")),
    }
    simulated = {"gps_latency_s": 0.03, "mavlink_url": f"udpin:127.0.0.1:{14540 + instance}"}
    if simulator == "sih":
        simulated["imu_noise_scale"] = SIH_NOISE_SCALE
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
        "px4": px4_command(arguments["px4_dir"], instance, out / "px4"),
    }
    return [
        *(
            ExecuteProcess(
                cmd=command,
                name=name,
                additional_env=environment,
                output="screen",
                on_exit=[Shutdown(reason=f"{name} ended")],
            )
            for name, command in programs.items()
        ),
        *node_actions(specs, namespace, together=True, additional_env=environment),
    ]


def generate_launch_description() -> Any:
    return describe(DECLARED, build)
