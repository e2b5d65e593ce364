"""Scores the fixes' height against the barometer's.

A barometer errs with airspeed, and an honest receiver's height can wander by 20 m while its rate of climb stays true.
So a small change counts only if the height and the rate of climb both show it, which is also what misleads PX4.
A change of pressure looks just the same, so the IMU must also have seen that rate of climb step.
"""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from gps_resilience.estimation.integrity.hypotheses import FALSE_HEIGHT, Observation, Score, Scoreboard
from gps_resilience.geometry.rotations import rotate
from gps_resilience.records import GRAVITY_MPS2, STEP_S, BaroSample, ImuStep, LandedState

BARO_TIMEOUT_S, LONGEST_INTERVAL_S = 1.5, 1.6
PERIOD_S, MEDIAN_OF, MEMORY = 0.45, 3, 60  # rotor wash gives brief spikes
BARO_M, BARO_S2PM, SLOW_MPS = 0.55, 0.045, 3.5  # one sigma: always, and times the square of the speed beyond that
CLIMB_MPS, CLIMB_SHARE = 0.06, 0.8  # likewise: at least, and times the square of the reported speed accuracy
STEADY_SHARE = 0.5  # the share of the barometer's error from airspeed that is the same at both times
HEIGHT_M, HEIGHT_MPS = 1.5, 0.15
ROUGH_TIME_S = 10.0  # for learning how noisy this barometer is
NEAR_GROUND_M = 2.0
UNFELT_MPS, PRESSURE_M, GUST_M = 0.5, 10.0, 2.5  # a change of pressure is either under PRESSURE_M, or sudden
SLIP_SHARE = 0.6  # multipath moves the height about twice as far as it slides the position
SLOWED = 0.1  # the rate at which the allowances go on growing once the height has been found false


class _Mark(NamedTuple):
    time_s: float
    height_m: float  # less the barometer's
    climbed_m: float  # by the reported rate, less the barometer's
    speed_mps: float
    accuracy_m: float
    unfelt_mps: float  # the reported rate of climb, less the IMU's
    slip_east_m: float
    slip_north_m: float


