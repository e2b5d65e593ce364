"""PX4's mission, geofence and rally points, as places in `map`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gps_resilience.control.fence import Area, Fence
from gps_resilience.px4.frames import MapOrigin

WAYPOINT, LOITER_FOR_EVER, LOITER_TIME, RETURN_HOME, LAND, TAKEOFF, LOITER_TO_HEIGHT = 16, 17, 19, 20, 21, 22, 31
FLOWN_TO = (WAYPOINT, LOITER_FOR_EVER, LOITER_TIME, LAND, TAKEOFF, LOITER_TO_HEIGHT)
JUMP, CHANGE_SPEED = 177, 178
TRIGGER_DISTANCE, START_CAPTURE, STOP_CAPTURE, TRIGGER_CONTROL = 206, 2000, 2001, 2003
# Items that only set something, such as a gimbal's aim. Any other is an action that belongs to its place.
SETTINGS = (JUMP, CHANGE_SPEED, 189, 195, 196, 197, 201, 204, 205, 214, 530, 531, 532, 1000, 1001)
TRIGGERS = (TRIGGER_DISTANCE, START_CAPTURE, STOP_CAPTURE, TRIGGER_CONTROL)
INCLUSION_CORNER, EXCLUSION_CORNER, INCLUSION_CIRCLE, EXCLUSION_CIRCLE = range(5001, 5005)
RALLY_POINT = 5100
ABOVE_SEA, ABOVE_HOME, NO_PLACE = (0, 5), (3, 6), 2
MISSION_LIST, FENCE_LIST, RALLY_LIST = range(3)
MULTICOPTER_TYPES = (2, 3, 4, 13, 14, 15, 29, 35, 43)  # MAVLink's types of rotary wing
ACTION_S = 60.0  # how long a stop with an action waits for PX4 to be able to do it


class Item(NamedTuple):
    """As MAVLink carries it."""

    command: int
    frame: int
    parameters: tuple[float, float, float, float]
    latitude_deg: float
    longitude_deg: float
    height_m: float
    goes_on: bool = True  # false: PX4 waits here for the operator

    @property
    def has_place(self) -> bool:
        on_earth = abs(self.latitude_deg) <= 90 and abs(self.longitude_deg) <= 180
        return self.frame != NO_PLACE and on_earth and bool(self.latitude_deg or self.longitude_deg)

    @property
    def starts_camera(self) -> bool:
        """For more than one photo."""
        if self.command == START_CAPTURE:
            return self.parameters[2] != 1
        return self.command in (TRIGGER_DISTANCE, TRIGGER_CONTROL) and self.parameters[0] > 0

    @property
    def stay_s(self) -> float:
        if self.command == LOITER_FOR_EVER or not self.goes_on:
            return math.inf
        return self.parameters[0] if self.command in (WAYPOINT, LOITER_TIME) and self.parameters[0] > 0 else 0.0


class Stop(NamedTuple):
    """A mission item that is flown to, with the speed and camera setting of the leg before it."""

    number: int  # PX4's, from 0; -1 if it is not known
    command: int
    position_m: complex
    height_m: float  # above home; NaN if it is not known
    stay_s: float = 0.0
    speed_mps: float = 0.0  # 0: PX4's own
    camera: Item | None = None  # the item that started the camera
    from_m: complex = 0j


@dataclass(frozen=True)
class FlightPlan:
    mission: tuple[Item, ...] = ()
    fence_items: tuple[Item, ...] = ()
    home: MapOrigin | None = None
    rally_items: tuple[Item, ...] = ()
    unread: tuple[str, ...] = ()  # the survey patterns in a plan file that store no waypoints

    def items(self, which: int) -> tuple[Item, ...]:
        return (self.mission, self.fence_items, self.rally_items)[which]

    def stops(self, origin: MapOrigin, home_m: complex) -> list[Stop]:
        """In the order of the list, up to a Return. Only PX4 knows how often it has taken a jump."""
        stops: list[Stop] = []
        speed_mps, camera = 0.0, None
        for number, item in enumerate(self.mission):
            last_m = stops[-1].position_m if stops else home_m
            if item.command == RETURN_HOME:
                return [*stops, Stop(number, item.command, home_m, math.nan, from_m=last_m)]
            if item.command in FLOWN_TO:
                place_m = origin.to_map(item.latitude_deg, item.longitude_deg) if item.has_place else last_m
                stops.append(
                    Stop(number, item.command, place_m, self._height_m(item), item.stay_s, speed_mps, camera, last_m)
                )
            elif item.command == CHANGE_SPEED:
                speed_mps = item.parameters[1] if item.parameters[1] > 0 else 0.0
            elif item.command in TRIGGERS:
                camera = item if item.starts_camera else None
            elif item.command not in SETTINGS and stops:
                stops[-1] = stops[-1]._replace(stay_s=max(stops[-1].stay_s, ACTION_S))
        return stops

    def next_jump(self, first: int) -> int | None:
        return next((number for number, item in enumerate(self.mission[first:], first) if item.command == JUMP), None)

    def _height_m(self, item: Item) -> float:
        if item.frame in ABOVE_SEA and self.home:
            return item.height_m - self.home.height_m
        return item.height_m if item.frame in ABOVE_HOME else math.nan

    def rally_points_m(self, origin: MapOrigin) -> list[complex]:
        return [origin.to_map(item.latitude_deg, item.longitude_deg) for item in self.rally_items if item.has_place]

    def fence(self, origin: MapOrigin, radius_m: float = 0.0) -> Fence:
        """`radius_m` is the furthest from home that PX4 allows; 0 for no limit."""
        areas, corners_m = [], list[complex]()
        for item in (item for item in self.fence_items if item.has_place):
            place_m, size = origin.to_map(item.latitude_deg, item.longitude_deg), item.parameters[0]
            if item.command in (INCLUSION_CIRCLE, EXCLUSION_CIRCLE) and size > 0:
                areas.append(Area.circle(place_m, size, item.command == INCLUSION_CIRCLE))
            elif item.command in (INCLUSION_CORNER, EXCLUSION_CORNER):
                corners_m.append(place_m)
                if len(corners_m) >= max(size, 3):
                    areas.append(Area(np.array(corners_m), item.command == INCLUSION_CORNER))
                    corners_m = []
        if radius_m > 0 and self.home:
            areas.append(Area.circle(origin.to_map(self.home.latitude_deg, self.home.longitude_deg), radius_m, True))
        return Fence(areas)


def item_of(message: object) -> Item:
    """From a MISSION_ITEM_INT."""
    field = message.__getattribute__
    parameters = field("param1"), field("param2"), field("param3"), field("param4")
    place = field("x") * 1e-7, field("y") * 1e-7, field("z")
    return Item(field("command"), field("frame"), parameters, *place, bool(field("autocontinue")))


def item_fields(items: Sequence[Item], number: int, which: int) -> tuple[float, ...]:
    """Of a MISSION_ITEM_INT, after its address."""
    item = items[number]
    place = (round(degrees * 1e7) if math.isfinite(degrees) else 0 for degrees in item[3:5])
    return (number, item.frame, item.command, 0, item.goes_on, *item.parameters, *place, item.height_m, which)
