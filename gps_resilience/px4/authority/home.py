"""A PX4 that took off with no position has no home, and can fly neither a mission nor a Return. We give it one."""

import math

from gps_resilience.px4.authority.commands import SET_HOME, CommandQueue
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.status_text import WARNING
from gps_resilience.records import Estimate, Sensor

RETRY_S = 5.0


class HomeSetter:
    def __init__(self, commands: CommandQueue) -> None:
        self._commands, self._sent_s = commands, -math.inf

    def update(
        self,
        now_s: float,
        vehicle: VehicleState,
        estimate: Estimate,
        origin: MapOrigin,
        take_off_m: complex | None,
        ground_down_m: float,
    ) -> list[tuple[int, str]]:
        """`take_off_m` is the mission's take-off; `ground_down_m` is in PX4's local frame. Returns status texts."""
        if not (vehicle.failsafes and vehicle.failsafes.home_missing and vehicle.has_position and vehicle.local):
            return []
        height_m, is_placed = vehicle.local.ref_alt - ground_down_m, Sensor.MAP in estimate.aiding_sensors
        if not (is_placed and vehicle.phase is Phase.AIRBORNE and math.isfinite(height_m)):
            return []
        if abs(now_s - self._sent_s) < RETRY_S:
            return []
        self._sent_s, home_m = now_s, estimate.position_m if take_off_m is None else take_off_m
        self._commands.send(SET_HOME, 0, 0, 0, math.nan, *origin.to_geodetic(home_m), height_m, tries=2)
        return [(WARNING, "Placed on the map. Home is " + ("here" if take_off_m is None else "the take-off item"))]
