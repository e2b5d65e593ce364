"""The embedded vehicle's PX4: its topics' contents, and its rules for arming and offboard mode."""

import cmath
import math
from typing import Any

from gps_resilience.planar import limit
from gps_resilience.px4.commands import ACCEPTED, ARM, SENSOR_ENABLE, SET_MODE, TEMPORARILY_REJECTED
from gps_resilience.px4.frames import MapOrigin, from_ned
from gps_resilience.px4.offboard import ARMED, MULTICOPTER, OFFBOARD
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.vehicles import RawImu

POSITION_MODE, HOLD, DISARMED, UNSUPPORTED = 2, 4, 1, 3
OFFBOARD_LOSS_S = 1.0  # COM_OF_LOSS_T
NO_AID_S = 5.0  # EKF2_NOAID_TOUT
CLIMB_MPS = 3.0
ORIGIN = MapOrigin(47.397742, 8.545594, 488.0)
Fields = dict[str, Any]


class Autopilot:
    def __init__(self) -> None:
        self.armed = self.flown = False
        self.choice = self.mode = HOLD
        self.down_m = 0.0
        self._heartbeat: Any = None
        self._setpoint: Any = None
        self._heartbeat_s = -math.inf
        self._fix, self._fix_s = GpsFix(0.0, 0j, 0j), 0.0  # like EKF2, it ends up believing whatever GPS says
        self._shift_m, self._height_shift_m, self._yaw_shift_rad, self._resets = 0j, 0.0, 0.0, 255

    def on_heartbeat(self, time_s: float, message: Any) -> None:
        self._heartbeat, self._heartbeat_s = message, time_s

    def on_setpoint(self, message: Any) -> None:
        self._setpoint = message

    def on_command(self, time_s: float, message: Any) -> Fields | None:
        if message.target_system not in (0, 1):
            return None
        result = ACCEPTED
        if message.command == SET_MODE and message.param2 == 6:
            if self._offboard_available(time_s):
                self.choice = OFFBOARD
            else:
                result = TEMPORARILY_REJECTED
        elif message.command == ARM:
            self.armed = message.param1 == 1
        elif message.command != SENSOR_ENABLE:
            result = UNSUPPORTED
        return {"command": message.command, "result": result}

    def reset_estimator(self) -> None:
        """Position, height and yaw all jump, and their counters wrap."""
        self._shift_m, self._height_shift_m, self._yaw_shift_rad, self._resets = 50 + 0j, 3.0, 0.5, 0

    def _offboard_available(self, time_s: float) -> bool:
        if time_s - self._heartbeat_s > OFFBOARD_LOSS_S:
            return False
        return time_s - self._fix_s < NO_AID_S or not (self._heartbeat.position or self._heartbeat.velocity)

    def control(self, time_s: float, velocity_mps: complex) -> complex:
        """Runs one step of the mode logic and the height, and returns the horizontal thrust."""
        self.mode = HOLD if self.choice == OFFBOARD and not self._offboard_available(time_s) else self.choice
        setpoint, climb_mps = self._setpoint, 0.0
        thrust_mps2 = limit(-3.0 * velocity_mps, 5.0)  # every other mode just brakes
        # As in PX4, only the heartbeat is supervised: the last setpoint is flown for as long as that lasts.
        if self.armed and self.mode == OFFBOARD and setpoint is not None:
            wanted_mps2 = from_ned(*setpoint.acceleration[:2].tolist())
            if cmath.isfinite(wanted_mps2):
                thrust_mps2 = wanted_mps2 * cmath.rect(1, -self._yaw_shift_rad)
            gap_m = float(setpoint.position[2]) - self.down_m - self._height_shift_m
            climb_mps = -gap_m if math.isfinite(gap_m) else -float(setpoint.velocity[2])
        if math.isfinite(climb_mps):
            self.down_m = min(self.down_m - max(min(climb_mps, CLIMB_MPS), -CLIMB_MPS) * STEP_S, 0.0)
        self.flown |= self.down_m < 0
        return thrust_mps2

    def status(self) -> Fields:
        return {
            "nav_state": self.mode,
            "nav_state_user_intention": self.choice,
            "failsafe": self.mode != self.choice,
            "arming_state": ARMED if self.armed else DISARMED,
            "takeoff_time": int(self.flown),
            "pre_flight_checks_pass": True,
            "vehicle_type": MULTICOPTER,
            "system_id": 1,
        }

    def attitude(self, imu: RawImu) -> Fields:
        c, s = math.cos(-self._yaw_shift_rad / 2), math.sin(-self._yaw_shift_rad / 2)
        w, x, y, z = imu.attitude
        turned = [c * w - s * z, c * x - s * y, c * y + s * x, c * z + s * w]
        return {"q": turned, "delta_q_reset": [c, 0.0, 0.0, s], "quat_reset_counter": self._resets}

    def local_position(self) -> Fields:
        position_m, velocity_mps = (self._fix.position_m or 0j) + self._shift_m, self._fix.velocity_mps or 0j
        return {
            **{"x": position_m.imag, "y": position_m.real, "z": self.down_m + self._height_shift_m},
            **{"vx": velocity_mps.imag, "vy": velocity_mps.real, "xy_valid": True, "z_valid": True, "xy_global": True},
            **{"delta_xy": [self._shift_m.imag, self._shift_m.real], "delta_z": self._height_shift_m},
            **{"xy_reset_counter": self._resets, "z_reset_counter": self._resets},
            **{"ref_lat": ORIGIN.latitude_deg, "ref_lon": ORIGIN.longitude_deg, "ref_alt": ORIGIN.height_m},
        }

    def gps(self, fix: GpsFix) -> Fields:
        if fix.position_m is None:
            return {"fix_type": 0, "jamming_state": fix.jamming_state}
        self._fix, self._fix_s = fix, fix.time_s
        (latitude_deg, longitude_deg), velocity_mps = ORIGIN.to_geodetic(fix.position_m), fix.velocity_mps or 0j
        return {
            **{"fix_type": 3, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg},
            **{
                "vel_n_m_s": velocity_mps.imag,
                "vel_e_m_s": velocity_mps.real,
                "vel_ned_valid": fix.velocity_mps is not None,
            },
            **{
                "eph": fix.position_accuracy_m,
                "s_variance_m_s": fix.velocity_accuracy_mps,
                "satellites_used": fix.satellites,
            },
        }
