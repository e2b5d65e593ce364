"""The flight nodes, for a companion computer. They only monitor unless `guard:=true` or `control:=true` is given."""

from typing import Any

from gps_resilience.nodes.startup.graph import file_values, flight_nodes
from gps_resilience.nodes.startup.launching import Arguments, describe, node_actions, switch

AUTHORITY = {
    "control": ("false", "Send setpoints once the pilot selects offboard mode."),
    "guard": ("false", "Let PX4 fly its own mission, and step in only on an alarm."),
    "request_offboard": ("false", "Ask PX4 for offboard mode, once."),
    "arm": ("false", "Arm and take off, once."),
}


def build(arguments: Arguments) -> list[Any]:
    # These come only from the command line, so that no file left on a vehicle can make it fly.
    values = {**file_values(arguments["params_file"]), **{name: switch(arguments, name) for name in AUTHORITY}}
    return node_actions(flight_nodes(values, switch(arguments, "use_sim_time")), arguments["namespace"])


def generate_launch_description() -> Any:
    return describe({**AUTHORITY, "use_sim_time": ("false", "Take the time from /clock.")}, build)