class Height:
    def __init__(self) -> None:
        self.is_apart = False  # the two heights differ, but by no more than a change of pressure explains
        self._imu = 0.0, 0.0, 0.0  # the time, the rate of climb that it has added up, and the last acceleration
        self._unfelt_mps: list[float] = []
        self._baro: BaroSample | None = None
        self._fix_m = self._ground_m = self._ground_fix_m = math.nan
        self._last_baro_m = self._climbed_m = self._rough_m2 = 0.0
        self._recent: deque[_Mark] = deque(maxlen=MEDIAN_OF)
        self._marks: deque[_Mark] = deque(maxlen=MEMORY)  # from while the height was believed
        self._score = Score(FALSE_HEIGHT, 0.0)

    def add_baro(self, sample: BaroSample) -> None:
        if math.isfinite(sample.height_m):
            self._baro = sample

    def follow(self, step: ImuStep) -> None:
        up_mps2 = rotate(step.attitude, *step.force_mps2)[2] - GRAVITY_MPS2
        self._imu = step.time_s, self._imu[1] + up_mps2 * STEP_S, up_mps2
        if step.landed_state is not LandedState.FLYING:
            self._ground_m, self._ground_fix_m = self.baro_m, self._fix_m

    @property
    def baro_m(self) -> float:
        return self._baro.height_m if self._baro else math.nan

    @property
    def is_near_the_ground(self) -> bool:
        """Within reach of the take-off's height, by the barometer or by the fix. PX4 is slow to notice a landing."""
        heights_m = self.baro_m - self._ground_m, self._fix_m - self._ground_fix_m
        return any(abs(height_m) < NEAR_GROUND_M for height_m in heights_m)

    def forget(self) -> None:
        self._recent.clear()
        self._marks.clear()
        self._score = Score(FALSE_HEIGHT, 0.0)

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        fix, baro = seen.fix, self._baro
        self._fix_m = math.nan if fix.height_m is None else fix.height_m
        if baro is None or fix.time_s - baro.time_s > BARO_TIMEOUT_S:
            self.forget()
        elif fix.height_m is not None and math.isfinite(fix.height_m + (fix.climb_mps or 0.0)):
            if fix.climb_mps is not None and seen.interval_s < LONGEST_INTERVAL_S:
                self._climbed_m += fix.climb_mps * seen.interval_s - (baro.height_m - self._last_baro_m)
            elif self._score.weight >= board.threshold:
                self._climbed_m = self._marks[0].climbed_m  # after a gap, these may be other fixes than those that lied
            self._last_baro_m, speed_mps = baro.height_m, abs((fix.velocity_mps or 0j) - seen.residual_mps)
            imu_s, imu_mps, up_mps2 = self._imu
            self._unfelt_mps.append((fix.climb_mps or 0.0) - imu_mps + up_mps2 * (imu_s - seen.reading.true_s))
            if not self._recent or fix.time_s - self._recent[-1].time_s >= PERIOD_S:
                heights_m, unfelt_mps = (
                    (fix.height_m - baro.height_m, self._climbed_m),
                    statistics.fmean(self._unfelt_mps),
                )
                rest = speed_mps, fix.height_accuracy_m, unfelt_mps, seen.slip_m.real, seen.slip_m.imag
                self._recent.append(_Mark(fix.time_s, *heights_m, *rest))
                self._unfelt_mps.clear()
                self._weigh(max(CLIMB_MPS, CLIMB_SHARE * fix.velocity_accuracy_mps**2), board.threshold)
        yield self._score

    def _weigh(self, climb_mps: float, threshold: float) -> None:
        now = _Mark(*map(statistics.median, zip(*self._recent)))
        believed = self._marks[-1] if self._marks else now
        weight, excused, onset_s = 0.0, 0.0, now.time_s
        fastest_mps, steps_mps = now.speed_mps, self._steps_mps(now)
        for then, (down_mps, up_mps) in zip(reversed(self._marks), steps_mps):
            age_s = believed.time_s - then.time_s + SLOWED * (now.time_s - believed.time_s)
            fastest_mps = max(fastest_mps, then.speed_mps)
            if abs(risen_m := now.height_m - then.height_m) < HEIGHT_M:
                continue
            speeds_m2ps2 = fastest_mps**2 - STEADY_SHARE * min(now.speed_mps, then.speed_mps) ** 2
            slip_m = SLIP_SHARE * math.dist(now[-2:], then[-2:])
            wind_m = BARO_S2PM * max(speeds_m2ps2 - SLOW_MPS**2, 0.0)
            baro_m = math.hypot(BARO_M, math.sqrt(self._rough_m2), wind_m, slip_m)
            climbed_m = now.climbed_m - then.climbed_m
            both_m = min(risen_m, climbed_m, key=abs) if risen_m * climbed_m > 0 else 0.0
            both = (both_m / math.hypot(baro_m, climb_mps * age_s)) ** 2
            if abs(both_m) < PRESSURE_M and (up_mps if both_m > 0 else -down_mps) < UNFELT_MPS:
                excused, both = max(excused, both), 0.0
            wander_m = max(HEIGHT_MPS, climb_mps) * age_s
            alone = (risen_m / math.hypot(baro_m, HEIGHT_M, wander_m, now.accuracy_m, then.accuracy_m)) ** 2
            weight, onset_s = max((weight, onset_s), (max(both, alone), then.time_s))
        is_gust = abs(now.climbed_m - believed.climbed_m) > GUST_M and self._score.weight < threshold
        self.is_apart = excused > threshold or is_gust
        if is_gust and abs(now.unfelt_mps - believed.unfelt_mps) < 2 * UNFELT_MPS:
            self._marks.clear()  # the IMU would have felt so sudden a climb, and the fixes show none either
            weight = 0.0
        if weight < threshold:
            self._marks.append(now)
            if len(self._recent) == MEDIAN_OF:
                first, middle, last = (mark.height_m for mark in self._recent)
                self._rough_m2 += ((first - 2 * middle + last) ** 2 / 4 - self._rough_m2) * PERIOD_S / ROUGH_TIME_S
        self._score = Score(FALSE_HEIGHT, weight, False, None, onset_s)

    def _steps_mps(self, now: _Mark) -> Iterator[tuple[float, float]]:
        """The largest steps down and up that the IMU has not felt, since each mark, the latest first."""
        unfelt_mps = [now.unfelt_mps, *(mark.unfelt_mps for mark in reversed(self._marks))]
        steps_mps = [new - old for new, old in zip(unfelt_mps, unfelt_mps[2:])] or [0.0]
        bias_mps, down_mps, up_mps = statistics.median(steps_mps), 0.0, 0.0
        for step_mps in (bias_mps, *steps_mps):
            down_mps, up_mps = min(down_mps, step_mps - bias_mps), max(up_mps, step_mps - bias_mps)
            yield down_mps, up_mps
