"""PX4's mission, fence, home and present target, as far as DDS and MAVLink give them."""

import math
from typing import Any

from gps_resilience.control.fence import Fence
from gps_resilience.px4 import flight_plan, status
from gps_resilience.px4.flight_plan import FlightPlan, Stop
from gps_resilience.px4.frames import MapOrigin

CRUISE, RETURN_HEIGHT, FENCE_RADIUS = "MPC_XY_CRUISE", "RTL_RETURN_ALT", "GF_MAX_HOR_DIST"
FURTHEST_TARGET_M = 500_000.0
SETPOINT_COMMANDS = {status.TAKEOFF_SETPOINT: flight_plan.TAKEOFF, status.LAND_SETPOINT: flight_plan.LAND}


class Itinerary:
    def __init__(self, origin: MapOrigin) -> None:
        self._origin = origin
        self.plan, self.fence = FlightPlan(), Fence()
        self.settings: dict[str, float] = {}  # PX4's parameters, as far as they have been read
        self.current: int | None = None  # None while the plan may be out of date
        self.target: Stop | None = None
        self.home_m: complex | None = None
        self.rally_points_m: list[complex] = []
        self.all_stops: list[Stop] = []
        self._fenced_by: tuple[object, ...] = ()

    def set_plan(self, plan: FlightPlan, current: int | None) -> None:
        """The last geofence is kept while the plan is downloaded again."""
        radius_m = self.settings.get(FENCE_RADIUS, 0.0)
        if (fenced_by := (plan.fence_items, radius_m, radius_m and plan.home)) != self._fenced_by:
            self.fence, self._fenced_by = plan.fence(self._origin, radius_m), fenced_by
        if plan is not self.plan:
            self.home_m = self._origin.to_map(plan.home.latitude_deg, plan.home.longitude_deg) if plan.home else None
            self.rally_points_m = plan.rally_points_m(self._origin)
            self.all_stops = plan.stops(self._origin, self.home_m or 0j)
        self.plan, self.current = plan, current

    def set_target(self, setpoint: Any) -> None:
        """PX4 clears its target on entering offboard mode, so the last valid one is kept."""
        if setpoint.valid and abs(setpoint.lat) <= 90 and abs(setpoint.lon) <= 180:
            command = SETPOINT_COMMANDS.get(setpoint.type, flight_plan.WAYPOINT)
            ground_m = (self.plan.home or self._origin).height_m
            self.target = Stop(-1, command, self._origin.to_map(setpoint.lat, setpoint.lon), setpoint.alt - ground_m)

    @property
    def is_target_unreachable(self) -> bool:
        """PX4 returns to latitude and longitude 0 if a rally point was uploaded in one of MAVLink's `_INT` frames."""
        return self.target is not None and abs(self.target.position_m) > FURTHEST_TARGET_M

    @property
    def take_off_m(self) -> complex | None:
        return next((stop.position_m for stop in self.all_stops if stop.command == flight_plan.TAKEOFF), None)

    @property
    def top_speed_mps(self) -> float:
        """The mission's highest speed, or 0 if it is not known."""
        flown_to = (stop for stop in self.all_stops if stop.command != flight_plan.TAKEOFF)
        return max((stop.speed_mps or self.settings.get(CRUISE, 0.0) for stop in flown_to), default=0.0)

    @property
    def jump(self) -> int | None:
        """The next jump item. Only PX4 knows whether it will be taken."""
        return None if self.current is None else self.plan.next_jump(self.current)

    def stops(self, px4_mode: int, position_m: complex, home_m: complex | None) -> list[Stop]:
        """What is left to fly in this mode of PX4's. With no mission or home known, that is PX4's last target."""
        if px4_mode == status.LAND:
            return [Stop(-1, flight_plan.LAND, position_m, math.nan)]
        if px4_mode == status.RETURN and home_m is not None:
            stops = [Stop(-1, flight_plan.RETURN_HOME, home_m, math.nan, from_m=position_m)]
        elif px4_mode == status.MISSION and self.current is not None:
            end = len(self.plan.mission) if self.jump is None else self.jump
            stops = [stop for stop in self.all_stops if self.current <= stop.number < end]
        else:
            return [self.target] if self.target else []
        if stops and stops[-1].command == flight_plan.RETURN_HOME:
            if home_m is None:
                return stops[:-1]
            from_m = stops[-1].from_m
            nearest_m = min([home_m, *self.rally_points_m], key=lambda place_m: abs(place_m - from_m))
            stops[-1] = stops[-1]._replace(position_m=nearest_m)
        return stops
