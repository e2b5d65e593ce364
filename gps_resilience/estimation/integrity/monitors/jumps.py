"""Measures steps of the fix against the receiver's own velocity, so that our drift does not blur them."""

import math

from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.records import STEP_S

SMALLEST_M = 1.0
SIGMAS = 5.0
USUAL_TIME_S = 10.0
SLIP_TIME_S = 120.0
DRIFT_SIGMAS = 4.0
LAG_S = 0.15  # position and velocity may be this far out of step
LONGEST_INTERVAL_S = 1.6  # over a longer gap, our own dead reckoning replaces the receiver's velocity
RECKONING_MPS, MANOEUVRE_MPS2 = 1.0, 4.0


class JumpMeter:
    def __init__(self) -> None:
        self.slip_m = 0j  # how far the position has lately crept from the velocity
        self._last: tuple[Reading, complex] | None = None
        self._usual_m2 = 0.0
        self._count = 0
        self._unreckoned_s = 0.0

    def widen(self) -> None:
        """The IMU has missed a step."""
        self._unreckoned_s += STEP_S

    def measure(
        self, reading: Reading, own_velocity_mps: complex, reckoned_m: complex, drift_m: float, ignored_m: float
    ) -> complex:
        """The step since the last fix, or 0. Since then we have moved by `reckoned_m`, give or take `drift_m`."""
        velocity_mps = own_velocity_mps if reading.velocity_mps is None else reading.velocity_mps
        last, self._last = self._last, (reading, velocity_mps)
        unreckoned_s, self._unreckoned_s = self._unreckoned_s, 0.0
        if last is None:
            return 0j
        interval_s, moved_m = reading.true_s - last[0].true_s, reading.position_m - last[0].position_m
        smallest_m = max(SMALLEST_M, ignored_m, SIGMAS * math.sqrt(self._usual_m2))
        if interval_s > LONGEST_INTERVAL_S:
            jump_m = moved_m - reckoned_m
            uncertainty_m = (
                max(RECKONING_MPS * interval_s, DRIFT_SIGMAS * drift_m) + MANOEUVRE_MPS2 * unreckoned_s * interval_s
            )
            return jump_m if abs(jump_m) > 2 * smallest_m + uncertainty_m else 0j
        jump_m = moved_m - (velocity_mps + last[1]) / 2 * interval_s
        change_mps = abs(velocity_mps - last[1])
        if abs(jump_m) > smallest_m + change_mps * (LAG_S + interval_s / 2):
            return jump_m
        self._count += 1
        self._usual_m2 += (abs(jump_m) ** 2 / 2 - self._usual_m2) * max(interval_s / USUAL_TIME_S, 1 / self._count)
        self.slip_m += jump_m - self.slip_m * interval_s / SLIP_TIME_S
        return 0j
