"""No faster than can be undone: noticing an attack and turning back must fit in the escape time."""

from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate

NOTICE_S = 2.5  # a drag goes unseen for a while, and that distance must be flown twice
SLOWEST_MPS = 2.0


def undoable_speed_mps(estimate: Estimate, parameters: Parameters) -> float:
    return parameters.max_acceleration_mps2 * (estimate.escape_time_s - NOTICE_S) / 2


def speed_limit_mps(estimate: Estimate, parameters: Parameters) -> float:
    if not parameters.adapt_speed or estimate.alarm:
        return parameters.cruise_speed_mps
    undoable_mps = undoable_speed_mps(estimate, parameters)
    return min(parameters.cruise_speed_mps, undoable_mps if undoable_mps > SLOWEST_MPS else SLOWEST_MPS)
