"""The report for the authorities. It keeps what the receiver gave apart from what we make of it."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timezone
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from gps_resilience import __version__
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import RAISED_DB
from gps_resilience.reports.geojson import GeoJson
from gps_resilience.reports.pages import write_html
from gps_resilience.reports.sentences import FINDINGS

UNKNOWN = "not in this file"
LATEST_UTC_S = 1e10
FIX_MOVED_M = 1.0


class Point(NamedTuple):
    time_s: float  # the file's own
    fix_m: complex | None  # as the receiver gave it
    estimate_m: complex | None  # ours; None if the file has no IMU, or there has been no fix yet
    bound_m: float
    height_m: float | None
    reason: str  # why the fixes were distrusted; empty if they were not
    satellites: int = 0  # 0: not known
    raised_db: float = 0.0  # the power in the band, above its quiet level


@dataclass
class Incident:
    points: list[Point]
    origin: MapOrigin | None
    utc_lead_s: float | None  # UTC less the file's time, by the first fixes that were trusted
    height_reference: str
    receiver: str = UNKNOWN
    firmware: str = UNKNOWN  # the autopilot's
    file: dict[str, str] = field(default_factory=dict)  # its name and hash
    transmitter: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def utc(self, time_s: float) -> str | None:
        if self.utc_lead_s is None or not 0 < time_s + self.utc_lead_s < LATEST_UTC_S:
            return None
        return datetime.fromtimestamp(time_s + self.utc_lead_s, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


def write_incident(folder: Path, incident: Incident) -> list[str]:
    """Writes incident.html and .json, and track.geojson and .kml. Returns its first sentences."""
    first, last, events = incident.points[0], incident.points[-1], list(_events(incident))
    source = {
        **incident.file,
        "start_utc": incident.utc(first.time_s),
        "end_utc": incident.utc(last.time_s),
        "receiver": incident.receiver,
        "autopilot_firmware": incident.firmware,
        "heights_are": incident.height_reference,
        "written_by": f"gps-resilience {__version__}",
    }
    sentences = [f"Periods in which GPS was absent or distrusted: {len(events) or 'none'}."]
    notes = [*incident.warnings, *["The file has no UTC, so times are its own seconds."] * (not source["start_utc"])]
    document = {"format": 1, **source, "events": events, "inferred_transmitter": incident.transmitter, "notes": notes}
    (folder / "incident.json").write_text(json.dumps(document, indent=1) + "\n")
    if incident.origin:
        shapes = _track(incident, incident.origin)
        shapes.write(folder / "track.geojson")
        shapes.write_kml(folder / "track.kml")
    tables: dict[str, list[dict[str, Any]]] = {
        "Observed: what the receiver gave": [_row(number, event) for number, event in enumerate(events, 1)],
        "Inferred: what this software makes of it": [
            *({"period": number, "inference": event["inferred"]} for number, event in enumerate(events, 1)),
            *({"period": "all", "inference": " ".join(incident.transmitter)} for _ in incident.transmitter[:1]),
        ],
        "Source": [{"item": name.replace("_", " "), "value": value} for name, value in source.items()],
    }
    method = "Places are WGS 84, where the fix was last trusted. No log proves that a transmitter was the cause."
    write_html(folder / "incident.html", "Report of GPS interference", [*sentences, method], notes, tables, {})
    return sentences


def _row(number: int, event: dict[str, Any]) -> dict[str, Any]:
    place = None if event["latitude_deg"] is None else "{latitude_deg:.6f}°, {longitude_deg:.6f}°".format(**event)
    start, end = (event[f"{edge}_utc"] or f"{event[f'{edge}_s']} s" for edge in ("start", "end"))
    rest = {name: event[name] for name in ("height_m", "observed")}
    return {"period": number, "from": start, "to": end, "place": place, **rest}


def _events(incident: Incident) -> Iterator[dict[str, Any]]:
    before: Point | None = None  # the last with a trusted fix
    for reason, group in groupby(incident.points, lambda point: point.reason):
        points = list(group)
        if not reason:
            before = next((point for point in reversed(points) if point.fix_m is not None), before)
            continue
        degrees: tuple[float | None, ...] = None, None
        if before and before.fix_m is not None and incident.origin:
            degrees = tuple(round(part, 7) for part in incident.origin.to_geodetic(before.fix_m))
        height_m = (before or points[0]).height_m
        yield {
            "start_utc": incident.utc(points[0].time_s),
            "end_utc": incident.utc(points[-1].time_s),
            "start_s": round(points[0].time_s, 1),
            "end_s": round(points[-1].time_s, 1),
            **dict(zip(("latitude_deg", "longitude_deg"), degrees)),
            "height_m": round(height_m, 1) if height_m is not None and math.isfinite(height_m) else None,
            "observed": " ".join(_observed(points, before)),
            "inferred": " ".join(_inferred(points, reason)),
        }


def _observed(points: list[Point], before: Point | None) -> Iterator[str]:
    absent_s = sum(new.time_s - old.time_s for old, new in pairwise(points) if old.fix_m is None)
    fixes_m = [point.fix_m for point in points if point.fix_m is not None]
    if len(fixes_m) < len(points):
        yield f"There was no fix for {absent_s:.0f} of {points[-1].time_s - points[0].time_s:.0f} s."
    if fixes_m and before and before.fix_m is not None:
        yield f"The fixes were up to {max(abs(each_m - before.fix_m) for each_m in fixes_m):.0f} m from that place."
    if before and (fewest := min(point.satellites for point in points)) < before.satellites:
        yield f"The satellites in use fell from {before.satellites} to {fewest}."
    if (raised_db := max(point.raised_db for point in points)) > RAISED_DB:
        yield f"The power in the band rose by {raised_db:.0f} dB."


def _inferred(points: list[Point], reason: str) -> Iterator[str]:
    yield "{}. {}".format(*FINDINGS[reason])
    known = [(each.fix_m, each.estimate_m, each.bound_m) for each in points]
    aparts_m = [(abs(fix - ours), bound) for fix, ours, bound in known if fix is not None and ours is not None]
    if aparts_m and (worst := max(aparts_m))[0] > FIX_MOVED_M:
        yield "The fixes were up to {:.0f} m from dead reckoning, which may itself have been {:.0f} m wrong.".format(
            *worst
        )


def _track(incident: Incident, origin: MapOrigin) -> GeoJson:
    shapes = GeoJson(origin)
    for reason, group in groupby(incident.points, lambda point: point.reason):
        points = list(group)
        when = {"start_utc": incident.utc(points[0].time_s), "end_utc": incident.utc(points[-1].time_s)}
        name = "observed: fixes, distrusted" if reason else "observed: fixes"
        shapes.line((each.fix_m for each in points if each.fix_m is not None), name=name, **when)
        if reason:
            estimates_m = (each.estimate_m for each in points if each.estimate_m is not None)
            shapes.line(estimates_m, name="inferred: dead reckoning", **when)
    return shapes
