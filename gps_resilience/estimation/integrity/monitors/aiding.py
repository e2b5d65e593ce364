"""Scores GPS against the aiding sensors: its velocity against their motion, and its position against their places."""

from collections.abc import Iterator

from gps_resilience.estimation.aiding.cross_check import MARGIN_S, CrossCheck
from gps_resilience.estimation.integrity.hypotheses import DISPLACED, DRIFTING, Observation, Score, Scoreboard
from gps_resilience.estimation.navigation.navigator import MEMORY_S


class Aiding:
    def __init__(self, sensors: CrossCheck) -> None:
        self._sensors = sensors

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        sensors, now_s = self._sensors, seen.fix.time_s
        if seen.innovation is None:
            return
        if fault := sensors.gps_fault(now_s):
            size_m = fault.size_mps * (now_s - fault.likeliest_s)
            yield Score(DRIFTING, fault.evidence, False, fault.earliest_s - MARGIN_S, fault.likeliest_s, size_m)
        for chi2, since_s, size_m in sensors.place_faults(now_s):
            yield Score(DISPLACED, chi2, False, now_s - MEMORY_S, since_s, size_m)
