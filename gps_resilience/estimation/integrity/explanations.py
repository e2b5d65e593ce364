"""The explanations that compete with "the fixes are true", and the evidence for each.

Evidence is twice the log of a likelihood ratio, so it reads as a χ². The threshold stands for the prior odds: an
explanation above it is likelier than the truth. docs/architecture.md has the table.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.state import Innovation
from gps_resilience.records import GpsFix

CONVICTED = 6.0  # a verdict adds this, so that it does not come and go with the noise
CERTAIN = 24.0  # standing evidence stops this far above the threshold, so that any verdict can be undone


class Explanation(Enum):
    INTERFERED = "a transmitter has the receiver"
    BROADCAST = "the fix has not been seen to follow the vehicle"
    DRIFTING = "the fix moves as the vehicle does not"
    DISPLACED = "the fix is not where the vehicle is"
    FALSE_HEIGHT = "the height leaves the barometer's"
    FALSE_TIME = "UTC has stepped"


INTERFERED, BROADCAST, DRIFTING, DISPLACED, FALSE_HEIGHT, FALSE_TIME = Explanation
NO_MEASURE_OF_MOTION = (INTERFERED, BROADCAST, DRIFTING)


@dataclass(frozen=True)
class Observation:
    """One fix, set against navigation."""

    fix: GpsFix
    reading: Reading
    interval_s: float  # since the fix before it
    jump_m: complex  # likewise, beyond what its velocity explains; 0 if that is within its noise
    apart_m: complex  # the fix less our estimate
    apart_mps: complex
    sigma_m: float  # how far apart the two may honestly be
    sigma_mps: float
    innovation: Innovation | None = None  # None: the fixes are not in use


class Testimony(NamedTuple):
    explanation: Explanation
    weight: float
    stands: bool = False  # true: it is added to the record. False: it is all that this witness has, as of this fix
    earliest_s: float | None = None  # fixes from here on may be false
    likeliest_s: float | None = None


class Witness(Protocol):
    def testify(self, seen: Observation) -> Iterable[Testimony]: ...


class Evidence:
    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self.standing = dict.fromkeys(Explanation, 0.0)
        self.totals = dict(self.standing)

    def set_odds(self, explanation: Explanation, odds: float) -> None:
        """Against the truth, on the scale of evidence: 0 is even."""
        self.standing[explanation] = max(self.threshold + min(odds, CERTAIN), 0.0)

    def odds(self, explanation: Explanation) -> float:
        return self.standing[explanation] - self.threshold

    def weigh(self, testimonies: list[Testimony]) -> Explanation | None:
        """The best explanation, if any beats the truth. One that rules out the fixes' motion comes first."""
        for said in testimonies:
            if said.stands:
                self.set_odds(said.explanation, self.odds(said.explanation) + said.weight)
        self.totals = dict(self.standing)
        for said in testimonies:
            self.totals[said.explanation] += 0.0 if said.stands else said.weight
        beating = filter(self.beats_the_truth, Explanation)
        return max(beating, key=lambda each: (each in NO_MEASURE_OF_MOTION, self.totals[each]), default=None)

    def beats_the_truth(self, explanation: Explanation) -> bool:
        return self.totals[explanation] > self.threshold

    def convict(self, verdict: Explanation) -> None:
        """What was found in fixes that were in use must stand by itself, since those witnesses now see no more."""
        if verdict in (BROADCAST, DRIFTING, DISPLACED):
            self.set_odds(verdict, self.totals[verdict] - self.threshold + CONVICTED)
        if verdict is DRIFTING:  # so would a broadcast seem to
            self.set_odds(BROADCAST, max(self.odds(BROADCAST), CONVICTED))

    def admit(self) -> None:
        """The fixes' motion is used again."""
        self.standing[DRIFTING] = 0.0
        self.standing[BROADCAST] /= 2

    def acquit(self) -> None:
        self.standing[DISPLACED] = 0.0
        self.weigh([])


def fit(error: complex, sigma: float) -> float:
    """Of an error to its spread, on the scale of evidence. Student's t, since our own bound fails now and then."""
    return -4 * math.log(sigma) - 8 * math.log1p(abs(error / sigma) ** 2 / 6)


def fit_anywhere(error: complex, least: float) -> float:
    """Likewise, of an error that an attacker chose: each of four decades of size from `least` up is as likely."""
    return -4 * math.log(3 * max(abs(error), least))


def either(first: float, second: float) -> float:
    """The fit of two equally likely alternatives."""
    return max(first, second) + 2 * math.log((1 + math.exp(-abs(first - second) / 2)) / 2)
