"""Decides when distrusted GPS is honest again.

Agreement with dead reckoning is never enough, since that gate widens until it covers any spoof. Something must also
have happened that ends an attack: the fix jumps back, it returns after an outage, or the transmitter falls silent.
"""

import math
from dataclasses import dataclass

GATE_SIGMAS = 3.5
JUMP_SIGMAS = 3.5
MIN_JUMP_M = 1.2
STEADY_MPS, STEADY_TIME_S = 0.8, 4.0
CLOSE_M, CLOSE_MPS, CLOSE_TIME_S = 1.5, 0.3, 3.0


@dataclass(frozen=True)
class Residual:
    """A fix less dead reckoning."""

    time_s: float
    position_m: complex
    velocity_mps: complex | None
    sigma_m: float  # of the whole residual
    noise_m: float  # of the fix alone
    velocity_noise_mps: float


class Recovery:
    def __init__(self, step_m: complex, false_fixes: bool, imu_suspect: bool = False) -> None:
        """`imu_suspect`: the alarm was for a steady pull, which is also what a tilt error looks like."""
        self._imu_suspect = imu_suspect
        self._steady: Residual | None = None
        self.good_since_s: float | None = None
        self.false_fixes = false_fixes  # the fixes were seen to be wrong, not just absent or suspect
        self._stepped_m = step_m  # jumps are measured exactly, however far dead reckoning has drifted
        self._largest_step_m = abs(step_m)
        self._jumped_back = False
        self._last: Residual | None = None
        self._slip_mps = 0j
        self._outage = False
        self._close: Residual | None = None

    def no_fix(self) -> None:
        self._outage, self._jumped_back = True, False
        self.good_since_s = self._close = None

    def update(self, residual: Residual, silent: bool, was_heard: bool, radio_objects: bool) -> None:
        last, self._last = self._last, residual
        agrees = abs(residual.position_m) < GATE_SIGMAS * residual.sigma_m
        if last is not None:
            self._watch_for_jump(last, residual)
        self._outage = False

        step_remains = abs(self._stepped_m) > max(0.35 * self._largest_step_m, MIN_JUMP_M)
        step_undone = self._largest_step_m > 0 and not step_remains
        stays_close = self._stays_close(residual)
        ended = (
            self._jumped_back or not self.false_fixes or (silent and was_heard) or (stays_close and not step_remains)
        )
        imu_at_fault = (
            self._pull_has_ended(residual) and self._imu_suspect and silent and not (was_heard or step_remains)
        )
        if not agrees and not step_undone:
            self._jumped_back = False
            self.false_fixes |= abs(residual.position_m) > 1.5 * GATE_SIGMAS * residual.sigma_m
        if not (imu_at_fault or (ended and (agrees or step_undone))) or radio_objects:
            self.good_since_s = None
        elif self.good_since_s is None:
            self.good_since_s = residual.time_s

    def _watch_for_jump(self, last: Residual, now: Residual) -> None:
        interval_s = now.time_s - last.time_s
        expected_m = self._slip_mps * interval_s
        if last.velocity_mps is not None and now.velocity_mps is not None:
            expected_m += (last.velocity_mps + now.velocity_mps) / 2 * interval_s
        jump_m = now.position_m - last.position_m - expected_m
        noise_m = math.hypot(last.noise_m, now.noise_m, now.velocity_noise_mps * interval_s / 2)
        if self._outage:
            noise_m = math.hypot(noise_m, 0.1 * interval_s**2)
        if abs(jump_m) < max(JUMP_SIGMAS * noise_m, MIN_JUMP_M):
            self._slip_mps += jump_m / max(interval_s, 2.0)
            if self._outage and interval_s > 3.0 and abs(now.position_m) < now.sigma_m < abs(last.position_m):
                self._jumped_back, self._stepped_m = True, 0j  # too long an outage to measure the jump across
            return

        stepped = self._largest_step_m > 0
        self._stepped_m += jump_m
        undoes_step = stepped and abs(self._stepped_m) < 0.35 * self._largest_step_m
        # A drag's offset is only known through dead reckoning, which may be as wrong as the drag is long.
        before, after = abs(last.position_m) / now.sigma_m, abs(now.position_m) / now.sigma_m
        undoes_drag = after**2 < before**2 + 3.0 and after < GATE_SIGMAS
        if stepped:
            undoes_drag &= before > GATE_SIGMAS and after < before / 2
        self._jumped_back = self.false_fixes and (undoes_step or undoes_drag)
        self.good_since_s = None
        if self._jumped_back:
            self._largest_step_m = max(self._largest_step_m, abs(jump_m)) if undoes_step else 0.0
            self._stepped_m = self._slip_mps = 0j
        else:
            self._largest_step_m = max(self._largest_step_m, abs(self._stepped_m))
            self.false_fixes = True

    def _pull_has_ended(self, residual: Residual) -> bool:
        if self._steady is None or abs((residual.velocity_mps or 0j) - (self._steady.velocity_mps or 0j)) > STEADY_MPS:
            self._steady = residual
        return residual.velocity_mps is not None and residual.time_s - self._steady.time_s >= STEADY_TIME_S

    def _stays_close(self, residual: Residual) -> bool:
        """The fix has kept to dead reckoning by a fixed, small margin: the alarm was a false one."""
        since = self._close or residual
        moved_m = abs(residual.position_m - since.position_m)
        if abs(residual.position_m) > CLOSE_M + 2 * residual.noise_m:
            self._close = None
        elif self._close is None or moved_m > CLOSE_MPS * CLOSE_TIME_S + residual.noise_m:
            self._close = residual
        return self._close is not None and residual.time_s - self._close.time_s >= CLOSE_TIME_S
