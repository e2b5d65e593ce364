"""Where PX4 was going, as far as DDS and MAVLink tell."""

import math
from typing import Any

from gps_resilience.control.fence import Fence
from gps_resilience.px4 import flight_plan, status
from gps_resilience.px4.flight_plan import FlightPlan, Stop
from gps_resilience.px4.frames import MapOrigin

SETPOINT_COMMANDS = {3: flight_plan.TAKEOFF, 4: flight_plan.LAND}  # by PX4's type of position setpoint
FINAL_M = 5.0


class Itinerary:
    def __init__(self, origin: MapOrigin) -> None:
        self._origin = origin
        self.plan, self.fence = FlightPlan(), Fence()
        self._current: int | None = None
        self._target: Stop | None = None

    def set_plan(self, plan: FlightPlan, current: int | None) -> None:
        """`current` is None while the plan may be out of date. An old fence is still better than none."""
        if plan.fence_items != self.plan.fence_items:
            self.fence = plan.fence(self._origin)
        self.plan, self._current = plan, current

    def set_target(self, setpoint: Any) -> None:
        """PX4 clears it on entering offboard mode, so the last valid one is kept."""
        if setpoint.valid and abs(setpoint.lat) <= 90 and abs(setpoint.lon) <= 180:
            command = SETPOINT_COMMANDS.get(setpoint.type, flight_plan.WAYPOINT)
            ground_m = (self.plan.home or self._origin).height_m
            self._target = Stop(-1, command, self._origin.to_map(setpoint.lat, setpoint.lon), setpoint.alt - ground_m)

    @property
    def home_m(self) -> complex | None:
        home = self.plan.home
        return self._origin.to_map(home.latitude_deg, home.longitude_deg) if home else None

    @property
    def path_m(self) -> list[complex]:
        """The whole mission, from home."""
        home_m = self.home_m or 0j
        return [home_m, *(stop.position_m for stop in self.plan.stops(self._origin, home_m))]

    def stops(self, mode: int, home_m: complex) -> list[Stop]:
        """What is left to fly in this mode of PX4's."""
        if mode == status.RETURN:
            return [Stop(-1, flight_plan.RETURN_HOME, home_m, math.nan)]
        if mode == status.MISSION and self._current is not None:
            return self.plan.stops(self._origin, home_m, self._current)
        return [self._target] if self._target else []

    def is_landing(self, position_m: complex) -> bool:
        target = self._target
        return bool(target and target.command == flight_plan.LAND and abs(target.position_m - position_m) < FINAL_M)
