"""Turns the controller's commands into PX4's setpoints."""

import cmath
import math
from typing import Any

from gps_resilience.geometry.planar import limit
from gps_resilience.geometry.rotations import NO_TURN, Quaternion, heading_rad, rotate
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import Altitude
from gps_resilience.px4.frames import to_ned
from gps_resilience.records import GRAVITY_MPS2, Command, Mode

MAX_TILT_CORRECTION_MPS2 = 2.0  # 12 degrees; a spoofer has given EKF2 a tilt error of 8
HEARTBEAT = {"acceleration": True}  # PX4 checks every flag that is set, and only this one outlives GNSS


def in_autopilots_frame(thrust_mps2: complex, to_autopilot: Quaternion) -> complex:
    """The setpoint that gives this thrust in `map`, although EKF2's tilt and heading are not ours."""
    if to_autopilot == NO_TURN or not 0.99 < math.hypot(*to_autopilot) < 1.01:
        return thrust_mps2
    east, north, _ = rotate(to_autopilot, 0.0, 0.0, GRAVITY_MPS2)
    # Either tilt may be the wrong one, so the correction is limited.
    level_mps2 = limit(complex(east, north), MAX_TILT_CORRECTION_MPS2)
    return thrust_mps2 * cmath.rect(1, heading_rad(to_autopilot)) + level_mps2


class Setpoints:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._heading_rad = math.nan  # to hold, in `map`

    def begin(self) -> None:
        self._heading_rad = math.nan

    def fields(
        self, command: Command, altitude: Altitude, to_autopilot: Quaternion, has_landed: bool
    ) -> dict[str, Any]:
        """NaN means not controlled; 0 would be a command."""
        nan, descent_mps, descending = math.nan, self._parameters.descent_speed_mps, command.mode is Mode.DESCEND
        altitude.set_descending(descending)
        on_ground = altitude.on_ground or has_landed
        return {
            "position": [nan, nan, nan if descending else altitude.setpoint_m],
            "velocity": [nan, nan, altitude.descent_mps(descent_mps) if descending else nan],
            "acceleration": to_ned(0j if on_ground else in_autopilots_frame(command.thrust_mps2, to_autopilot), nan),
            "jerk": [nan, nan, nan],
            "yaw": nan if on_ground else self._yaw_rad(altitude.yaw_rad, to_autopilot),
            "yawspeed": 0.0,
        }

    def _yaw_rad(self, believed_rad: float, to_autopilot: Quaternion) -> float:
        """The heading is held by our own gyro, so that EKF2's resets do not turn the vehicle."""
        turned_rad = heading_rad(to_autopilot)
        if math.isnan(self._heading_rad):
            self._heading_rad = -believed_rad - turned_rad
        yaw_rad = -self._heading_rad - turned_rad
        return math.remainder(yaw_rad, math.tau) if math.isfinite(yaw_rad) else math.nan
