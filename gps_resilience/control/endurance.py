"""How long the battery will last, from how fast it has been emptying."""

import math
from collections import deque

MEMORY_S, SHORTEST_S = 90.0, 30.0  # a level that is estimated from voltage drops fast at take-off
RESERVE_SHARE = 0.08  # PX4's default critical level, and its rounding
DETOUR_RATIO, MARGIN_S = 1.4, 10.0


class Endurance:
    def __init__(self) -> None:
        self._levels: deque[tuple[float, float]] = deque()

    def add(self, now_s: float, share_left: float) -> None:
        """Call this in the air."""
        self._levels.append((now_s, share_left))
        while abs(now_s - self._levels[0][0]) > MEMORY_S:
            self._levels.popleft()

    def left_s(self, now_s: float) -> float:
        """The time until the reserve level is reached, or infinity if that is not known."""
        if not self._levels or now_s - self._levels[-1][0] > MEMORY_S:
            return math.inf
        (first_s, first), (last_s, last) = self._levels[0], self._levels[-1]
        if last_s - first_s < SHORTEST_S or last >= first:
            return math.inf
        return (last - RESERVE_SHARE) * (last_s - first_s) / (first - last) - (now_s - last_s)

    def is_only_enough_for(self, now_s: float, distance_m: float, speed_mps: float) -> bool:
        return self.left_s(now_s) < DETOUR_RATIO * distance_m / speed_mps + MARGIN_S
