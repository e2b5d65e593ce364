"""One account for the whole flight of how often the way to each place was barred. No hand-over resets it."""

import math
from dataclasses import dataclass

PROGRESS_M = 20.0
SAME_PLACE_M = 5.0
MAX_ESCAPES = 10  # with no progress; more means that the zones are not being learned
MAX_RETREATS = 2  # blind flights towards home, likewise; each costs a minute and risks much
MOST_ACCOUNTS = 100


@dataclass
class Account:
    place_m: complex
    escapes: int = 0
    retreats: int = 0
    detours: int = 0
    is_closed: bool = False
    nearest_m: float = math.inf  # of the entries that counted as progress

    @property
    def is_spent(self) -> bool:
        return self.is_closed or max(self.escapes, self.detours) > MAX_ESCAPES or self.retreats >= MAX_RETREATS

    def note_escape(self, entry_m: complex) -> None:
        if (left_m := abs(self.place_m - entry_m)) < self.nearest_m - PROGRESS_M:
            self.escapes, self.retreats, self.nearest_m = 0, 0, left_m
        self.escapes += 1


class Progress:
    def __init__(self) -> None:
        self.accounts: list[Account] = []
        self.has_retreated = False

    def towards(self, place_m: complex) -> Account:
        for account in self.accounts:
            if abs(account.place_m - place_m) < SAME_PLACE_M:
                return account
        self.accounts = [*self.accounts[1 - MOST_ACCOUNTS :], Account(place_m)]
        return self.accounts[-1]

    def reach(self, position_m: complex) -> None:
        """With trusted GPS. A mission that comes by again starts afresh."""
        self.accounts = [each for each in self.accounts if abs(each.place_m - position_m) >= SAME_PLACE_M]
