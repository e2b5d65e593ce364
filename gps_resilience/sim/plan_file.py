"""Missions as ground stations save them: QGroundControl's .plan, and Mission Planner's .waypoints."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4 import flight_plan
from gps_resilience.px4.flight_plan import FlightPlan, Item
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.storage.user_files import read_text

SUFFIXES = (".plan", ".waypoints", ".mission")
MAX_BYTES = 10_000_000
GENERIC_VEHICLE = 0
VEHICLES = {1: "a plane", 10: "a rover", 11: "a boat", 12: "a submarine", **dict.fromkeys(range(19, 26), "a VTOL")}
VTOL_COMMANDS = (84, 85, 3000)
FRAMES = (*flight_plan.ABOVE_SEA, *flight_plan.ABOVE_HOME)
FLOWN = (*flight_plan.FLOWN_TO, flight_plan.RETURN_HOME, *flight_plan.TRIGGERS, *flight_plan.SETTINGS)


def read_plan(path: Path, origin: MapOrigin | None = None) -> FlightPlan:
    """The plan, moved so that its home lies at `origin` if that is given."""
    text = read_text(path, MAX_BYTES)
    try:
        plan = _from_table(text) if text.startswith("QGC WPL") else _from_json(json.loads(text))
        return _moved(_checked(plan), origin) if origin else _checked(plan)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except json.JSONDecodeError as error:
        raise UserError(f"{path}: line {error.lineno}: not JSON ({error.msg})") from None
    except KeyError as error:
        raise UserError(f"{path}: not a QGroundControl plan: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
        raise UserError(f"{path}: not a QGroundControl plan: an item or its home is malformed") from None


def warnings_of(plan: FlightPlan) -> list[str]:
    """Items are numbered from 1, as ground stations do."""
    return [
        f"item {number} (command {item.command}) is not simulated, and is passed over"
        for number, item in enumerate(plan.mission, 1)
        if item.command not in FLOWN
    ] + [f"the {name} pattern stores no waypoints, and is passed over" for name in plan.unread]


def _from_json(content: dict[str, Any]) -> FlightPlan:
    if "mission" not in content and "items" in content:
        raise UserError("this is QGroundControl's old .mission format; open it there, and save it as a .plan")
    mission, unread = content["mission"], list[str]()
    if (kind := mission.get("vehicleType", GENERIC_VEHICLE)) not in (GENERIC_VEHICLE, *flight_plan.MULTICOPTER_TYPES):
        raise UserError(
            f"this plan is for {VEHICLES.get(kind, f'vehicle type {kind}')}, and only multicopters are flown"
        )
    latitude_deg, longitude_deg, *height_m = mission["plannedHomePosition"]
    home = MapOrigin(float(latitude_deg), float(longitude_deg), float(next(filter(None, height_m), 0.0)))
    entries = list(_entries(mission["items"], unread))
    numbers = {entry.get("doJumpId"): number for number, entry in enumerate(entries)}
    items = tuple(_renumbered(_item(entry), numbers) for entry in entries)
    rally = tuple(
        Item(flight_plan.RALLY_POINT, 3, (0, 0, 0, 0), float(point[0]), float(point[1]), float(point[2] or 0))
        for point in (content.get("rallyPoints") or {}).get("points", [])
    )
    return FlightPlan(items, tuple(_fence(content.get("geoFence") or {})), home, rally, tuple(unread))


def _entries(entries: list[dict[str, Any]], unread: list[str]) -> Iterator[dict[str, Any]]:
    """A survey or corridor holds its own waypoints. Patterns that do not, QGroundControl works out only on upload."""
    for entry in entries:
        if entry["type"] == "SimpleItem":
            yield entry
        elif entry["type"] != "ComplexItem":
            raise UserError(f"an item's type is {str(entry['type'])[:40]!r}, and must be SimpleItem or ComplexItem")
        elif inner := entry.get("TransectStyleComplexItem", {}).get("Items"):
            yield from _entries(inner, unread)
        else:
            unread.append(str(entry.get("complexItemType", "unnamed"))[:40])


def _item(entry: dict[str, Any]) -> Item:
    values = entry["params"] if len(entry["params"]) > 4 else [*entry["params"], *entry["coordinate"]]
    a, b, c, d, x, y, z = (math.nan if value is None else float(value) for value in values)
    return Item(int(entry["command"]), int(entry["frame"]), (a, b, c, d), x, y, z, entry.get("autoContinue", True))


def _renumbered(item: Item, numbers: dict[Any, int]) -> Item:
    """A file names a jump's target in its own way."""
    if item.command != flight_plan.JUMP:
        return item
    if item.parameters[0] not in numbers:
        raise UserError(f"a jump leads to item {item.parameters[0]:g}, which does not exist")
    return item._replace(parameters=(numbers[item.parameters[0]], *item.parameters[1:]))


