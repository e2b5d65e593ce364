"""The simulated PX4: its topics' contents, and its rules for arming and changing mode."""

import cmath
import math
from dataclasses import replace
from typing import Any

from gps_resilience.px4 import flight_plan
from gps_resilience.px4.authority.commands import (
    ACCEPTED,
    ARM,
    MISSION_START,
    SENSOR_ENABLE,
    SET_MODE,
    TEMPORARILY_REJECTED,
)
from gps_resilience.px4.flight_plan import FlightPlan
from gps_resilience.px4.frames import from_ned
from gps_resilience.px4.status import (
    ARMED,
    DESCEND,
    DISARMED,
    HOLD,
    LAND,
    MISSION,
    MODE_ARGUMENTS,
    MULTICOPTER,
    OFFBOARD,
    RETURN,
)
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.embedded.own_estimate import OwnEstimate, to_local
from gps_resilience.sim.embedded.own_modes import LANDING_MPS, Belief, OwnModes
from gps_resilience.sim.embedded.sequencer import Sequencer
from gps_resilience.sim.physics.vehicles import FieldVehicle, RawImu
from gps_resilience.sim.physics.world import Truth, World
from gps_resilience.sim.scenario import ORIGIN
from gps_resilience.spatial import heading_rad

UNSUPPORTED = 3
OFFBOARD_LOSS_S = 1.0  # COM_OF_LOSS_T
DISARMING_S = 2.0  # COM_DISARM_LAND
CLIMB_MPS = 3.0
SETPOINT_TYPES = {flight_plan.TAKEOFF: 3, flight_plan.LAND: 4}
Fields = dict[str, Any]


