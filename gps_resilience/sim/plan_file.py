"""QGroundControl's .plan files."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.files import text_encoding
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4 import flight_plan
from gps_resilience.px4.flight_plan import FlightPlan, Item
from gps_resilience.px4.frames import MapOrigin

MAX_BYTES = 10_000_000


def read_plan(path: Path, origin: MapOrigin) -> FlightPlan:
    """The plan, moved so that its home lies at `origin`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise UserError(f"{path}: larger than the limit of {MAX_BYTES} bytes")
        content = json.loads(data.decode(text_encoding(data), errors="replace"))
        home = MapOrigin(*map(float, content["mission"]["plannedHomePosition"]))
        mission, fence = list(_items(content["mission"]["items"])), list(_fence(content.get("geoFence") or {}))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise UserError(f"{path}: line {error.lineno}: not JSON ({error.msg})") from None
    except KeyError as error:
        raise UserError(f"{path}: not a QGroundControl plan: {error} is missing") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError, RecursionError):
        raise UserError(f"{path}: not a QGroundControl plan: an item or its home is malformed") from None
    places = [item for item in mission + fence if item.has_place]
    if not all(home.distance_m(item.latitude_deg, item.longitude_deg) < MAX_DISTANCE_M for item in places):
        raise UserError(f"{path}: an item is over {MAX_DISTANCE_M / 1000:g} km from the planned home")
    moved_mission, moved_fence = (tuple(_moved(item, home, origin) for item in items) for items in (mission, fence))
    plan = FlightPlan(moved_mission, moved_fence, origin)
    if not plan.stops(origin, 0j):
        raise UserError(f"{path}: the mission has no waypoint")
    return plan


def _items(entries: list[dict[str, Any]]) -> Iterator[Item]:
    """A survey or corridor holds its own waypoints. Patterns that do not, QGroundControl works out only on upload."""
    for entry in entries:
        if entry["type"] == "SimpleItem":
            a, b, c, d, *place = (math.nan if value is None else float(value) for value in entry["params"])
            yield Item(int(entry["command"]), int(entry["frame"]), (a, b, c, d), *place)
        else:
            yield from _items(entry.get("TransectStyleComplexItem", {}).get("Items", []))


def _fence(fence: dict[str, Any]) -> Iterator[Item]:
    for entry in fence.get("polygons", []):
        command = flight_plan.INCLUSION_CORNER if entry["inclusion"] else flight_plan.EXCLUSION_CORNER
        for latitude_deg, longitude_deg in entry["polygon"]:
            yield Item(command, 0, (len(entry["polygon"]), 0, 0, 0), float(latitude_deg), float(longitude_deg), 0.0)
    for entry in fence.get("circles", []):
        command = flight_plan.INCLUSION_CIRCLE if entry["inclusion"] else flight_plan.EXCLUSION_CIRCLE
        latitude_deg, longitude_deg = map(float, entry["circle"]["center"])
        yield Item(command, 0, (float(entry["circle"]["radius"]), 0, 0, 0), latitude_deg, longitude_deg, 0.0)


def _moved(item: Item, home: MapOrigin, origin: MapOrigin) -> Item:
    if not item.has_place:
        return item
    latitude_deg, longitude_deg = origin.to_geodetic(home.to_map(item.latitude_deg, item.longitude_deg))
    raised_m = origin.height_m - home.height_m if item.frame in flight_plan.ABOVE_SEA else 0.0
    return item._replace(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=item.height_m + raised_m)