def _from_table(text: str) -> FlightPlan:
    """Its first row is home."""
    rows = [[float(cell) for cell in line.split()] for line in text.splitlines()[1:] if line.strip()]
    numbers = {row[0]: number for number, row in enumerate(rows[1:])}
    home, *items = (
        Item(int(command), int(frame), (a, b, c, d), x, y, z, bool(goes_on))
        for _, _, frame, command, a, b, c, d, x, y, z, goes_on in rows
    )
    mission = tuple(_renumbered(item, numbers) for item in items)
    return FlightPlan(mission, home=MapOrigin(home.latitude_deg, home.longitude_deg, home.height_m))


def _fence(fence: dict[str, Any]) -> Iterator[Item]:
    for entry in fence.get("polygons", []):
        command = flight_plan.INCLUSION_CORNER if entry["inclusion"] else flight_plan.EXCLUSION_CORNER
        for latitude_deg, longitude_deg in entry["polygon"]:
            yield Item(command, 0, (len(entry["polygon"]), 0, 0, 0), float(latitude_deg), float(longitude_deg), 0.0)
    for entry in fence.get("circles", []):
        command = flight_plan.INCLUSION_CIRCLE if entry["inclusion"] else flight_plan.EXCLUSION_CIRCLE
        latitude_deg, longitude_deg = map(float, entry["circle"]["center"])
        yield Item(command, 0, (float(entry["circle"]["radius"]), 0, 0, 0), latitude_deg, longitude_deg, 0.0)


def _checked(plan: FlightPlan) -> FlightPlan:
    assert plan.home
    places = [item for item in plan.mission + plan.fence_items + plan.rally_items if item.has_place]
    if not all(plan.home.distance_m(item.latitude_deg, item.longitude_deg) < MAX_DISTANCE_M for item in places):
        raise UserError(f"an item is over {MAX_DISTANCE_M / 1000:g} km from the planned home")
    for number, item in enumerate(plan.mission, 1):
        if item.command in VTOL_COMMANDS:
            raise UserError(f"item {number} is for a VTOL, and only multicopters are flown")
        if item.command in flight_plan.FLOWN_TO and item.has_place and item.frame not in FRAMES:
            raise UserError(
                f"item {number} has frame {item.frame}, which PX4 refuses; give heights above home or the sea"
            )
    if plan.stops(plan.home, 0j):
        return plan
    if plan.unread:
        raise UserError(
            f"its {plan.unread[0]} pattern stores no waypoints; upload it, download it from the vehicle, and save that"
        )
    raise UserError("the mission has no waypoint")


def _moved(plan: FlightPlan, origin: MapOrigin) -> FlightPlan:
    home = plan.home or origin

    def moved(item: Item) -> Item:
        if not item.has_place:
            return item
        latitude_deg, longitude_deg = origin.to_geodetic(home.to_map(item.latitude_deg, item.longitude_deg))
        raised_m = origin.height_m - home.height_m if item.frame in flight_plan.ABOVE_SEA else 0.0
        return item._replace(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=item.height_m + raised_m)

    mission, fence, rally = (tuple(map(moved, plan.items(which))) for which in range(3))
    return FlightPlan(mission, fence, origin, rally, plan.unread)
