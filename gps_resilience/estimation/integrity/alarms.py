"""The record of an alarm: why, and where the vehicle entered and left the trouble."""

import math
from dataclasses import replace

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.records import Alarm, Crossing, Reason

SILENT_S, MISSED_FIXES = 1.0, 2.5  # the fix counts as lost after the longer of these
INTERVAL_SHARE, LONGEST_INTERVAL_S = 0.3, 2.0  # for learning how often fixes come
REACQUIRING_S = 1.0  # after a gap, the receiver has needed this long to find the satellites


class Alarms:
    def __init__(self, navigator: Navigator, latency_s: float) -> None:
        self._navigator, self._latency_s = navigator, latency_s
        self.active: Alarm | None = None
        self.fix_interval_s = 1.0
        # When the segment began within this alarm, and the uncertainty of that time.
        self._segment: tuple[float, float] | None = None
        self._good_since_s = math.inf

    @property
    def longest_silence_s(self) -> float:
        return max(SILENT_S, MISSED_FIXES * self.fix_interval_s)

    def learn(self, interval_s: float) -> None:
        self.fix_interval_s += INTERVAL_SHARE * (min(max(interval_s, 0.0), LONGEST_INTERVAL_S) - self.fix_interval_s)

    def begin_segment(self, fix_s: float, after_gap: bool) -> None:
        late_s = REACQUIRING_S if after_gap else self.fix_interval_s / 2
        self._segment, self._good_since_s = (fix_s - late_s, late_s), math.inf

    def raise_or_keep(self, reason: Reason, likeliest_s: float, doubt_s: float = 0.0) -> None:
        """Raises the alarm, or keeps it up. The onset may have been `doubt_s` before the likeliest."""
        if self.active:
            reason = reason if self.active.reason is Reason.GPS_LOST else self.active.reason
            self.active = replace(self.active, reason=reason, exit=None)
        else:
            entry = self._crossing(likeliest_s + self.fix_interval_s / 2, doubt_s)
            self.active, self._segment = Alarm(reason, self._navigator.state.time_s, entry, math.inf), None
        self._good_since_s = math.inf

    def resume(self, reason: Reason, raised_s: float) -> None:
        """After a restart, or on a pad. No edge was crossed here, so there is no way back to escape by."""
        entry = replace(self._crossing(raised_s, 0.0), velocity_mps=0j)
        self.active = Alarm(reason, raised_s, entry, math.inf)

    def validated_s(self, fix_s: float) -> float:
        """Call this for each fix against which no hypothesis holds. Returns for how long that has been so."""
        if self.active and self._good_since_s == math.inf:
            crossing = self._crossing(*(self._segment or (fix_s, self.fix_interval_s)))
            self._good_since_s, self.active = fix_s, replace(self.active, exit=crossing)
        return fix_s - self._good_since_s if self.active else math.inf

    def _crossing(self, fix_s: float, doubt_s: float) -> Crossing:
        time_s = min(fix_s - self._latency_s, self._navigator.state.time_s)
        state = self._navigator.at(time_s)
        uncertainty_m = abs(state.velocity_mps) * (doubt_s + self.fix_interval_s) / 2
        position_m = state.position_m + state.velocity_mps * (time_s - state.time_s)
        return Crossing(
            time_s, position_m, state.velocity_mps, math.sqrt(state.variance(part.POSITION) + uncertainty_m**2)
        )
