"""Where the simulated PX4 believes itself to be. Like EKF2, it ends up believing whatever it is given."""

from typing import Any

import pymap3d

from gps_resilience.px4.frames import PX4_EARTH_RADIUS_M
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.physics.world import GPS_TIMEOUT_S, World
from gps_resilience.sim.scenario import ORIGIN

NO_AID_S = 5.0  # EKF2_NOAID_TOUT
# A false rate of climb lifts EKF2's height by this share, and the barometer brings it back only slowly.
LIFTED_SHARE, SINKING_BACK_S, HONEST_CLIMB_MPS = 0.7, 100.0, 0.5
VELOCITY_SHARE, AUX_VELOCITY_SHARE = 0.2, 0.05  # of the error, with each sample
AUX_JUMP_M = 1.0
FLOW_ERROR_SHARE = 0.03
SPHERE = pymap3d.Ellipsoid(PX4_EARTH_RADIUS_M, PX4_EARTH_RADIUS_M)


def to_local(position_m: complex) -> complex:
    """PX4 takes the Earth for a sphere, so its local frame differs from `map` by up to 6 m in a kilometre."""
    place_deg, origin_deg = ORIGIN.to_geodetic(position_m), (ORIGIN.latitude_deg, ORIGIN.longitude_deg)
    east_m, north_m, _ = pymap3d.geodetic2enu(*place_deg, 0.0, *origin_deg, 0.0, SPHERE)
    return complex(east_m, north_m)


class OwnEstimate:
    def __init__(self, world: World) -> None:
        self._world = world
        self.error_m = self.error_mps = 0j
        self.lifted_m = self.sinking_mps = self._last_height_m = 0.0
        self._fix_s = self._aided_s = 0.0

    @property
    def is_valid(self) -> bool:
        return self._world.time_s - self._aided_s < NO_AID_S

    def step(self) -> None:
        height_m = self._world.height_m
        self.sinking_mps, self._last_height_m = (self._last_height_m - height_m) / STEP_S, height_m

    def take_fix(self, fix: GpsFix) -> None:
        if fix.position_m is None or not self._world.fuses_gps:
            return
        vehicle, self._fix_s, self._aided_s = self._world.vehicle, fix.time_s, fix.time_s
        self.error_m = fix.position_m + vehicle.velocity_mps * vehicle.gps_latency_s - vehicle.position_m
        error_mps = 0j if fix.velocity_mps is None else fix.velocity_mps - vehicle.velocity_mps
        self.error_mps += (error_mps - self.error_mps) * VELOCITY_SHARE
        false_mps = 0.0 if fix.climb_mps is None else fix.climb_mps + self.sinking_mps
        false_mps *= abs(false_mps) > HONEST_CLIMB_MPS
        self.lifted_m += (LIFTED_SHARE * false_mps - self.lifted_m / SINKING_BACK_S) * vehicle.gps_period_s

    def take_flow(self) -> None:
        """It holds the velocity, so a jam does not end the mission. Beside GPS it counts for little."""
        if self._world.time_s - self._fix_s >= GPS_TIMEOUT_S:
            self.error_mps += (FLOW_ERROR_SHARE * self._world.vehicle.velocity_mps - self.error_mps) * VELOCITY_SHARE
            self.error_m += self.error_mps * STEP_S
            self._aided_s = self._world.time_s

    def take_position(self, message: Any) -> None:
        """From `aux_global_position`. Beside GPS it counts for little."""
        if self._world.time_s - self._fix_s < GPS_TIMEOUT_S:
            return
        error_m = ORIGIN.to_map(message.lat, message.lon) - self._world.vehicle.position_m
        if abs(moved_m := error_m - self.error_m) < AUX_JUMP_M:
            self.error_mps += (moved_m / STEP_S - self.error_mps) * AUX_VELOCITY_SHARE
        self.error_m, self._aided_s = error_m, self._world.time_s
        self._world.aid_autopilot(self.error_mps)
