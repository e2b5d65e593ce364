"""Whether false fixes have bent the autopilot's tilt. As it recovers, it reports turns that never happened."""

import math

from gps_resilience.geometry.rotations import Quaternion, rotate

BENT_RAD = 0.03  # further from our tilt than it is in honest flight
SETTLING_S, UNBENDING_S = 3.0, 12.0  # for the last of a recovery, and for a whole one
LONGEST_S = 30.0  # after an alarm; it may reject true fixes for half of this before it starts to recover


class Bend:
    def __init__(self) -> None:
        self._suspected_s = self._over_s = -math.inf

    @property
    def was_suspected(self) -> bool:
        return self._suspected_s > -math.inf

    def suspect(self, time_s: float) -> None:
        """It is being given fixes that we distrust."""
        self._suspected_s = time_s

    def compare(self, time_s: float, from_autopilot: Quaternion) -> None:
        """`from_autopilot` turns its attitude into ours, which trusted fixes are keeping right."""
        if time_s - self._suspected_s < LONGEST_S and math.hypot(*rotate(from_autopilot, 0, 0, 1)[:2]) > BENT_RAD:
            self._over_s = max(self._over_s, time_s + SETTLING_S)

    def assume(self, time_s: float) -> None:
        """A drag has misled us too, so comparing would show nothing."""
        self._over_s = time_s + UNBENDING_S

    def is_over(self, time_s: float) -> bool:
        return time_s > self._over_s
