"""Turns matches with a map into fixes: each must be confirmed, and the map's own misplacement is taken off."""

import math
from collections import deque
from typing import NamedTuple

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.records import Estimate, PositionFix, Sensor
from gps_resilience.vision.maps.site_map import USUAL_ACCURACY_M
from gps_resilience.vision.place_policy import EARLIER_S, WELL_PLACED_M
from gps_resilience.vision.places import Sighting

CONFIRMING_S, SPEED_SHARE = 12.0, 0.15  # an earlier picture counts for this long; and our motion is this far wrong
FAR_M, FAR_CONFIRMATIONS = 15.0, 2  # a match that would move us further needs this many earlier pictures
LEARNING_DELAY_S = 20.0  # a carry-off that is detected within this time is not learned from
MOST_MISPLACED_M, LEAST_SIGMA_M, WALK_M2PM = 20.0, 0.4, 0.0003  # the last is for each metre flown
FIRST_MATCHES, OUTLIER_CHI2, CORRELATED = 5, 6.0, 3.0
HEADING_SIGMA_RAD = 0.04  # of the camera's mounting, which a map cannot tell from our heading


class _Match(NamedTuple):
    time_s: float
    apart_m: complex  # from our own reckoning
    variance_m2: float


class MapFixes:
    def __init__(self, accuracy_m: float) -> None:
        self.misplaced_m, self._variance_m2, self._learned = 0j, accuracy_m**2, 0
        # A map that is known to be rough is also misplaced differently from one spot to the next.
        self._least_m2 = (LEAST_SIGMA_M + max(accuracy_m - USUAL_ACCURACY_M, 0.0)) ** 2
        self._time_s, self._path_m = math.nan, 0j  # our motion added up, which no fix moves
        self._recent: deque[_Match] = deque()  # against that path
        self._unlearned: deque[_Match] = deque()  # against trusted GPS
        self._has_fixed = False

    def add_estimate(self, estimate: Estimate) -> None:
        interval_s, self._time_s = estimate.time_s - self._time_s, estimate.time_s
        if 0 < interval_s < CONFIRMING_S:
            self._path_m += estimate.velocity_mps * interval_s
            self._variance_m2 += WALK_M2PM * abs(estimate.velocity_mps) * interval_s
        alarm = estimate.alarm
        true_until_s = alarm.entry.time_s - EARLIER_S[alarm.reason] if alarm else estimate.time_s - LEARNING_DELAY_S
        while self._unlearned and self._unlearned[0].time_s < true_until_s:
            self._learn(self._unlearned.popleft())
        if alarm:
            self._unlearned.clear()

    def _learn(self, match: _Match) -> None:
        """The first matches may show any offset of the map. After them, a fast change is a carry-off."""
        residual_m = match.apart_m - self.misplaced_m
        if self._learned < FIRST_MATCHES and abs(match.apart_m) < MOST_MISPLACED_M:
            self._variance_m2 = max(self._variance_m2, abs(residual_m) ** 2 / 2)
        elif abs(residual_m) ** 2 > OUTLIER_CHI2 * (self._variance_m2 + match.variance_m2):
            return
        gain = self._variance_m2 / (self._variance_m2 + CORRELATED * match.variance_m2)
        self.misplaced_m += gain * residual_m
        self._variance_m2, self._learned = (1 - gain) * self._variance_m2, self._learned + 1

    def fix(self, time_s: float, sighting: Sighting, estimate: Estimate) -> PositionFix | None:
        """None until an earlier picture, and our motion since then, agree with this one."""
        since_m = estimate.velocity_mps * (time_s - estimate.time_s)
        apart_m = sighting.position_m - estimate.position_m - since_m
        match = _Match(time_s, sighting.position_m - self._path_m - since_m, sighting.variance_m2)
        while self._recent and not 0 < time_s - self._recent[0].time_s < CONFIRMING_S:
            self._recent.popleft()
        drift_mps = math.hypot(estimate.velocity_sigma_mps, SPEED_SHARE * abs(estimate.velocity_mps))
        agreeing = sum(
            abs(match.apart_m - each.apart_m) ** 2
            < BOUND_SIGMAS**2 * (match.variance_m2 + each.variance_m2 + (drift_mps * (time_s - each.time_s)) ** 2)
            for each in self._recent
        )
        self._recent.append(match)
        if agreeing < (FAR_CONFIRMATIONS if abs(apart_m - self.misplaced_m) > FAR_M else 1):
            return None
        lesson = _Match(time_s, apart_m, sighting.variance_m2 + (estimate.error_bound_m / BOUND_SIGMAS) ** 2)
        if estimate.alarm is None:
            self._unlearned.append(lesson)
        elif not self._has_fixed and estimate.bound_on_earth_m < WELL_PLACED_M:  # as above a pad
            self._learn(lesson)
        self._has_fixed = True
        variance_m2 = sighting.variance_m2 + max(self._variance_m2, self._least_m2)
        turn = sighting.turn_rad, sighting.turn_variance_rad2 + HEADING_SIGMA_RAD**2
        return PositionFix(time_s, sighting.position_m - self.misplaced_m, 2 * variance_m2, Sensor.MAP, *turn)
