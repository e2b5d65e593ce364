"""PX4's mission and geofence items, as places in `map`."""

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
INCLUSION_CORNER, EXCLUSION_CORNER, INCLUSION_CIRCLE, EXCLUSION_CIRCLE = range(5001, 5005)
ABOVE_SEA, ABOVE_HOME, NO_PLACE = (0, 5), (3, 6), 2
MISSION_LIST, FENCE_LIST = 0, 1


class Item(NamedTuple):
    """As MAVLink carries it."""

    command: int
    frame: int
    parameters: tuple[float, float, float, float]
    latitude_deg: float
    longitude_deg: float
    height_m: float

    @property
    def has_place(self) -> bool:
        on_earth = abs(self.latitude_deg) <= 90 and abs(self.longitude_deg) <= 180
        return self.frame != NO_PLACE and on_earth and bool(self.latitude_deg or self.longitude_deg)


class Stop(NamedTuple):
    """An item that is flown to."""

    number: int  # PX4's, from 0; -1 if it is not known
    command: int
    position_m: complex
    height_m: float  # above home; NaN if it is not known


@dataclass(frozen=True)
class FlightPlan:
    mission: tuple[Item, ...] = ()
    fence_items: tuple[Item, ...] = ()
    home: MapOrigin | None = None

    @property
    def speed_mps(self) -> float:
        """The highest that the mission asks for; 0 if it leaves that to PX4."""
        asked = (item.parameters[1] for item in self.mission if item.command == CHANGE_SPEED)
        return max((speed for speed in asked if speed > 0), default=0.0)

    def stops(self, origin: MapOrigin, home_m: complex, first: int = 0) -> list[Stop]:
        """From item `first` to the end or the first jump. Whatever else an item does is left to PX4."""
        stops = []
        for number, item in enumerate(self.mission[first:], first):
            if item.command == RETURN_HOME:
                stops.append(Stop(number, item.command, home_m, math.nan))
            elif item.command in FLOWN_TO:
                last_m = stops[-1].position_m if stops else home_m
                place_m = origin.to_map(item.latitude_deg, item.longitude_deg) if item.has_place else last_m
                stops.append(Stop(number, item.command, place_m, self._height_m(item)))
            if item.command in (RETURN_HOME, LAND) or (item.command == JUMP and stops):
                break
        return stops

    def _height_m(self, item: Item) -> float:
        if item.frame in ABOVE_SEA and self.home:
            return item.height_m - self.home.height_m
        return item.height_m if item.frame in ABOVE_HOME else math.nan

    def fence(self, origin: MapOrigin) -> Fence:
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
        return Fence(areas)


def item_of(message: object) -> Item:
    """From a MISSION_ITEM_INT."""
    field = message.__getattribute__
    parameters = field("param1"), field("param2"), field("param3"), field("param4")
    return Item(field("command"), field("frame"), parameters, field("x") * 1e-7, field("y") * 1e-7, field("z"))


def item_fields(items: Sequence[Item], number: int, which: int) -> tuple[float, ...]:
    """Of a MISSION_ITEM_INT, after its address."""
    item = items[number]
    place = (round(degrees * 1e7) if math.isfinite(degrees) else 0 for degrees in item[3:5])
    return (number, item.frame, item.command, 0, 1, *item.parameters, *place, item.height_m, which)
