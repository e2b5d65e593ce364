"""A carry-off that begins at once steps the fixes' velocity, and the IMU measures that step to about 0.1 m/s.

With the step subtracted, such fixes measure the vehicle's motion far better than dead reckoning does.
"""

import cmath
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
from gps_resilience.estimation.integrity.protection_level import UNSEEN_MPS
from gps_resilience.estimation.integrity.reacquisition import ALIGNED_RAD
from gps_resilience.estimation.integrity.states import TRUSTED, State
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator

SMALLEST_MPS, ERROR_MPS = 0.4, 0.15


class SteadyDrift:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._last_s, self._last_mps, self._usual_m2ps2, self._stepped_s = -math.inf, 0j, 0.0, -math.inf
        self._steps_mps = 0j  # the sum of the recent steps
        self.is_new = False  # the drift was found at this fix
        self.is_subtracted, self.error_m = False, 0.0  # `error_m` is one sigma of the error that subtracting has added

    def begin_segment(self, reading: Reading, had_followed: bool) -> None:
        """A step counts only from fixes that followed the vehicle as they were.

        Otherwise it would hold our own error too: a drift that is subtracted may have been turning, as a circle does.
        """
        step_mps = None if reading.velocity_mps is None else self._step_mps(reading.true_s, reading.velocity_mps)
        has_stepped = step_mps is not None and abs(step_mps) > self._least_mps
        if (has_stepped and self.is_subtracted) or (not had_followed and (step_mps is None or has_stepped)):
            self._last_s, self._steps_mps, self.is_subtracted = -math.inf, 0j, False

    def subtract(self, seen: Observation, board: Scoreboard, state: State) -> Observation:
        """Call this for each fix. Returns the observation, less the drift if one has been found."""
        self.is_new = False
        if (velocity_mps := seen.reading.velocity_mps) is None:
            self.is_subtracted = False
            return seen
        if state is TRUSTED and seen.fix.time_s - self._stepped_s > USUAL_TIME_S:
            self._steps_mps = 0j
        self._measure(seen.reading.true_s, velocity_mps)
        # A jump in the direction of the step is how an unseen carry-off ends. The fixes are then true, and we drift.
        if seen.jump_m and self._steps_mps and abs(cmath.phase(seen.jump_m / self._steps_mps)) < 2 * ALIGNED_RAD:
            self._steps_mps = 0j
        if state is TRUSTED:
            self.is_subtracted, self.error_m = False, 0.0
            return seen
        lead = fit(seen.residual_mps - self._steps_mps, seen.sigma_mps) - fit(seen.residual_mps, seen.sigma_mps)
        # In an escape's first turn, dead reckoning errs by more than a large step was measured to.
        is_fresh = self.is_subtracted and seen.fix.time_s - self._stepped_s < USUAL_TIME_S
        margin = math.inf if is_fresh and abs(self._steps_mps) > UNSEEN_MPS else HYSTERESIS / 2
        # At a jump the step is new evidence, and has to fit better than none.
        if lead < (0.0 if seen.jump_m else -margin) or abs(self._steps_mps) < SMALLEST_MPS:
            self._steps_mps, self.is_subtracted = 0j, False
        elif board.odds(DRIFTING) > 0 and lead > HYSTERESIS / 2:
            self.is_new, self.is_subtracted = not self.is_subtracted, True
        if not self.is_subtracted:
            return seen
        self.error_m += ERROR_MPS * seen.interval_s
        reading = seen.reading._replace(velocity_mps=velocity_mps - self._steps_mps)
        return replace(seen, reading=reading, residual_mps=seen.residual_mps - self._steps_mps)

    @property
    def _least_mps(self) -> float:
        return max(SMALLEST_MPS, SIGMAS * math.sqrt(self._usual_m2ps2))

    def _step_mps(self, true_s: float, velocity_mps: complex) -> complex | None:
        """The change of the fixes' velocity, less that of ours."""
        if not 0 < true_s - self._last_s <= LONGEST_INTERVAL_S:  # time goes back when the fixes are found to be late
            return None
        ours_mps = self._navigator.since(self._last_s)[0] - self._navigator.since(true_s)[0]
        return velocity_mps - self._last_mps - ours_mps

    def _measure(self, true_s: float, velocity_mps: complex) -> None:
        step_mps = self._step_mps(true_s, velocity_mps)
        interval_s, change_mps = true_s - self._last_s, velocity_mps - self._last_mps
        self._last_s, self._last_mps = true_s, velocity_mps
        if step_mps is None:
            return
        # An upset of the IMU also gives a step, but then it is our velocity that has changed.
        if self._least_mps < abs(step_mps) < 2 * abs(change_mps):
            self._steps_mps, self._stepped_s = self._steps_mps + step_mps, true_s
        else:
            self._usual_m2ps2 += (abs(step_mps) ** 2 / 2 - self._usual_m2ps2) * interval_s / USUAL_TIME_S

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        """Fixes that drift are displaced for as long as they do."""
        yield Score(DISPLACED, 2 * CERTAIN * self.is_subtracted, latches=True)
        # Only a broadcast remains to be ruled out. That must be quick, or dead reckoning comes to contradict the step.
        if self.is_new:
            yield Score(DRIFTING, 1 - board.odds(DRIFTING), latches=True)
            yield Score(BROADCAST, HYSTERESIS, latches=True)