class Autopilot:
    def __init__(self, world: World, plan: FlightPlan) -> None:
        self._world, self.plan = world, plan
        self.mission, self.estimate = Sequencer(plan, world.vehicle.position_m), OwnEstimate(world)
        self._own = OwnModes(self.mission, world.vehicle.position_m)
        self._returns = False  # by a failsafe, which any choice of mode ends
        world.height_m = 0.0
        self.armed = self.flown = False
        self.choice = self.mode = HOLD
        self._heartbeat: Any = None
        self._setpoint: Any = None
        self._heartbeat_s = -math.inf
        self._landed_s = self._yaw_rad = 0.0
        self._shift_m, self._height_shift_m, self._resets = 0j, 0.0, 255

    def on_heartbeat(self, message: Any) -> None:
        self._heartbeat, self._heartbeat_s = message, self._world.time_s

    def on_setpoint(self, message: Any) -> None:
        self._setpoint = message

    def on_command(self, message: Any) -> Fields | None:
        if message.target_system not in (0, 1):
            return None
        result = ACCEPTED
        if message.command == SET_MODE:
            asked = (message.param1, message.param2, message.param3)
            result = self._select(next((mode for mode, values in MODE_ARGUMENTS.items() if values == asked), HOLD))
        elif message.command == MISSION_START:
            self.mission.select(int(message.param1))
            result = self._select(MISSION)
        elif message.command in flight_plan.TRIGGERS:
            self.mission.trigger.obey(message.command, [getattr(message, f"param{n}", 0.0) for n in (1, 2, 3)])
        elif message.command == ARM:
            self.armed = message.param1 == 1
        elif message.command == SENSOR_ENABLE:
            self.fuses_gps = bool(message.param3)
        else:
            result = UNSUPPORTED
        return {"command": message.command, "result": result, "target_component": message.source_component}

    def start_mission(self) -> None:
        if not self.flown and self.plan.mission:
            self.armed, self.choice = True, MISSION

    def lose_link(self) -> None:
        self._returns = True

    @property
    def fuses_gps(self) -> bool:
        return self._world.fuses_gps

    @fuses_gps.setter
    def fuses_gps(self, value: bool) -> None:
        self._world.fuses_gps = value

    def truth(self) -> Truth:
        truth = self._world.truth(self.mission.finished)
        return replace(truth, photos=self.mission.trigger.photos, goes_on=self._goes_on)

    @property
    def _goes_on(self) -> bool:
        """A mission may land and take off again."""
        return self.mode == MISSION and self.mission.goes_on

    def reset_estimator(self) -> None:
        """Position, height and yaw all jump, and their counters wrap."""
        self._shift_m, self._height_shift_m, self._resets = 50 + 0j, 3.0, 0
        if isinstance(self._world.vehicle, FieldVehicle):
            self._world.vehicle.ekf2.reset_yaw(0.5, lasting=True)

    def _select(self, mode: int) -> int:
        if not (mode == LAND or self._can_run(mode)):
            return TEMPORARILY_REJECTED
        self.choice, self._returns = mode, False
        return ACCEPTED

    @property
    def _has_position(self) -> bool:
        return self.estimate.is_valid

    def _can_run(self, mode: int) -> bool:
        if mode != OFFBOARD:
            return self._has_position or mode not in MODE_ARGUMENTS
        if self._world.time_s - self._heartbeat_s > OFFBOARD_LOSS_S:
            return False
        return self._has_position or not (self._heartbeat.position or self._heartbeat.velocity)

    def control(self) -> tuple[complex, float]:
        """Runs one step of the mode logic, and returns the horizontal thrust and the rate of climb."""
        world, setpoint = self._world, self._setpoint
        before, wanted = self.mode, RETURN if self._returns else self.choice
        self.mode = next(mode for mode in (wanted, HOLD, DESCEND) if self._can_run(mode))
        if (before == MISSION) != (self.mode == MISSION):
            self.mission.leave() if before == MISSION else self.mission.resume()
        thrust_mps2, climb_mps = 0j, -LANDING_MPS
        if self.mode == OFFBOARD:
            self._own.rest()
            # As in PX4, only the heartbeat is supervised: the last setpoint is flown for as long as that lasts.
            thrust_mps2, climb_mps = self._follow(setpoint) if setpoint is not None else (0j, 0.0)
        elif self.mode != DESCEND:
            thrust_mps2, climb_mps = self._own.fly(self.mode, self._belief)
        self.estimate.step()
        self.mission.trigger.move(self._belief.position_m)
        self.flown |= world.height_m > 0
        # As in PX4, a landing goes unnoticed under acceleration setpoints.
        has_landed = self.flown and world.height_m <= 0 and self.mode != OFFBOARD and not self._goes_on
        self._landed_s = self._landed_s + STEP_S if has_landed else 0.0
        self.armed &= self._landed_s < DISARMING_S
        return (thrust_mps2, max(min(climb_mps, CLIMB_MPS), -CLIMB_MPS)) if self.armed else (0j, -CLIMB_MPS)

    @property
    def _belief(self) -> Belief:
        world, vehicle, estimate = self._world, self._world.vehicle, self.estimate
        moving = vehicle.position_m + estimate.error_m, vehicle.velocity_mps + estimate.error_mps
        return Belief(*moving, world.height_m + estimate.lifted_m, self.flown and world.height_m <= 0)

    def _follow(self, setpoint: Any) -> tuple[complex, float]:
        thrust_mps2 = from_ned(float(setpoint.acceleration[0]), float(setpoint.acceleration[1]))
        gap_m = self._down_m - float(setpoint.position[2])
        climb_mps = gap_m if math.isfinite(gap_m) else -float(setpoint.velocity[2])
        return thrust_mps2 if cmath.isfinite(thrust_mps2) else 0j, climb_mps if math.isfinite(climb_mps) else 0.0

    @property
    def _down_m(self) -> float:
        return self._height_shift_m - self._belief.height_m

    @property
    def landed(self) -> bool:
        return not self.armed or not self.flown or (self._world.height_m <= 0 and self.mode != OFFBOARD)

    def status(self) -> Fields:
        return {
            "nav_state": self.mode,
            "nav_state_user_intention": self.choice,
            "failsafe": self.mode != self.choice,
            "arming_state": ARMED if self.armed else DISARMED,
            "takeoff_time": int(self.flown),
            "pre_flight_checks_pass": True,
            "vehicle_type": MULTICOPTER,
            "is_vtol": False,
            "system_id": 1,
        }

    def failsafe_flags(self) -> Fields:
        return {
            **dict.fromkeys(("local_position_invalid", "global_position_invalid"), not self._has_position),
            **dict.fromkeys(("battery_low_remaining_time", "geofence_breached", "fd_critical_failure"), False),
            "battery_warning": int(self._world.battery),
        }

    def position_setpoint(self) -> Fields:
        if (target := self._own.target) is None:
            return {"valid": False}
        latitude_deg, longitude_deg = ORIGIN.to_geodetic(target.position_m)
        place = {"lat": latitude_deg, "lon": longitude_deg, "alt": ORIGIN.height_m + target.height_m}
        return {"valid": True, "type": SETPOINT_TYPES.get(target.command, 0), **place}

    def attitude(self, imu: RawImu) -> Fields:
        self._yaw_rad = heading_rad(imu.attitude)
        return {"q": list(imu.attitude), "delta_q_reset": list(imu.reset), "quat_reset_counter": imu.resets}

    def local_position(self) -> Fields:
        position_m, velocity_mps = to_local(self._belief.position_m) + self._shift_m, self._belief.velocity_mps
        return {
            **{"x": position_m.imag, "y": position_m.real, "z": self._down_m, "heading": self._yaw_rad},
            **{"vx": velocity_mps.imag, "vy": velocity_mps.real, "vz": self.estimate.sinking_mps},
            **{"xy_valid": self._has_position, "z_valid": True, "xy_global": True},
            **{"delta_xy": [self._shift_m.imag, self._shift_m.real], "delta_z": self._height_shift_m},
            **{"xy_reset_counter": self._resets, "z_reset_counter": self._resets},
            **{"ref_lat": ORIGIN.latitude_deg, "ref_lon": ORIGIN.longitude_deg, "ref_alt": ORIGIN.height_m},
        }


def gps_fields(fix: GpsFix) -> Fields:
    if fix.position_m is None:
        return {"fix_type": 0, "jamming_state": fix.jamming_state}
    (latitude_deg, longitude_deg), velocity_mps = ORIGIN.to_geodetic(fix.position_m), fix.velocity_mps or 0j
    return {
        **{"fix_type": 3, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg},
        **{"vel_n_m_s": velocity_mps.imag, "vel_e_m_s": velocity_mps.real},
        **{"vel_ned_valid": fix.velocity_mps is not None, "satellites_used": fix.satellites},
        **{"eph": fix.position_accuracy_m, "s_variance_m_s": fix.velocity_accuracy_mps},
        **{
            "altitude_msl_m": 0.0 if fix.height_m is None else ORIGIN.height_m + fix.height_m,
            "epv": fix.height_accuracy_m,
        },
        **{"vel_d_m_s": -(fix.climb_mps or 0.0), "time_utc_usec": max(round((fix.utc_s or 0.0) * 1e6), 0)},
    }
