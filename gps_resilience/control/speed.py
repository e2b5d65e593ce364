"""Limits the speed so that detecting an attack and turning back fit within the escape time."""

from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate

NOTICE_S = 2.5  # a carry-off is detected this late, and that distance must be flown back
SLOWEST_MPS = 2.0


def undoable_speed_mps(estimate: Estimate, parameters: Parameters) -> float:
    return parameters.max_acceleration_mps2 * (estimate.escape_time_s - NOTICE_S) / 2


def speed_limit_mps(estimate: Estimate, parameters: Parameters) -> float:
    if not parameters.adapt_speed or estimate.alarm:
        return parameters.cruise_speed_mps
    undoable_mps = undoable_speed_mps(estimate, parameters)
    return min(parameters.cruise_speed_mps, undoable_mps if undoable_mps > SLOWEST_MPS else SLOWEST_MPS)
