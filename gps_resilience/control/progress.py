"""Counts the failed attempts to reach each place, over the whole flight. This makes every flight end."""

import math
from dataclasses import dataclass

PROGRESS_M = 20.0
SAME_PLACE_M = 5.0
MAX_ESCAPES = 10  # with no progress; more means that the zones are not being learned
MAX_RETREATS = 2  # blind flights towards home, with no progress
MOST_PLACES = 100


@dataclass
class Attempts:
    place_m: complex
    escapes: int = 0
    retreats: int = 0
    detours: int = 0
    is_closed: bool = False
    nearest_m: float = math.inf  # the nearest to the place that a zone has been entered

    @property
    def is_spent(self) -> bool:
        return self.is_closed or max(self.escapes, self.detours) > MAX_ESCAPES or self.retreats >= MAX_RETREATS

    def note_escape(self, entry_m: complex) -> None:
        if (left_m := abs(self.place_m - entry_m)) < self.nearest_m - PROGRESS_M:
            self.escapes, self.retreats, self.nearest_m = 0, 0, left_m
        self.escapes += 1


class Progress:
    def __init__(self) -> None:
        self.accounts: list[Attempts] = []
        self.has_retreated = False

    def towards(self, place_m: complex) -> Attempts:
        for attempts in self.accounts:
            if abs(attempts.place_m - place_m) < SAME_PLACE_M:
                return attempts
        self.accounts = [*self.accounts[1 - MOST_PLACES :], Attempts(place_m)]
        return self.accounts[-1]

    def reach(self, position_m: complex) -> None:
        """Clears the count of a place that was reached with trusted GPS."""
        self.accounts = [each for each in self.accounts if abs(each.place_m - position_m) >= SAME_PLACE_M]
