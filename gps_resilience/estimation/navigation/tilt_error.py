"""Whether false fixes have given EKF2 a tilt error. While it recovers, it reports rotations that never happened."""

import math

from gps_resilience.geometry.rotations import Quaternion, rotate

TILT_ERROR_RAD = 0.03  # a larger difference from our tilt than benign flights show
SETTLING_S, RECOVERY_S = 3.0, 12.0  # for the last of a recovery, and for a whole one
LONGEST_S = 30.0  # after an alarm; it may reject true fixes for half of this before it starts to recover


class Ekf2TiltError:
    def __init__(self) -> None:
        self._suspected_s = self._over_s = -math.inf

    @property
    def was_suspected(self) -> bool:
        return self._suspected_s > -math.inf

    def suspect(self, time_s: float) -> None:
        """Call this while EKF2 may be getting fixes that we distrust."""
        self._suspected_s = time_s

    def compare(self, time_s: float, from_autopilot: Quaternion) -> None:
        """Call this with trusted fixes. `from_autopilot` is the rotation from EKF2's attitude to ours."""
        if time_s - self._suspected_s < LONGEST_S and math.hypot(*rotate(from_autopilot, 0, 0, 1)[:2]) > TILT_ERROR_RAD:
            self._over_s = max(self._over_s, time_s + SETTLING_S)

    def assume(self, time_s: float) -> None:
        """Assumes a tilt error, after a carry-off that has misled our own tilt too."""
        self._over_s = time_s + RECOVERY_S

    def is_over(self, time_s: float) -> bool:
        return time_s > self._over_s
