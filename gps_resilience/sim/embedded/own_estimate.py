"""Where the simulated PX4 believes itself to be. Like EKF2 1.16, it rejects a jump for a while, and then resets."""

import math
from typing import Any

from gps_resilience.px4.frames import PX4_EARTH_RADIUS_M
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.physics.vehicles import FieldVehicle
from gps_resilience.sim.physics.world import GPS_TIMEOUT_S, World
from gps_resilience.sim.scenario import ORIGIN

DEAD_RECKONING_S, NO_AID_S = 1.0, 5.0  # the second is EKF2_NOAID_TOUT
RESET_S = 7.0  # with nothing fused for this long it resets onto GPS; with only velocity fused, after twice as long
GATE_M, GATE_MPS, AUX_GATE_M = 5.0, 2.5, 3.0
# A false rate of climb lifts EKF2's height by this share, and the barometer brings it back only slowly.
LIFTED_SHARE, SINKING_BACK_S, HONEST_CLIMB_MPS = 0.7, 100.0, 0.5
VELOCITY_SHARE, AUX_VELOCITY_SHARE = 0.2, 0.05  # of the error, with each sample
AUX_JUMP_M = 1.0
FLOW_ERROR_SHARE = 0.03
_SPAN_M = 1000.0
_NORTH_DEG, _EAST_DEG = ORIGIN.to_geodetic(1j * _SPAN_M)[0], ORIGIN.to_geodetic(_SPAN_M)[1]
_NORTH_SCALE = math.radians(_NORTH_DEG - ORIGIN.latitude_deg) * PX4_EARTH_RADIUS_M / _SPAN_M
_EAST_SCALE = math.radians(_EAST_DEG - ORIGIN.longitude_deg) * PX4_EARTH_RADIUS_M / _SPAN_M
_EAST_SCALE *= math.cos(math.radians(ORIGIN.latitude_deg))


def to_local(position_m: complex) -> complex:
    """PX4 takes the Earth for a sphere, so its local frame differs from `map` by up to 6 m in a kilometre."""
    return complex(position_m.real * _EAST_SCALE, position_m.imag * _NORTH_SCALE)


class OwnEstimate:
    def __init__(self, world: World) -> None:
        self._world = world
        self.error_m = self.error_mps = self._aux_error_m = 0j
        self.lifted_m = self.sinking_mps = 0.0
        self._last_height_m = world.height_m
        self._offered_s = -math.inf  # the last fix that passed its checks
        self._position_s = self._velocity_s = self._gps_s = self._aided_s = 0.0  # when each was last fused

    @property
    def is_valid(self) -> bool:
        return self._world.time_s - self._aided_s < NO_AID_S

    @property
    def is_dead_reckoning(self) -> bool:
        return self._world.time_s - self._aided_s > DEAD_RECKONING_S

    def step(self) -> None:
        world = self._world
        self.sinking_mps, self._last_height_m = (self._last_height_m - world.height_m) / STEP_S, world.height_m
        if world.time_s - self._position_s >= GPS_TIMEOUT_S:
            self.error_m += self.error_mps * STEP_S
        if self.is_dead_reckoning and self.is_valid and isinstance(world.vehicle, FieldVehicle):
            self.error_mps += world.vehicle.ekf2.tilt_error_mps2 * STEP_S
        if not world.fuses_gps:
            self._offered_s = -math.inf

    def take_fix(self, fix: GpsFix) -> None:
        if fix.position_m is None or not self._world.is_using_gps:
            return
        vehicle, now_s = self._world.vehicle, self._world.time_s
        error_m = fix.position_m + vehicle.velocity_mps * vehicle.gps_latency_s - vehicle.position_m
        error_mps = 0j if fix.velocity_mps is None else fix.velocity_mps - vehicle.velocity_mps
        starts, self._offered_s = now_s - self._offered_s > RESET_S, now_s
        resets = now_s - self._aided_s > RESET_S or now_s - self._position_s > 2 * RESET_S
        if resets or (starts and (self.is_dead_reckoning or now_s - self._velocity_s > RESET_S)):
            self.error_mps = error_mps
        if resets or starts or abs(error_m - self.error_m) < GATE_M:
            self.error_m, self._position_s, self._gps_s, self._aided_s = error_m, now_s, now_s, now_s
        if abs(error_mps - self.error_mps) < GATE_MPS:
            self.error_mps += (error_mps - self.error_mps) * VELOCITY_SHARE
            self._velocity_s = self._aided_s = now_s
        false_mps = 0.0 if fix.climb_mps is None else fix.climb_mps + self.sinking_mps
        false_mps *= abs(false_mps) > HONEST_CLIMB_MPS
        self.lifted_m += (LIFTED_SHARE * false_mps - self.lifted_m / SINKING_BACK_S) * vehicle.gps_period_s

    def take_flow(self) -> None:
        """It holds the velocity, so a jam does not end the mission. Beside GPS it counts for little."""
        if self._world.time_s - self._velocity_s >= GPS_TIMEOUT_S:
            self.error_mps += (FLOW_ERROR_SHARE * self._world.vehicle.velocity_mps - self.error_mps) * VELOCITY_SHARE
        self._aided_s = self._world.time_s

    def take_position(self, message: Any) -> None:
        """From `aux_global_position`. Beside GPS it counts for little, and EKF2 is not reset onto it."""
        now_s = self._world.time_s
        error_m = ORIGIN.to_map(message.lat, message.lon) - self._world.vehicle.position_m
        moved_m, self._aux_error_m = error_m - self._aux_error_m, error_m
        is_rejected = now_s - self._offered_s < RESET_S and abs(error_m - self.error_m) > AUX_GATE_M
        if is_rejected or now_s - self._gps_s < GPS_TIMEOUT_S:
            return
        if abs(moved_m) < AUX_JUMP_M:
            self.error_mps += (moved_m / STEP_S - self.error_mps) * AUX_VELOCITY_SHARE
        self.error_m, self._position_s, self._aided_s = error_m, now_s, now_s
        self._world.aid_autopilot(self.error_mps)
