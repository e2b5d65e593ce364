"""A carry-off that begins at once steps the fixes' velocity, and the IMU measures that step to about 0.1 m/s.

With the step taken off, such fixes measure the vehicle's motion far better than dead reckoning does.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    CERTAIN,
    DISPLACED,
    DRIFTING,
    HYSTERESIS,
    Observation,
    Score,
    Scoreboard,
    fit,
)
from gps_resilience.estimation.integrity.monitors.jumps import LONGEST_INTERVAL_S, SIGMAS, USUAL_TIME_S
from gps_resilience.estimation.integrity.states import TRUSTED, State
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator

SMALLEST_MPS, ERROR_MPS = 0.4, 0.15


class SteadyDrift:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._last: Reading | None = None
        self._usual_m2ps2, self._stepped_s = 0.0, -math.inf
        self._steps_mps = self._taken_mps = 0j  # the sum of the recent steps, and the drift that is being subtracted
        self._is_new, self.error_m = False, 0.0  # `error_m` is one sigma of the error that subtracting it has added

    def begin_segment(self, reading: Reading, had_followed: bool) -> None:
        """A step counts only from fixes that followed the vehicle as they were.

        Otherwise it would hold our own error too: a drift that is taken off may have been turning, as a circle does.
        """
        step_mps = self._step_mps(self._last, reading)
        has_stepped = step_mps is not None and abs(step_mps) > self._least_mps
        if (has_stepped and self._taken_mps) or (not had_followed and (step_mps is None or has_stepped)):
            self._last, self._steps_mps, self._taken_mps = None, 0j, 0j

    def revise(self, seen: Observation, board: Scoreboard, state: State, is_new_source: bool) -> bool:
        """Call this first, for each fix. Returns whether a drift has just been found."""
        if state is TRUSTED and seen.fix.time_s - self._stepped_s > USUAL_TIME_S:
            self._steps_mps = 0j
        self._measure(seen.reading)
        lead = fit(seen.residual_mps - self._steps_mps, seen.sigma_mps) - fit(seen.residual_mps, seen.sigma_mps)
        if state is not TRUSTED and (
            lead < -HYSTERESIS / 2 * (not is_new_source) or abs(self._steps_mps) < SMALLEST_MPS
        ):
            self._steps_mps = 0j
        is_found = board.odds(DRIFTING) > 0 and lead > HYSTERESIS / 2 and not self._taken_mps
        self._taken_mps = self._steps_mps * (state is not TRUSTED and bool(self._taken_mps or is_found))
        self._is_new = is_found and bool(self._taken_mps)
        self.error_m = (self.error_m + ERROR_MPS * seen.interval_s * bool(self._taken_mps)) * (state is not TRUSTED)
        return self._is_new

    @property
    def _least_mps(self) -> float:
        return max(SMALLEST_MPS, SIGMAS * math.sqrt(self._usual_m2ps2))

    def _step_mps(self, last: Reading | None, reading: Reading) -> complex | None:
        """The change of the fixes' velocity, less that of ours."""
        if last is None or last.velocity_mps is None or reading.velocity_mps is None:
            return None
        # Time goes back when the fixes are found to be late.
        if not 0 < reading.true_s - last.true_s <= LONGEST_INTERVAL_S:
            return None
        ours_mps = self._navigator.since(last.true_s)[0] - self._navigator.since(reading.true_s)[0]
        return reading.velocity_mps - last.velocity_mps - ours_mps

    def _measure(self, reading: Reading) -> None:
        last, self._last = self._last, reading
        if last is None or (step_mps := self._step_mps(last, reading)) is None:
            return
        interval_s, change_mps = reading.true_s - last.true_s, (reading.velocity_mps or 0j) - (last.velocity_mps or 0j)
        # An upset of the IMU also gives a step, but then it is our velocity that has changed.
        if self._least_mps < abs(step_mps) < 2 * abs(change_mps):
            self._steps_mps, self._stepped_s = self._steps_mps + step_mps, reading.true_s
        else:
            self._usual_m2ps2 += (abs(step_mps) ** 2 / 2 - self._usual_m2ps2) * interval_s / USUAL_TIME_S

    @property
    def is_taken_off(self) -> bool:
        return bool(self._taken_mps)

    def taken_off(self, seen: Observation) -> Observation:
        if not self._taken_mps or seen.reading.velocity_mps is None:
            return seen
        reading = seen.reading._replace(velocity_mps=seen.reading.velocity_mps - self._taken_mps)
        return replace(seen, reading=reading, residual_mps=seen.residual_mps - self._taken_mps)

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        """Once the drift is subtracted, only a further drift or a broadcast remains to be ruled out."""
        yield Score(DISPLACED, 2 * CERTAIN * bool(self._taken_mps), latches=True)
        if self._is_new:
            yield Score(DRIFTING, 1 - board.odds(DRIFTING), latches=True)
            yield Score(BROADCAST, HYSTERESIS, latches=True)
