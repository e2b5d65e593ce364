"""The simulated PX4: its topics' contents, and its rules for arming and changing mode."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from gps_resilience.geometry.rotations import NO_TURN, heading_rad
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
    ALTITUDE,
    ARMED,
    DESCEND,
    DISARMED,
    HOLD,
    LAND,
    LAND_SETPOINT,
    MISSION,
    MODE_ARGUMENTS,
    MULTICOPTER,
    OFFBOARD,
    POSITION,
    TAKEOFF_SETPOINT,
)
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.embedded.failsafes import FailsafeLogic
from gps_resilience.sim.embedded.land_detector import LandDetector
from gps_resilience.sim.embedded.own_estimate import OwnEstimate, to_local
from gps_resilience.sim.embedded.own_modes import LANDING_MPS, Belief, OwnModes
from gps_resilience.sim.embedded.sequencer import Sequencer
from gps_resilience.sim.mishaps import Px4Settings
from gps_resilience.sim.physics.vehicles import FieldVehicle, RawImu
from gps_resilience.sim.physics.world import Truth, World
from gps_resilience.sim.scenario import ORIGIN

UNSUPPORTED = 3
OFFBOARD_LOSS_S = 1.0  # COM_OF_LOSS_T
FENCE_STEPS = 5
CLIMB_MPS = 3.0
FALSE_HOME_M = 30.0  # a smaller error is left out, so that misses are measured from the true home
Fields = dict[str, Any]


class Autopilot:
    def __init__(self, world: World, plan: FlightPlan, settings: Px4Settings, in_the_air: bool = False) -> None:
        """`in_the_air`: a pilot has taken off already."""
        self._world, self.plan, self.home_m = world, plan, world.vehicle.position_m
        world.height_m *= in_the_air
        self.parameters: dict[str, float] = {}
        self.saved_parameters: dict[str, float] = settings.model_dump()
        self.boot()
        self.mission, self.estimate = Sequencer(plan, self.home_m), OwnEstimate(world)
        self._own = OwnModes(self.mission, [self.home_m, *plan.rally_points_m(ORIGIN)], settings.RTL_RETURN_ALT)
        self._failsafes, self._detector = FailsafeLogic(self.parameters), LandDetector()
        self._fence, self._breached, self.has_ground_link = plan.fence(ORIGIN), False, True
        self.flown, self._detector.landed = in_the_air, not in_the_air
        self._armed_us = 1 if in_the_air else 0
        self.intended_mode = self.mode = HOLD
        self._heartbeat: Any = None
        self._setpoint: Any = None
        self._heartbeat_s = -math.inf
        self._attitude: Sequence[float] = NO_TURN
        self._shift_m, self._height_shift_m, self._resets = 0j, 0.0, 255

    def boot(self, boot_file: Mapping[str, float] | None = None) -> None:
        """Loads the saved parameters, and then sets those of the boot file."""
        for name, value in {**self.saved_parameters, **(boot_file or {})}.items():
            self.set_parameter(name, value)

    def set_parameter(self, name: str, value: float) -> None:
        """PX4 saves every change, in flight too."""
        self.parameters[name] = self.saved_parameters[name] = value
        self._world.fuses_gps = bool(int(self.parameters["EKF2_GPS_CTRL"]) & 1)

    @property
    def armed(self) -> bool:
        return self._armed_us > 0

    def arm(self) -> None:
        """Home is where it believes itself to be, on false fixes too."""
        if not (self.armed or self.flown) and abs(self.estimate.error_m) > FALSE_HOME_M:
            self.home_m = self._own.safe_points_m[0] = self._belief.position_m
        self._armed_us = self._armed_us or 1 + round(self._world.time_s * 1e6)

    def on_position(self, message: Any) -> None:
        if self.parameters["EKF2_AGP_CTRL"]:
            self.estimate.take_position(message)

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
            result = self.select(next((mode for mode, values in MODE_ARGUMENTS.items() if values == asked), HOLD))
        elif message.command == MISSION_START:
            self.mission.select(int(message.param1))
            result = self.select(MISSION)
        elif message.command in flight_plan.TRIGGERS:
            self.mission.trigger.obey(message.command, [getattr(message, f"param{n}", 0.0) for n in (1, 2, 3)])
        elif message.command == ARM:
            self._armed_us *= message.param1 == 1
            if message.param1 == 1:
                self.arm()
        elif message.command == SENSOR_ENABLE:
            self._world.fuses_gps = bool(message.param3)
        else:
            result = UNSUPPORTED
        return {"command": message.command, "result": result, "target_component": message.source_component}

    def start_mission(self) -> None:
        if not self.armed and not self.has_disarmed and self.plan.mission:
            self.arm()
            self.intended_mode = MISSION

    @property
    def has_disarmed(self) -> bool:
        return self.flown and not self.armed

    def go_to(self, place_m: complex) -> None:
        if self.select(HOLD) == ACCEPTED:
            self._own.go_to(place_m, self._belief.height_m)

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

    def select(self, mode: int) -> int:
        """Land is always accepted."""
        if not (mode == LAND or self._can_run(mode)):
            return TEMPORARILY_REJECTED
        self.intended_mode = mode
        self._failsafes.override()
        return ACCEPTED

    def _can_run(self, mode: int) -> bool:
        if mode != OFFBOARD:
            return self.estimate.is_valid or mode in (ALTITUDE, DESCEND)
        if self._world.time_s - self._heartbeat_s > OFFBOARD_LOSS_S:
            return False
        return self.estimate.is_valid or not (self._heartbeat.position or self._heartbeat.velocity)

    def control(self) -> tuple[complex, float]:
        """Runs one step of the mode logic, and returns the horizontal thrust and the rate of climb."""
        world, setpoint, belief, before = self._world, self._setpoint, self._belief, self.mode
        if round(world.time_s / STEP_S) % FENCE_STEPS == 0:
            self._breached = not self._fence.contains(belief.position_m)
        self._failsafes.update(world.time_s, world.battery_warning, self.has_ground_link, self._breached)
        self.mode = self._failsafes.mode(world.time_s, self.intended_mode, self._can_run)
        if (before == MISSION) != (self.mode == MISSION):
            self.mission.leave() if before == MISSION else self.mission.resume()
        if self.mode in (OFFBOARD, DESCEND, ALTITUDE):
            self._own.rest()
            thrust_mps2, climb_mps = 0j, -LANDING_MPS * (self.mode == DESCEND)
        else:
            thrust_mps2, climb_mps = self._own.fly(self.mode, belief)
        if self.mode == OFFBOARD and setpoint is not None:
            # As in PX4, only the heartbeat is supervised: the last setpoint is flown for as long as that lasts.
            thrust_mps2, climb_mps = self._follow(setpoint)
        self.estimate.step()
        self.mission.trigger.move(belief.position_m)
        self.flown |= world.height_m > 0
        believed_mps = abs(belief.velocity_mps) * self.estimate.is_valid
        self._detector.update(world.height_m <= 0, climb_mps, believed_mps, self.mode == OFFBOARD)
        is_over = self._detector.may_disarm or (self._detector.landed and self.mission.finished)
        self._armed_us *= not (self.flown and is_over and not self._goes_on)
        return (thrust_mps2, max(min(climb_mps, CLIMB_MPS), -CLIMB_MPS)) if self.armed else (0j, -CLIMB_MPS)

    @property
    def _belief(self) -> Belief:
        world, vehicle, estimate = self._world, self._world.vehicle, self.estimate
        moving = vehicle.position_m + estimate.error_m, vehicle.velocity_mps + estimate.error_mps
        return Belief(*moving, world.height_m + estimate.lifted_m, self.flown and self.landed)

    def _follow(self, setpoint: Any) -> tuple[complex, float]:
        thrust_mps2 = from_ned(float(setpoint.acceleration[0]), float(setpoint.acceleration[1]))
        gap_m = self._down_m - float(setpoint.position[2])
        climb_mps = gap_m if math.isfinite(gap_m) else -float(setpoint.velocity[2])
        return thrust_mps2 if cmath.isfinite(thrust_mps2) else 0j, climb_mps if math.isfinite(climb_mps) else 0.0

    @property
    def _down_m(self) -> float:
        return self._height_shift_m - self._belief.height_m

    @property
    def battery_share(self) -> float:
        return self._world.battery_share

    @property
    def landed(self) -> bool:
        return self._detector.landed

    def land_detected(self) -> Fields:
        return {"landed": self.landed, "has_low_throttle": self._detector.has_low_throttle}

    def status(self) -> Fields:
        return {
            "nav_state": self.mode,
            "nav_state_user_intention": self.intended_mode,
            "failsafe": self.mode != self.intended_mode,
            "arming_state": ARMED if self.armed else DISARMED,
            "armed_time": self._armed_us,
            "takeoff_time": int(self.flown),
            "pre_flight_checks_pass": True,
            "vehicle_type": MULTICOPTER,
            "is_vtol": False,
            "system_id": 1,
        }

    def failsafe_flags(self) -> Fields:
        return {
            **dict.fromkeys(("local_position_invalid", "global_position_invalid"), not self.estimate.is_valid),
            **dict.fromkeys(("battery_low_remaining_time", "fd_critical_failure", "home_position_invalid"), False),
            "auto_mission_missing": not self.plan.mission,
            "geofence_breached": self._breached,
            "battery_warning": self._world.battery_warning,
        }

    def position_setpoint(self) -> Fields:
        if (target := self._own.target) is None or self.mode == POSITION:
            return {"valid": False}
        latitude_deg, longitude_deg = ORIGIN.to_geodetic(target.position_m)
        place = {"lat": latitude_deg, "lon": longitude_deg, "alt": ORIGIN.height_m + target.height_m}
        kind = LAND_SETPOINT if self._own.is_landing else TAKEOFF_SETPOINT * (target.command == flight_plan.TAKEOFF)
        return {"valid": True, "type": kind, **place}

    def take_imu(self, imu: RawImu) -> None:
        self._attitude = imu.attitude

    def local_position(self) -> Fields:
        position_m, velocity_mps = to_local(self._belief.position_m) + self._shift_m, self._belief.velocity_mps
        return {
            **{"x": position_m.imag, "y": position_m.real, "z": self._down_m, "heading": heading_rad(self._attitude)},
            **{"vx": velocity_mps.imag, "vy": velocity_mps.real, "vz": self.estimate.sinking_mps},
            **{"xy_valid": self.estimate.is_valid, "z_valid": True, "xy_global": True},
            **{"dead_reckoning": self.estimate.is_dead_reckoning, "eph": 1.0},
            **{"delta_xy": [self._shift_m.imag, self._shift_m.real], "delta_z": self._height_shift_m},
            **{"xy_reset_counter": self._resets, "z_reset_counter": self._resets},
            **{"ref_lat": ORIGIN.latitude_deg, "ref_lon": ORIGIN.longitude_deg, "ref_alt": ORIGIN.height_m},
        }


def attitude_fields(imu: RawImu) -> Fields:
    return {"q": list(imu.attitude), "delta_q_reset": list(imu.reset), "quat_reset_counter": imu.resets}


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
