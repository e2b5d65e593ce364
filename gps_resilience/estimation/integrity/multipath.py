"""The hypothesis that the fix slides honestly, as it does beside buildings. It then stays within a few metres.

Its position creeps from its velocity, as in a carry-off of the position alone. So that is no alarm until the place
that it is heading for is too far, and meanwhile the receiver counts as poorer than it says.
"""

import math

from gps_resilience.estimation.integrity.hypotheses import (
    DISPLACED,
    DRIFTING,
    HYSTERESIS,
    Observation,
    Score,
    Scoreboard,
)

CREEPING_MPS, RATE_TIME_S = 0.25, 1.5  # any receiver creeps as fast as the first
SLIDE_S = 5.0  # a slide has mostly died away in this time
STEADY_M, STEADY_SHARE = 3.5, 0.96  # and is below this share of its top speed after this distance
LASTS_S, MEMORY_S = 30.0, 90.0  # after the last slide


class Multipath:
    def __init__(self, small_m: float) -> None:
        self._small_m, self._slid_s, self._near_s = small_m, -math.inf, 0.0
        self._slip_m = self._excursion_m = self._rate_mps = self._slide_m = 0j
        self._fastest_mps = 0.0  # of the present slide
        self.accuracy_m = 0.0  # the accuracy that the receiver really has; 0 if there is no multipath

    def explain(self, seen: Observation, scores: list[Score], board: Scoreboard, may_be_honest: bool) -> list[Score]:
        """The scores, less those that a slide explains."""
        now_s, slid_m, self._slip_m = seen.fix.time_s, seen.slip_m - self._slip_m, seen.slip_m
        if not may_be_honest:
            self._excursion_m, self._rate_mps, self._near_s, self.accuracy_m = 0j, 0j, now_s, 0.0
            self._slid_s, self._slide_m = -math.inf, 0j
            return scores
        self._rate_mps += (slid_m - self._rate_mps * min(seen.interval_s, RATE_TIME_S)) / RATE_TIME_S
        speed_mps = abs(self._rate_mps)
        self._excursion_m *= math.exp(-seen.interval_s / MEMORY_S)
        if speed_mps > CREEPING_MPS:
            self._excursion_m += slid_m
            self._slide_m, self._fastest_mps = self._slide_m + slid_m, max(self._fastest_mps, speed_mps)
        else:
            self._near_s, self._slide_m, self._fastest_mps = now_s, 0j, 0.0
        small = [each for each in scores if each.hypothesis in (DRIFTING, DISPLACED) and each.size_m < self._small_m]
        # The fault that the monitors see must point in the direction of the slide.
        is_along = any((score.way * self._rate_mps.conjugate()).real > CREEPING_MPS for score in small)
        if is_along and sum(max(score.weight, 0.0) for score in small) > board.threshold:
            self._slid_s = now_s
        self.accuracy_m = self._small_m / 2 * (now_s - self._slid_s < LASTS_S)
        if not self.accuracy_m:
            return scores
        is_too_far = abs(self._excursion_m + self._rate_mps * SLIDE_S) > self._small_m
        is_too_far |= abs(self._slide_m) > STEADY_M and speed_mps > STEADY_SHARE * self._fastest_mps
        weight = (board.threshold + HYSTERESIS) * is_too_far
        too_far = Score(DISPLACED, weight, False, self._near_s - RATE_TIME_S, self._near_s)
        return [*(score for score in scores if score not in small), too_far]
