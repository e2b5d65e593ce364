"""Picks the profile's escape controller. Making one builds or loads its solvers, so do it before flight."""

from gps_resilience.control.escape.field_planner import FieldPlanner
from gps_resilience.control.escape.paper_planner import PaperPlanner
from gps_resilience.control.escape.ways import Planner
from gps_resilience.parameters import Parameters


def make_planner(parameters: Parameters) -> Planner:
    return PaperPlanner(parameters) if parameters.profile == "paper" else FieldPlanner(parameters)
