"""What each launch file starts, worked out from its arguments. `launching` runs this as a program of its own."""

import json
import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import NodeSpec, demo_nodes, file_values, flight_nodes, simulated_flight
from gps_resilience.px4.sensors.pad import confirmation_for_nodes
from gps_resilience.sim.firmware import gazebo
from gps_resilience.sim.firmware.setup import agent_command, find_build, px4_command, px4_environment
from gps_resilience.sim.firmware.sitl import sitl_is_running
from gps_resilience.sim.scenario import load_scenario
from gps_resilience.storage.user_files import fresh_state

AUTHORITY = ("control", "guard", "request_offboard", "arm")
SITL_LATENCY_S, ONBOARD_PORT = 0.03, 14540


class Arguments(dict[str, str]):
    def switch(self, name: str) -> bool:
        if (value := self[name].lower()) not in ("true", "false"):
            raise UserError(f"{name} must be true or false, got {self[name]!r}")
        return value == "true"

    def number(self, name: str, kind: type = int) -> Any:
        try:
            value = kind(self[name])
        except ValueError:
            value = -1
        if not value >= 0:
            raise UserError(f"{name} must be a{' whole' if kind is int else ''} number, 0 or more; got {self[name]!r}")
        return value


@dataclass(frozen=True)
class Recipe:
    nodes: list[NodeSpec]
    namespace: str
    together: bool = False  # all end when any does; on a real vehicle, the others must fly on
    environment: dict[str, str] = field(default_factory=dict)
    programs: dict[str, list[str]] = field(default_factory=dict)
    remappings: dict[str, str] = field(default_factory=dict)


def companion(arguments: Arguments) -> Recipe:
    # These come only from the command line, so that no file left on a vehicle can make it fly.
    values = {**file_values(arguments["params_file"]), **{name: arguments.switch(name) for name in AUTHORITY}}
    values["drill"] = arguments.get("drill", "none")
    nodes = flight_nodes(values, arguments.switch("use_sim_time"), arguments.switch("camera"))
    if (is_confirmed := arguments.switch("pad_confirmed")) and not values.get("takeoff_position"):
        raise UserError("pad_confirmed needs takeoff_position in the parameter file")
    return Recipe(nodes, arguments["namespace"], environment=confirmation_for_nodes() if is_confirmed else {})


def demo(arguments: Arguments) -> Recipe:
    seed, speed = arguments.number("seed"), arguments.number("speed", float)
    values, simulated_time = file_values(arguments["params_file"]), arguments.switch("use_sim_time")
    nodes = demo_nodes(
        arguments["scenario"], seed, speed, Path(arguments["out"]), values, simulated_time, arguments.switch("camera")
    )
    own = {**private_network(arguments.number("domain_id")), **fresh_state(Path(arguments["out"]) / "state")}
    own |= confirmation_for_nodes()  # only a scenario with `pad` has one to confirm
    # Each embedded vehicle has a clock of its own, in its namespace.
    return Recipe(nodes, arguments["namespace"], together=True, environment=own, remappings={"/clock": "clock"})


def sitl(arguments: Arguments) -> Recipe:
    instance, simulator, out = arguments.number("instance"), arguments["simulator"], Path(arguments["out"])
    if sitl_is_running(instance):
        raise UserError(f"PX4 instance {instance} is running already; stop it, or choose another with instance:=")
    namespace = arguments["namespace"].strip("/") or (f"px4_{instance}" if instance else "")
    domain, px4_build = arguments.number("domain_id"), find_build(arguments["px4_dir"])
    environment = {**private_network(domain), **px4_environment(simulator, instance, namespace, arguments["world"])}
    environment |= fresh_state(out / "state")
    simulated = {"gps_latency_s": SITL_LATENCY_S, "mavlink_url": f"udpin:127.0.0.1:{ONBOARD_PORT + instance}"}
    nodes = simulated_flight(
        NodeSpec("sitl_spoofer", {"simulator": simulator, "instance": instance, "world": arguments["world"]}),
        arguments["scenario"],
        arguments.number("seed"),
        out,
        {**simulated, **file_values(arguments["params_file"]), "control": arguments.switch("control")},
        arguments.switch("use_sim_time"),
        arguments.switch("camera"),
    )
    programs = {
        "agent": agent_command(arguments["agent"], instance),
        "px4": px4_command(px4_build, instance, out / "px4"),
    }
    if simulator == "gz":
        environment |= gazebo.environment(px4_build, domain, instance)
        programs = _gazebo_programs(arguments, environment) | programs
    return Recipe(nodes, namespace, together=True, environment=environment, programs=programs)


def _gazebo_programs(arguments: Arguments, variables: dict[str, str]) -> dict[str, list[str]]:
    """Nothing if another vehicle's launch has started this world already."""
    if gazebo.is_running(world := arguments["world"], variables):
        return {}
    wind_mps = load_scenario(arguments["scenario"]).drawn(arguments.number("seed")).wind
    server = ["gz", "sim", "-r", "-s", str(gazebo.write_world(world, variables, wind_mps, Path(arguments["out"])))]
    return {"gazebo": server} if arguments.switch("headless") else {"gazebo": server, "window": ["gz", "sim", "-g"]}


def main() -> int:
    """The name of a launch file, and its arguments as JSON, in; the recipe as JSON out."""
    name, arguments = sys.argv[1:]
    try:
        recipe = {"companion": companion, "demo": demo, "sitl": sitl}[name](Arguments(json.loads(arguments)))
    except (UserError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    print(json.dumps(asdict(recipe)))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
