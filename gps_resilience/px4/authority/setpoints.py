"""Turns the controller's commands into PX4's setpoints, and ends a landing."""

import cmath
import math
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.planar import limit
from gps_resilience.px4.authority.altitude import Altitude
from gps_resilience.px4.authority.commands import SET_MODE, CommandQueue
from gps_resilience.px4.frames import to_ned
from gps_resilience.px4.status import LAND, MODE_ARGUMENTS
from gps_resilience.records import GRAVITY_MPS2, Command, Mode
from gps_resilience.spatial import NO_TURN, Quaternion, heading_rad, rotate

MAX_TILT_CORRECTION_MPS2 = 2.0  # 12 degrees; a spoof has been seen to bend EKF2 by 8
POSITION_LAPSES_S = 7.0  # EKF2 gives its position up after 5 s with nothing to go by
HEARTBEAT = {"acceleration": True}  # PX4 checks every flag that is set, and only this one outlives GNSS


def in_autopilots_frame(thrust_mps2: complex, to_autopilot: Quaternion) -> complex:
    """The setpoint that gives this thrust in `map`, although EKF2's tilt and heading are not ours."""
    if to_autopilot == NO_TURN or not 0.99 < math.hypot(*to_autopilot) < 1.01:
        return thrust_mps2
    east, north, _ = rotate(to_autopilot, 0.0, 0.0, GRAVITY_MPS2)
    # Either of us may be the one that is wrong, so only so much of the tilt is made up for.
    level_mps2 = limit(complex(east, north), MAX_TILT_CORRECTION_MPS2)
    return thrust_mps2 * cmath.rect(1, heading_rad(to_autopilot)) + level_mps2


class Setpoints:
    def __init__(self, parameters: Parameters, commands: CommandQueue) -> None:
        self._parameters, self._commands = parameters, commands
        self.altitude, self.has_landed = Altitude(), False
        self._land_by_s = math.inf
        self._heading_rad = math.nan  # to hold, in `map`

    def begin(self, is_aloft: bool) -> None:
        self.has_landed, self._heading_rad, self._land_by_s = False, math.nan, math.inf
        self.altitude.hold(0.0 if is_aloft else self._parameters.takeoff_height_m)

    @property
    def clearance_m(self) -> float:
        return 0.0 if self.has_landed else self.altitude.clearance_m(self._parameters.descent_speed_mps)

    def fields(
        self, now_s: float, command: Command, to_autopilot: Quaternion, ekf2_coasts: bool = False
    ) -> dict[str, Any]:
        """NaN means not controlled; 0 would be a command."""
        nan, altitude, descent_mps = math.nan, self.altitude, self._parameters.descent_speed_mps
        descending = command.mode is Mode.DESCEND
        if not descending:
            altitude.stop_descending()
        if descending and altitude.has_touched_down(now_s, descent_mps) and not self.has_landed:
            self.has_landed, self._land_by_s = True, now_s + POSITION_LAPSES_S
        # With acceleration setpoints PX4 notices no landing. Land mode does, and is safe if we are wrong. But on an
        # EKF2 that is coasting, it would tip the vehicle over to stop a motion that is not there.
        if self._land_by_s < math.inf and (not ekf2_coasts or now_s > self._land_by_s):
            self._land_by_s = math.inf
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[LAND], tries=20, retry_s=0.3)
        on_ground = altitude.on_ground or self.has_landed
        return {
            "position": [nan, nan, nan if descending else altitude.setpoint_m],
            "velocity": [nan, nan, altitude.descent_mps(descent_mps) if descending else nan],
            "acceleration": to_ned(0j if on_ground else in_autopilots_frame(command.thrust_mps2, to_autopilot), nan),
            "jerk": [nan, nan, nan],
            "yaw": nan if on_ground else self._yaw_rad(to_autopilot),
            "yawspeed": 0.0,
        }

    def _yaw_rad(self, to_autopilot: Quaternion) -> float:
        """The heading is held by our own gyro, so that EKF2's resets do not turn the vehicle."""
        turned_rad = heading_rad(to_autopilot)
        if math.isnan(self._heading_rad):
            self._heading_rad = -self.altitude.yaw_rad - turned_rad
        yaw_rad = -self._heading_rad - turned_rad
        return math.remainder(yaw_rad, math.tau) if math.isfinite(yaw_rad) else math.nan
