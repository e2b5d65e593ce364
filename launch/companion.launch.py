"""The flight nodes, for a companion computer. They only monitor unless `guard:=true` or `control:=true` is given."""

from typing import Any

from gps_resilience.nodes.startup.launching import describe

DECLARED = {
    "control": ("false", "Send setpoints once the pilot selects offboard mode."),
    "guard": ("false", "Let PX4 fly its own mission, and step in only on an alarm."),
    "request_offboard": ("false", "Ask PX4 for offboard mode, once."),
    "arm": ("false", "Arm and take off, once."),
    "pad_confirmed": ("false", "The vehicle now stands on the pad of takeoff_position."),
    "drill": ("none", "Let the pilot start a drill: passive, or with guard, active."),
    "use_sim_time": ("false", "Take the time from /clock."),
}


def generate_launch_description() -> Any:
    return describe("companion", DECLARED)
