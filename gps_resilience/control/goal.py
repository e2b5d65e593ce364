"""The robust goal controller, and the rejection of drag and wind that lets every controller assume a point mass."""

import cmath
import math

from gps_resilience.geometry.planar import limit
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S

POSITION_GAIN_PER_S, VELOCITY_GAIN_PER_S = 0.6, 1.8
ATTITUDE_LAG_S = 0.25


def approach_speed_mps(distance_m: float, speed_mps: float, acceleration_mps2: float) -> float:
    """A PD law near the goal, and further out no faster than half the acceleration limit can stop."""
    return min(speed_mps, POSITION_GAIN_PER_S * distance_m, math.sqrt(acceleration_mps2 * distance_m))


def track_velocity(wanted_mps: complex, velocity_mps: complex, acceleration_mps2: float) -> complex:
    return limit(VELOCITY_GAIN_PER_S * (wanted_mps - velocity_mps), acceleration_mps2)


class DisturbanceRejection:
    """A disturbance observer. PX4 flies an acceleration setpoint open loop, so drag and wind are ours to reject."""

    def __init__(self, parameters: Parameters) -> None:
        self._time_constant_s, self._limit_mps2 = parameters.disturbance_time_s, parameters.max_thrust_mps2
        self._thrust_mps2 = self._delivered_mps2 = self._disturbance_mps2 = 0j

    @property
    def response_s(self) -> float:
        return 2 * ATTITUDE_LAG_S if self._time_constant_s > 0 else STEP_S

    def observe(self, measured_mps2: complex, interval_s: float) -> None:
        if self._time_constant_s > 0 and cmath.isfinite(measured_mps2):
            self._delivered_mps2 += (self._thrust_mps2 - self._delivered_mps2) * -math.expm1(
                -interval_s / ATTITUDE_LAG_S
            )
            residual_mps2 = limit(measured_mps2, 100.0) - self._delivered_mps2 - self._disturbance_mps2
            share = -math.expm1(-interval_s / self._time_constant_s)
            self._disturbance_mps2 = limit(self._disturbance_mps2 + share * residual_mps2, self._limit_mps2)

    def start_from(self, drag_mps2: complex) -> None:
        """Starts from the drag that PX4 was already compensating, so that a takeover is smooth."""
        self._disturbance_mps2, self._delivered_mps2, self._thrust_mps2 = drag_mps2, -drag_mps2, -drag_mps2

    @property
    def disturbance_mps2(self) -> complex:
        return self._disturbance_mps2

    def thrust(self, wanted_mps2: complex) -> complex:
        return wanted_mps2 - self._disturbance_mps2

    def sent(self, thrust_mps2: complex) -> None:
        self._thrust_mps2 = thrust_mps2
