"""Flies a scenario through the real nodes, against the embedded vehicle."""

import argparse
import importlib.util
import signal
import sys

from gps_resilience.control.escape.mpc import Mpc
from gps_resilience.errors import UserError
from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import demo_nodes
from gps_resilience.px4.sensors.pad import confirmation_for_nodes
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.tools.ros.processes import NodeProcesses


def require_ros() -> Px4Topics:
    if importlib.util.find_spec("rclpy") is None:
        raise UserError("ROS 2 is not available: source your installation, or use scripts/setup's .venv")
    return Px4Topics()


def run(arguments: argparse.Namespace) -> int:
    scenario, speed, out = arguments.scenario, arguments.speed, arguments.out
    if not 0 < speed <= 100:
        raise UserError(f"--speed must be above 0 and at most 100, got {speed}")
    specs = demo_nodes(scenario, arguments.seed, speed, out, {})
    require_ros().require_control()
    Mpc()  # any trouble with acados shows now, as one line
    out.mkdir(parents=True, exist_ok=True)
    for number in (signal.SIGINT, signal.SIGTERM):  # a background job starts with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    with NodeProcesses(network := private_network() | confirmation_for_nodes()) as nodes:
        print(
            f"flying {scenario} with {len(specs)} ROS 2 nodes, on ROS_DOMAIN_ID={network['ROS_DOMAIN_ID']}", flush=True
        )
        nodes.start(*specs)
        name, code = nodes.wait_for_any()
    if name != "recorder":
        print(f"gps-resilience: the {name} node ended early, with code {code}", file=sys.stderr)
    return 0 if (name, code) == ("recorder", 0) else 1
