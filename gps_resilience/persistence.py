"""For how long a condition has held without a break."""

import math


class Persistence:
    def __init__(self) -> None:
        self._since_s = math.inf

    def held_s(self, now_s: float, holds: object) -> float:
        """Call this at every step. It is 0 at the first step at which the condition holds, and -inf if it does not."""
        self._since_s = min(self._since_s, now_s) if holds else math.inf
        return now_s - self._since_s
