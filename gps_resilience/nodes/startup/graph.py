"""Which nodes run, with which parameters. The launch files and the demo both start from this."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters, checked
from gps_resilience.sim.embedded.mavlink_port import free_port
from gps_resilience.sim.mishaps import Links, Px4Settings
from gps_resilience.sim.physics.orthophoto import write_map
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.vision.maps.site_map import SiteMap
from gps_resilience.vision.opencv import NO_OPENCV

FLIGHT_NODES = ("px4_sensors", "estimator", "tracker", "escape", "mode_switch")
CAMERA, RECEIVER = "camera", "receiver"


@dataclass(frozen=True)
class NodeSpec:
    executable: str
    parameters: dict[str, Any]

    @property
    def module(self) -> str:
        folder = "flight" if self.executable in (*FLIGHT_NODES, CAMERA, RECEIVER) else "simulated"
        return f"gps_resilience.nodes.{folder}.{self.executable}"


def flight_nodes(values: dict[str, Any], use_sim_time: bool, camera: bool = False) -> list[NodeSpec]:
    """Checks the parameters once, before anything starts."""
    parameters = checked(Parameters, values, "parameters")
    typed = {name: getattr(parameters, name) for name in values if getattr(parameters, name) != []}
    if parameters.map_file:
        typed["map_file"], camera = str(Path(parameters.map_file).expanduser().absolute()), True
        SiteMap(Path(typed["map_file"]))
    if camera and importlib.util.find_spec("cv2") is None:
        raise UserError(NO_OPENCV)
    names = FLIGHT_NODES + (CAMERA,) * camera + (RECEIVER,) * bool(parameters.receiver_port)
    return [NodeSpec(name, {**typed, "use_sim_time": use_sim_time}) for name in names]


def file_values(path: str) -> dict[str, Any]:
    return read_parameter_values(Path(path) if path else None)


def _refuse_what_is_not_simulated(scenario: Scenario, name: str, is_embedded: bool) -> None:
    """A rehearsal that left a mishap out would pass for one that survived it."""
    left_out: list[str] = [each.kind for each in scenario.mishaps if not is_embedded or each.kind in ("crash", "stall")]
    if not is_embedded:
        left_out += ["links"] * (scenario.links != Links()) + ["px4"] * (scenario.px4 != Px4Settings())
        left_out += ["map"] * scenario.map + ["pad"] * scenario.pad
    if left_out:
        raise UserError(f"{name}: this simulator cannot fly `{left_out[0]}`; use `gps-resilience simulate`")


def simulated_flight(
    simulator: NodeSpec,
    scenario_name: str,
    seed: int,
    out: Path,
    values: dict[str, Any],
    use_sim_time: bool,
    camera: bool = False,
) -> list[NodeSpec]:
    """The recorder comes last, and the flight is over when it ends. Only it and the simulator know the scenario."""
    scenario = load_scenario(scenario_name).drawn(seed)
    _refuse_what_is_not_simulated(scenario, scenario_name, simulator.executable == "embedded_vehicle")
    shared = {"scenario": scenario_name, "seed": seed}
    authority = dict.fromkeys(("control", "request_offboard", "arm"), values.get("control", True))
    if scenario.has_mission:
        authority |= {"guard": authority["control"], "request_offboard": False, "arm": False}
    # A simulated flight must not push the record of a real one out.
    values = {**values, "record_dir": str(out.absolute() / "flights"), "gps_source": "px4", "receiver_port": ""}
    values["takeoff_position"] = []  # the simulator is not at the user's site
    shared_clock = use_sim_time and simulator.executable == "embedded_vehicle"
    return [
        NodeSpec(simulator.executable, {**shared, **simulator.parameters}),
        *flight_nodes({**values, **scenario.flight_values(), **authority}, use_sim_time, camera),
        NodeSpec("recorder", {**shared, "out": str(out.absolute()), "shared_clock": shared_clock}),
    ]


def demo_nodes(
    scenario: str,
    seed: int,
    speed: float,
    out: Path,
    values: dict[str, Any],
    use_sim_time: bool = True,
    camera: bool = False,
    is_recorded: bool = True,
) -> list[NodeSpec]:
    flown = load_scenario(scenario)
    port, camera = free_port() if flown.has_mission or flown.flow or flown.mishaps else 0, camera or flown.camera
    values = {**values, "mavlink_url": f"udpin:127.0.0.1:{port}" if port else ""}  # never a real vehicle's
    values["map_file"] = str(write_map(out / "map.tif", flown.drawn(seed), seed)) if flown.map else ""
    settings = {"speed": speed, "mavlink_port": port, "camera": camera, "awaits_recorder": is_recorded}
    nodes = simulated_flight(NodeSpec("embedded_vehicle", settings), scenario, seed, out, values, use_sim_time, camera)
    return nodes if is_recorded else nodes[:-1]
