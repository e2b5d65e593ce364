"""No faster than can be undone: noticing an attack and turning back must fit in the escape time."""

import math

import numpy as np

from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, Zone

NOTICE_S = 2.5  # a drag goes unseen for a while, and that distance must be flown twice
SLOWEST_MPS = 2.0
SIGNAL_TIME_S = 0.7
SLOWING_DB = (1.0, 2.5)
NEAR_RANGES = 2.5


def undoable_speed_mps(estimate: Estimate, parameters: Parameters) -> float:
    return parameters.max_acceleration_mps2 * (estimate.escape_time_s - NOTICE_S) / 2


class SpeedLimit:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._excess_db, self._near_zone = 0.0, False

    def hear(self, estimate: Estimate, interval_s: float) -> None:
        if math.isfinite(estimate.signal_excess_db):
            self._excess_db += (estimate.signal_excess_db - self._excess_db) * interval_s / SIGNAL_TIME_S

    def look(self, position_m: complex, zones: tuple[Zone, ...]) -> None:
        self._near_zone = any(
            abs(zone.centres_m.mean() - position_m) < NEAR_RANGES * zone.ranges_m.mean() for zone in zones
        )

    def limit_mps(self, estimate: Estimate) -> tuple[float, str]:
        """And why it may be under the cruise speed."""
        settings, why = self._parameters, "the escape time is short"
        if not settings.adapt_speed or estimate.alarm:
            return settings.cruise_speed_mps, ""
        undoable_mps = undoable_speed_mps(estimate, settings)
        if estimate.signal_floor_db is not None:
            # With a sensor, a zone announces itself: full speed while it is quiet, and half the usual when it is not.
            raised = float(np.interp(self._excess_db, SLOWING_DB, (0.0, 1.0)))
            careful_mps = undoable_mps if self._near_zone else min(undoable_mps, settings.cruise_speed_mps) / 2
            undoable_mps = settings.cruise_speed_mps + raised * (careful_mps - settings.cruise_speed_mps)
            why = "a transmitter is heard"
        return min(settings.cruise_speed_mps, undoable_mps if undoable_mps > SLOWEST_MPS else SLOWEST_MPS), why
