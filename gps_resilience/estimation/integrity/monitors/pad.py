"""Scores the fixes against the surveyed pad on which the vehicle stands. The pad is the origin of `map`."""

import math
from collections.abc import Iterator

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, CERTAIN, DISPLACED, Observation, Score, Scoreboard
from gps_resilience.estimation.navigation.navigator import MEMORY_S
from gps_resilience.records import PAD_M

STANDING_S = 1.0  # after the last report that the vehicle stands there
AGREEING_M, AGREEING_MPS = 0.7 * PAD_M, 1.0  # for fixes that have disagreed; a circling broadcast may pass over the pad


class PadCheck:
    def __init__(self) -> None:
        self.stood_s, self.disagrees = -math.inf, False

    def is_standing(self, time_s: float) -> bool:
        return time_s - self.stood_s < STANDING_S

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        now_s, away_m = seen.fix.time_s, abs(seen.reading.position_m)
        goes_on = self.disagrees and (away_m > AGREEING_M or abs(seen.reading.velocity_mps or 0j) > AGREEING_MPS)
        self.disagrees = self.is_standing(now_s) and (away_m > PAD_M or goes_on)
        if self.disagrees:
            for hypothesis in (DISPLACED, BROADCAST):
                yield Score(hypothesis, board.threshold + CERTAIN, True, now_s - MEMORY_S, now_s)
