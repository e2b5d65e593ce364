"""Tells fresh samples from late and out-of-order ones, for a sensor whose clock may be offset from ours."""

import math

LATE_S, LEAD_S = 0.5, 0.3
NEW_CLOCK_S = 3.0
CREEP_S = 0.05


class Freshness:
    def __init__(self) -> None:
        self._stamp_s = self._accepted_s = -math.inf
        self._delay_s = self._offset_s = math.inf

    def accepts(self, stamp_s: float, now_s: float) -> bool:
        if stamp_s == 0:
            return True  # unstamped
        if now_s - self._accepted_s > NEW_CLOCK_S and stamp_s != self._stamp_s:
            self._stamp_s, self._delay_s = -math.inf, math.inf
        # The least delay seen is the clocks' offset. It may creep, as between simulated and wall time.
        self._delay_s = min(self._delay_s + CREEP_S, now_s - stamp_s)
        if stamp_s <= self._stamp_s or now_s - stamp_s > self._delay_s + LATE_S:
            return False
        self._stamp_s, self._accepted_s = stamp_s, now_s
        return True

    def as_ours(self, stamp_s: float, now_s: float, lag_s: float) -> float:
        """Converts a stamp to the estimator's clock, which is `lag_s` behind `now_s`. Intervals are preserved."""
        if stamp_s == 0:
            return now_s - lag_s
        if not -LEAD_S < (age_s := now_s - lag_s - stamp_s) - self._offset_s < LATE_S:
            self._offset_s = 0.0 if -LEAD_S < age_s < LATE_S else age_s
        return stamp_s + self._offset_s
