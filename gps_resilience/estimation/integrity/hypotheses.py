"""The fault hypotheses that compete with "the fixes are true", and their scores.

A score is twice the log of a likelihood ratio, so it reads as a χ². The threshold stands for the prior odds: a
hypothesis above it is likelier than the truth. docs/integrity.md has the table.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.state import Innovation
from gps_resilience.records import GpsFix

HYSTERESIS = 6.0  # an exclusion adds this, so that it does not come and go with the noise
CERTAIN = 24.0  # a latched score stops this far above the threshold, so that any exclusion can be undone
SUSPICIOUS_SHARE = 0.6  # of the threshold


class Hypothesis(Enum):
    INTERFERED = "a transmitter has the receiver"
    BROADCAST = "the fix has not been seen to follow the vehicle"
    DRIFTING = "the fix moves as the vehicle does not"
    DISPLACED = "the fix is not where the vehicle is"
    FALSE_HEIGHT = "the height leaves the barometer's"
    FALSE_TIME = "UTC has stepped"


INTERFERED, BROADCAST, DRIFTING, DISPLACED, FALSE_HEIGHT, FALSE_TIME = Hypothesis
FALSE_MOTION = (INTERFERED, BROADCAST, DRIFTING)


@dataclass(frozen=True)
class Observation:
    """One fix, compared with our estimate."""

    fix: GpsFix
    reading: Reading
    interval_s: float  # since the fix before it
    jump_m: complex  # the step since that fix, beyond what the velocity explains; 0 if it is within the noise
    slip_m: complex  # how far the position has lately crept from the velocity
    residual_m: complex  # the fix less our estimate
    residual_mps: complex
    sigma_m: float  # one sigma of that residual, for a true fix
    sigma_mps: float
    innovation: Innovation | None = None  # None: the fixes are not in use


class Score(NamedTuple):
    hypothesis: Hypothesis
    weight: float
    latches: bool = False  # True: the weight is added to the latched score. False: it counts for this fix only
    earliest_s: float | None = None  # fixes from here on may be false
    likeliest_s: float | None = None
    size_m: float = math.inf  # how far the fault has moved the fix
    way: complex = 0j  # and in which direction, if that is known


class Scoreboard(NamedTuple):
    """The scores as of the last fix, for monitors to read."""

    threshold: float
    latched: Mapping[Hypothesis, float]
    totals: Mapping[Hypothesis, float]

    def odds(self, hypothesis: Hypothesis) -> float:
        """The latched score less the threshold. At 0, the hypothesis is as likely as true fixes."""
        return self.latched[hypothesis] - self.threshold

    def holds(self, hypothesis: Hypothesis) -> bool:
        return self.totals[hypothesis] > self.threshold

    @property
    def fault(self) -> Hypothesis | None:
        """The best hypothesis above the threshold, if any. One that makes the fixes' motion false comes first."""
        holding = filter(self.holds, Hypothesis)
        return max(holding, key=lambda each: (each in FALSE_MOTION, self.totals[each]), default=None)

    def with_odds(self, odds: Mapping[Hypothesis, float]) -> "Scoreboard":
        changed = {each: max(self.threshold + min(value, CERTAIN), 0.0) for each, value in odds.items()}
        return self._replace(latched={**self.latched, **changed})

    def weighed(self, scores: list[Score]) -> "Scoreboard":
        latched, passing = dict(self.latched), dict.fromkeys(self.latched, 0.0)
        for each, weight, latches, *_ in scores:
            if latches:
                latched[each] = min(max(latched[each] + weight, 0.0), self.threshold + CERTAIN)
            else:
                passing[each] += weight
        return Scoreboard(self.threshold, latched, {each: latched[each] + passing[each] for each in latched})

    def excluded(self, fault: Hypothesis) -> "Scoreboard":
        """Latches the fault's score, because the monitors that gave it see only fixes that are in use."""
        odds = {fault: self.totals[fault] - self.threshold + HYSTERESIS}
        if fault is DRIFTING:  # a broadcast also looks like a drift
            odds[BROADCAST] = max(self.odds(BROADCAST), HYSTERESIS)
        return self.with_odds(odds) if fault in (BROADCAST, DRIFTING, DISPLACED) else self

    def readmitted(self) -> "Scoreboard":
        """The fixes' motion is used again."""
        return self._replace(latched={**self.latched, DRIFTING: 0.0, BROADCAST: self.latched[BROADCAST] / 2})


class Monitor(Protocol):
    def score(self, seen: Observation, board: Scoreboard) -> Iterable[Score]: ...


def fit(error: complex, sigma: float) -> float:
    """How well an error fits its sigma, as a score. It uses Student's t, because our sigma is sometimes too small."""
    return -4 * math.log(sigma) - 8 * math.log1p(abs(error / sigma) ** 2 / 6)


def fit_anywhere(error: complex, least: float) -> float:
    """How well an error fits an attacker's free choice, where each of four decades from `least` up is as likely."""
    return -4 * math.log(3 * max(abs(error), least))


def either(first: float, second: float) -> float:
    """The fit of two equally likely alternatives."""
    return max(first, second) + 2 * math.log((1 + math.exp(-abs(first - second) / 2)) / 2)
