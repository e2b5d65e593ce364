"""Measures the flight nodes as processes: reaction time, CPU and memory."""

import json
import math
import os
import tempfile
import time
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gps_resilience.errors import UserError
from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import FLIGHT_NODES, demo_nodes
from gps_resilience.px4.flight_plan import TAKEOFF, WAYPOINT
from gps_resilience.sim.scenario import ORIGIN
from gps_resilience.tools.commands.demo import require_ros
from gps_resilience.tools.ros.processes import NodeProcesses

SPACING_S = 5.5  # to be under way again: an alarm in a hover leads to no escape
REST_S, GUARDING_S = 8.0, 30.0
LEG_M, HEIGHT_M, ABOVE_HOME = 500.0, 10.0, 3


def measure_nodes(flight_minutes: float, attacks: int) -> dict[str, Any]:
    require_ros().require_control()
    with tempfile.TemporaryDirectory() as folder:
        figures = _in_real_time(Path(folder), attacks) | _guarding(Path(folder))
        return figures | (_long_flight(Path(folder), flight_minutes) if flight_minutes else {})


def _start(nodes: NodeProcesses, folder: Path, scenario: dict[str, Any], speed: float) -> None:
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    nodes.start(*demo_nodes(str(folder / "scenario.yaml"), 0, speed, folder, {}, speed != 1, is_recorded=False))


def _straight_plan(folder: Path, length_m: float) -> str:
    """A QGroundControl plan that leads east."""
    home = [ORIGIN.latitude_deg, ORIGIN.longitude_deg, ORIGIN.height_m]
    items = [
        {
            "type": "SimpleItem",
            "command": WAYPOINT if east_m else TAKEOFF,
            "frame": ABOVE_HOME,
            "params": [0, 0, 0, None, *ORIGIN.to_geodetic(complex(east_m)), HEIGHT_M],
        }
        for east_m in np.linspace(0, length_m, math.ceil(length_m / LEG_M) + 1)
    ]
    (path := folder / "east.plan").write_text(json.dumps({"mission": {"plannedHomePosition": home, "items": items}}))
    return str(path)


def _usage(nodes: NodeProcesses) -> tuple[float, float]:
    """CPU seconds and megabytes of the flight nodes and the safety monitor. Shared pages are split (PSS)."""
    pids = [str(nodes.running[name].pid) for name in FLIGHT_NODES]
    pids += [child for pid in pids for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]
    fields = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    cpu_s = sum(int(row[11]) + int(row[12]) for row in fields) / os.sysconf("SC_CLK_TCK")
    rollups = [Path(f"/proc/{pid}/smaps_rollup").read_text() for pid in pids]
    return cpu_s, sum(int(text.partition("Pss:")[2].split()[0]) for text in rollups) * 1024 / 1e6


class _Meter:
    def __init__(self, nodes: NodeProcesses) -> None:
        self._nodes, self._cpu_s, self._started_s = nodes, _usage(nodes)[0], time.monotonic()

    def figures(self, prefix: str) -> dict[str, float]:
        cpu_s, memory_mb = _usage(self._nodes)
        share = (cpu_s - self._cpu_s) / (time.monotonic() - self._started_s)
        return {f"{prefix}_cpu_percent": round(100 * share, 1), f"{prefix}_memory_mb": round(memory_mb)}


def _in_real_time(folder: Path, attacks: int) -> dict[str, Any]:
    """On the wall clock, as on a vehicle: a stretch of cruise, then one brief false fix after another."""
    from geometry_msgs.msg import PoseStamped

    from gps_resilience.nodes.flight.views import pose
    from gps_resilience.tools.ros.probe import Probe

    with NodeProcesses(network := private_network()) as nodes, Probe(network) as probe:
        _start(nodes, folder, {"goal": [5000, 0]}, 1.0)
        probe.watch_mode()
        probe.watch("vehicle_gps_position")
        if not probe.wait(lambda: probe.mode.startswith("mission"), 90):
            raise UserError("the benchmark's flight did not begin")
        probe.wait(lambda: False, REST_S)
        meter, delays_ms = _Meter(nodes), []
        goals = probe.node.create_publisher(PoseStamped, "goal", 1)
        for attack in range(attacks):
            goals.publish(pose(0.0, complex(5000, 20 * attack)))  # or it gives one up, after so many alarms
            probe.clear()
            probe.inject("glitch 0.4")
            if not probe.wait(lambda: probe.mode.startswith("escape"), 5):
                raise UserError("a false fix in the benchmark led to no escape")
            # The mode is published just after the setpoint, and DDS stamps both ends at their source.
            escape_s = probe.sent_s["mode"][-1]
            probe.wait(lambda: False, SPACING_S)
            fixes = probe.heard["vehicle_gps_position"]
            first = int(np.argmax(np.diff([fix.latitude_deg for fix in fixes]))) + 1
            delays_ms.append(1e3 * (escape_s - probe.sent_s["vehicle_gps_position"][first]))
        return {
            "reaction_median_ms": round(float(np.median(delays_ms)), 1),
            "reaction_p99_ms": round(float(np.percentile(delays_ms, 99)), 1),
            **meter.figures("nodes"),
        }


def _guarding(folder: Path) -> dict[str, Any]:
    """On the wall clock too, while PX4 flies a mission by itself."""
    from gps_resilience.tools.ros.probe import Probe

    with NodeProcesses(network := private_network()) as nodes, Probe(network) as probe:
        _start(nodes, folder, {"plan": _straight_plan(folder, 5000)}, 1.0)
        probe.watch_mode()
        probe.watch("vehicle_status")
        if not probe.wait(lambda: any(status.takeoff_time for status in probe.heard["vehicle_status"]), 90):
            raise UserError("the benchmark's guarded flight did not begin")
        probe.wait(lambda: False, REST_S)
        meter = _Meter(nodes)
        if probe.wait(lambda: not probe.mode.startswith("guard: watching"), GUARDING_S):
            raise UserError(f"the benchmark's guarded flight ended early ({probe.mode})")
        return meter.figures("guarding")


def _long_flight(folder: Path, minutes: float) -> dict[str, Any]:
    """Guarding, as fast as the nodes allow, past a spoofer every kilometre. Gives CPU and memory for each quarter."""
    from gps_resilience.tools.ros.probe import Probe

    length_m = min(330 * minutes + 100, 19_900)
    spoofers = [{"position": [500 + 1000 * index, 5], "range": 30} for index in range(math.ceil(length_m / 1000))]
    with NodeProcesses(network := private_network()) as nodes, Probe(network) as probe:
        _start(nodes, folder, {"plan": _straight_plan(folder, length_m), "spoofers": spoofers}, 100.0)
        probe.watch_clock()
        probe.watch_mode()
        usage, quarter_s = [], 15 * minutes
        for quarter in range(5):
            until_s = 20 + quarter * quarter_s
            if not probe.wait(lambda until_s=until_s: probe.clock_s >= until_s, quarter_s + 90):  # type: ignore[misc]
                raise UserError("the benchmark's long flight stalled")
            if probe.mode.startswith(("standby", "released", "descend")):  # idle nodes would flatter the figures
                raise UserError(f"the benchmark's long flight ended early ({probe.mode})")
            usage.append(_usage(nodes))
    modes = [message.data.partition(":")[0] for message in probe.heard["mode"]]
    cpu_s, memory_mb = np.array(usage).T
    return {
        "long_escapes": sum(mode == "escape" for mode, _ in groupby(modes)),
        "long_cpu_percent": (100 * np.diff(cpu_s) / quarter_s).round(1).tolist(),
        "long_memory_mb": memory_mb.round().tolist(),
    }
