"""Turns PX4's stamps, which step when time synchronisation resets, into a time that only runs forwards."""

import math

REORDER_S = 0.05
STALE_S = 1.0
UNEXPLAINED_S = 0.12  # longer than the period at which the node reads its samples
BACKLOG_S = 1.0  # after a stall of ours, old samples come first, and are used up within this


class SensorClock:
    """Follows the IMU's stamps. It starts at the node's time, and runs at PX4's rate from there."""

    def __init__(self) -> None:
        self.offset_s = math.nan
        self._stamp_s: float | None = None
        self._arrival_s = 0.0
        self._interval_s = 0.01
        self._stalled_s, self._woke_s = 0.0, -math.inf

    def advance(self, stamp_s: float, arrival_s: float) -> float | None:
        """The time of an IMU sample, or None if it is repeated or out of order."""
        if self._stamp_s is None:
            self.offset_s = arrival_s - stamp_s
        else:
            interval_s, waited_s = stamp_s - self._stamp_s, max(arrival_s - self._arrival_s, 0.0)
            if -REORDER_S < interval_s <= 0:
                return None
            if interval_s > 0 and waited_s - interval_s > UNEXPLAINED_S:
                self._stalled_s, self._woke_s = self._owed_s(arrival_s) + waited_s - interval_s, arrival_s
            # After a real gap, a sample arrives as late as its stamp says. After a clock step, it arrives on time.
            if interval_s < 0 or interval_s > 1.5 * waited_s + self._owed_s(arrival_s) + UNEXPLAINED_S:
                self.offset_s += max(self._interval_s, waited_s if waited_s > 0.5 else 0.0) - interval_s
            elif interval_s < REORDER_S:
                self._interval_s = interval_s
        self._stamp_s, self._arrival_s = stamp_s, arrival_s
        return stamp_s + self.offset_s

    def _owed_s(self, arrival_s: float) -> float:
        return self._stalled_s if arrival_s - self._woke_s < BACKLOG_S else 0.0

    def convert(self, stamp_s: float) -> float | None:
        """The time of another sensor's sample. None if it is stale, or from the far side of a step."""
        fresh = self._stamp_s is not None and abs(stamp_s - self._stamp_s) < STALE_S
        return stamp_s + self.offset_s if fresh else None
