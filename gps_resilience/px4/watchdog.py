"""Tells the mode switch when it must not fly: its estimate is silent or late, or it has itself been stalled."""

import math

TIMEOUT_S = 0.6
LATE_FOR_S = 2.0  # a backlog after a hiccup takes a moment to clear, and letting go cannot be undone
STALL_S = 1.0


class Watchdog:
    def __init__(self) -> None:
        self.clock_offset_s = math.nan  # an estimate's time, less PX4's stamp for the same moment
        self._heard_s = self._ticked_s = self._awake_wall_s = -math.inf
        self._estimate_time_s = math.nan
        self._late_since_s = math.inf
        self._stalled = False

    def heard(self, now_s: float, estimate_time_s: float) -> None:
        self._heard_s, self._estimate_time_s = now_s, estimate_time_s

    def compare(self, now_s: float, px4_stamp_s: float) -> None:
        """An overloaded computer gives a steady flow of old estimates. Only PX4's own clock shows their age, since
        a simulator may run slower than ours."""
        late = px4_stamp_s + self.clock_offset_s - self._estimate_time_s > TIMEOUT_S
        self._late_since_s = min(self._late_since_s, now_s) if late else math.inf

    def awake(self, wall_s: float) -> bool:
        """False if the node has stalled since the last tick. It uses the wall clock, since a simulation may pause."""
        self._stalled |= wall_s - self._awake_wall_s > STALL_S
        self._awake_wall_s = wall_s
        return not self._stalled

    def tick(self, now_s: float, wall_s: float) -> bool:
        """Whether there has been a stall since the last tick. After one, the queued inputs look fresh."""
        stalled = not self.awake(wall_s) or now_s - self._ticked_s > TIMEOUT_S
        self._stalled, self._ticked_s = False, now_s
        return stalled

    def fault(self, now_s: float) -> str:
        if now_s - self._heard_s >= TIMEOUT_S:
            return "no estimate" if self._heard_s == -math.inf else "the estimate is stale"
        return "the estimate is late; is the computer overloaded?" if now_s - self._late_since_s >= LATE_FOR_S else ""
