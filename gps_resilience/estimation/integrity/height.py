"""The fixes' height against the barometer's.

A barometer errs with airspeed, and an honest receiver's height can wander by 20 m while its rate of climb stays true.
So a small change counts only if the height and the rate of climb both show it, which is also what misleads PX4.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gps_resilience.estimation.integrity.explanations import FALSE_HEIGHT, Evidence, Observation, Testimony
from gps_resilience.records import BaroSample, Stance

BARO_TIMEOUT_S, LONGEST_INTERVAL_S = 1.5, 1.6
PERIOD_S, MEDIAN_OF, MEMORY = 0.45, 3, 60  # rotor wash gives brief spikes
BARO_M, BARO_S2PM, SLOW_MPS = 0.55, 0.045, 3.5  # one sigma: always, and times the square of the speed beyond that
CLIMB_MPS, CLIMB_SHARE = 0.06, 0.8  # likewise: at least, and times the square of the reported speed accuracy
STEADY_SHARE = 0.5  # of that, which is the same at both ends
HEIGHT_M, HEIGHT_MPS = 1.5, 0.15
ROUGH_TIME_S = 10.0  # for learning how noisy this barometer is
NEAR_GROUND_M = 2.0
SLOWED = 0.1  # how fast those allowances go on growing once the height has been found false


class _Mark(NamedTuple):
    time_s: float
    height_m: float  # less the barometer's
    climbed_m: float  # by the reported rate, less the barometer's
    speed_mps: float
    accuracy_m: float


class Height:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._baro: BaroSample | None = None
        self._ground_m = math.nan
        self._last_baro_m = self._climbed_m = self._rough_m2 = 0.0
        self._recent: deque[_Mark] = deque(maxlen=MEDIAN_OF)
        self._marks: deque[_Mark] = deque(maxlen=MEMORY)  # from while the height was believed
        self._said = Testimony(FALSE_HEIGHT, 0.0)

    def add_baro(self, sample: BaroSample) -> None:
        if math.isfinite(sample.height_m):
            self._baro = sample

    def is_near_the_ground(self, stance: Stance) -> bool:
        """Of the take-off. PX4 may take ten seconds to notice that it has landed."""
        height_m = self._baro.height_m if self._baro else math.nan
        self._ground_m = self._ground_m if stance is Stance.FLYING else height_m
        return abs(height_m - self._ground_m) < NEAR_GROUND_M

    def forget(self) -> None:
        self._recent.clear()
        self._marks.clear()
        self._said = Testimony(FALSE_HEIGHT, 0.0)

    def testify(self, seen: Observation) -> Iterator[Testimony]:
        fix, baro = seen.fix, self._baro
        if baro is None or fix.time_s - baro.time_s > BARO_TIMEOUT_S:
            self.forget()
        elif fix.height_m is not None and math.isfinite(fix.height_m + (fix.climb_mps or 0.0)):
            if fix.climb_mps is not None and seen.interval_s < LONGEST_INTERVAL_S:
                self._climbed_m += fix.climb_mps * seen.interval_s - (baro.height_m - self._last_baro_m)
            elif self._marks and self._said.weight >= self._evidence.threshold:
                self._climbed_m = self._marks[0].climbed_m  # after a gap, these may be other fixes than those that lied
            self._last_baro_m, speed_mps = baro.height_m, abs((fix.velocity_mps or 0j) - seen.apart_mps)
            if not self._recent or fix.time_s - self._recent[-1].time_s >= PERIOD_S:
                apart_m = fix.height_m - baro.height_m
                self._recent.append(_Mark(fix.time_s, apart_m, self._climbed_m, speed_mps, fix.height_accuracy_m))
                self._weigh(max(CLIMB_MPS, CLIMB_SHARE * fix.velocity_accuracy_mps**2))
        yield self._said

    def _weigh(self, climb_mps: float) -> None:
        now = _Mark(*map(statistics.median, zip(*self._recent)))
        believed_s = self._marks[-1].time_s if self._marks else now.time_s
        weight, onset_s, fastest_mps = 0.0, now.time_s, now.speed_mps
        for then in reversed(self._marks):
            age_s = believed_s - then.time_s + SLOWED * (now.time_s - believed_s)
            fastest_mps = max(fastest_mps, then.speed_mps)
            speeds_m2ps2 = fastest_mps**2 - STEADY_SHARE * min(now.speed_mps, then.speed_mps) ** 2
            baro_m = math.hypot(BARO_M, math.sqrt(self._rough_m2), BARO_S2PM * max(speeds_m2ps2 - SLOW_MPS**2, 0.0))
            risen_m, climbed_m = now.height_m - then.height_m, now.climbed_m - then.climbed_m
            both_m = min(risen_m, climbed_m, key=abs) if risen_m * climbed_m > 0 else 0.0
            alone_sigma_m = math.hypot(
                baro_m, HEIGHT_M, max(HEIGHT_MPS, climb_mps) * age_s, now.accuracy_m, then.accuracy_m
            )
            sigmas = max(abs(both_m) / math.hypot(baro_m, climb_mps * age_s), abs(risen_m) / alone_sigma_m)
            weight, onset_s = max((weight, onset_s), (sigmas**2, then.time_s))
        if weight < self._evidence.threshold:
            self._marks.append(now)
            if len(self._recent) == MEDIAN_OF:
                first, middle, last = (mark.height_m for mark in self._recent)
                self._rough_m2 += ((first - 2 * middle + last) ** 2 / 4 - self._rough_m2) * PERIOD_S / ROUGH_TIME_S
        self._said = Testimony(FALSE_HEIGHT, weight, False, None, onset_s)
