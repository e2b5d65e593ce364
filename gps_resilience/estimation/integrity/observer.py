"""Compares each fix with our estimate, and tells where one segment of fixes ends and the next begins."""

import math

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DISPLACED, DRIFTING, Observation, Scoreboard
from gps_resilience.estimation.integrity.monitors.jumps import JumpMeter
from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.estimation.integrity.protection_level import UNSEEN_MPS
from gps_resilience.estimation.integrity.states import NO_FIX, TRUSTED, State
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.records import STEP_S, GpsFix

UNMODELLED_MPS, STEP_SIGMAS = 0.15, 5.0


class Observer:
    def __init__(self, navigator: Navigator, radio: Radio, small_m: float, fix_s: float) -> None:
        self._navigator, self._radio, self._small_m = navigator, radio, small_m
        self.jumps = JumpMeter()
        # As of the last fix.
        self.fix_s, self._position_m, self._residual_mps = fix_s, navigator.state.position_m, 0j

    def observe(self, fix: GpsFix, reading: Reading, late_s: float, added_sigma_m: float) -> Observation:
        """`late_s` is the fixes' delay beyond the configured one. `added_sigma_m` is an error the filter omits."""
        state, reading = self._navigator.state, reading._replace(true_s=reading.true_s - late_s)
        # A receiver that has just reacquired is often half its reported accuracy away from where it was.
        accuracy_m = min(self._radio.receiver.accuracies(fix)[0], self._small_m / 2)
        own_m, moved_m = math.sqrt(state.variance(part.POSITION)), state.position_m - self._position_m
        jump_m = self.jumps.measure(reading, state.velocity_mps, moved_m, own_m, accuracy_m)
        sigma_m = math.hypot(own_m, reading.noise_m, accuracy_m / 2, added_sigma_m)
        sigma_mps = math.hypot(math.sqrt(state.variance(part.VELOCITY)), reading.noise_mps, UNMODELLED_MPS)
        residuals, interval_s = self._navigator.residuals(reading), fix.time_s - self.fix_s
        return Observation(fix, reading, interval_s, jump_m, self.jumps.slip_m, *residuals, sigma_m, sigma_mps)

    def has_new_source(self, seen: Observation, state: State, board: Scoreboard, offset_m: complex) -> bool:
        """A new segment begins after a gap, or after a jump that is large beside the fixes' present `offset_m`."""
        jump_m, radio = seen.jump_m, self._radio
        # A broadcast that catches the vehicle where it is shows only as a step in the velocity.
        stepped_mps = abs(seen.residual_mps - self._residual_mps) - STEP_SIGMAS * seen.reading.noise_mps
        self._residual_mps = seen.residual_mps
        may_be_true = not (state.is_in_use or board.holds(DRIFTING) or board.holds(DISPLACED))
        if state is NO_FIX or (may_be_true and stepped_mps > UNSEEN_MPS):
            return True
        if not jump_m:
            return False
        if state is not TRUSTED:
            least_m = min(self._small_m, abs(seen.residual_m - jump_m) / 2)
            return abs(jump_m) > least_m or board.holds(BROADCAST)
        explained = abs(jump_m) < self._small_m and radio.receiver.explains(seen.fix, abs(jump_m))
        small = abs(offset_m + jump_m) <= self._small_m or explained
        return not small or radio.hears_transmitter(seen.fix.time_s)

    def skip_step(self) -> None:
        """The IMU has missed a step. No fix can be checked then, so it does not count as a silence."""
        self.jumps.widen()
        self.fix_s += STEP_S

    def set_last_fix(self, fix_s: float) -> None:
        self.fix_s = fix_s

    def begin_segment(self) -> None:
        self.jumps.slip_m = 0j

    def forget_jumps(self) -> None:
        self.jumps = JumpMeter()

    def finish(self, fix_s: float) -> None:
        """Call this once the fix has been acted on."""
        self.fix_s, self._position_m = fix_s, self._navigator.state.position_m
