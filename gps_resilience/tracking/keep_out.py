"""Zones round interference that has done no harm yet, for a vehicle that is to turn away from it.

A patch of strong signal can lie far from its transmitter, so the zone is wide, and is not narrowed by what is heard.
"""

import math

import numpy as np

from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import HOVERING_MPS, Estimate, LandedState, Zone

RISE_DB, TURNING_S = 3.0, 8.0  # from one turn to the next
BEHIND_M = 25.0  # the edge lies this far behind the place of the warning
RANGES_M, GROWTH, SPREAD_RAD = (90.0, 180.0), 1.0, 0.45  # the second for each zone that is still known
LEAVING_COSINE = -0.3
MOST_ZONES = 3
_RANGES_M, _TURNS = (grid.ravel() for grid in np.meshgrid(np.geomspace(*RANGES_M, 5), np.linspace(-1, 1, 7)))


class KeepOutZones:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.zones: list[Zone] = []
        self._turned_s = self._lowest_db = -math.inf

    def update(self, estimate: Estimate) -> bool:
        """Returns whether it has added a zone."""
        heard, now_s, heading = estimate.interference, estimate.time_s, unit(estimate.velocity_mps)
        self.zones = [zone for zone in self.zones if now_s - zone.time_s < self._parameters.zone_memory_s]
        raised_db = heard.raised_db if heard else 0.0
        self._lowest_db = raised_db if now_s - self._turned_s < TURNING_S else min(self._lowest_db, raised_db)
        flying = (
            estimate.landed_state is LandedState.FLYING
            and abs(estimate.velocity_mps) > HOVERING_MPS
            and not estimate.alarm
        )
        if not (heard and flying and raised_db >= max(self._parameters.warning_db, self._lowest_db + RISE_DB)):
            return False
        if (heading / (louder := heard.louder or heading)).real < LEAVING_COSINE:
            return False
        ranges_m, inward = _RANGES_M * (1 + GROWTH * len(self.zones)), unit(louder + heading / 2)
        centres_m = estimate.position_m + inward * (ranges_m * np.exp(1j * SPREAD_RAD * _TURNS) - BEHIND_M)
        self.zones = [
            *self.zones[1 - MOST_ZONES :],
            Zone(now_s, -1.0, centres_m, ranges_m, 0 * centres_m, is_keep_out=True),
        ]
        self._turned_s = now_s
        return True
