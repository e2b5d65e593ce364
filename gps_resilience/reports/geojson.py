"""Tracks and zones on the earth, for any map program."""

import json
import xml.etree.ElementTree as ET
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.recording.record import FlightRecord

CORNERS = 64


class GeoJson:
    def __init__(self, origin: MapOrigin) -> None:
        self._origin = origin
        self._features: list[dict[str, Any]] = []

    def _places(self, places_m: Iterable[complex]) -> list[list[float]]:
        on_earth = (self._origin.to_geodetic(place_m) for place_m in places_m if np.isfinite(place_m))
        return [[round(longitude_deg, 7), round(latitude_deg, 7)] for latitude_deg, longitude_deg in on_earth]

    def _add(self, kind: str, coordinates: Any, properties: dict[str, Any]) -> None:
        geometry = {"type": kind, "coordinates": coordinates}
        self._features.append({"type": "Feature", "geometry": geometry, "properties": properties})

    def point(self, place_m: complex, **properties: Any) -> None:
        for place in self._places([place_m]):
            self._add("Point", place, properties)

    def line(self, places_m: Iterable[complex], **properties: Any) -> None:
        if len(places := self._places(places_m)) > 1:
            self._add("LineString", places, properties)

    def disc(self, centre_m: complex, radius_m: float, **properties: Any) -> None:
        if ring := self._places((centre_m + radius_m * np.exp(2j * np.pi * np.arange(CORNERS) / CORNERS)).tolist()):
            self._add("Polygon", [[*ring, ring[0]]], {**properties, "radius_m": round(radius_m, 1)})

    def write(self, path: Path) -> None:
        path.write_text(json.dumps({"type": "FeatureCollection", "features": self._features}) + "\n")

    def write_kml(self, path: Path) -> None:
        """Of the lines."""
        root = ET.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
        document = ET.SubElement(root, "Document")
        for feature in (each for each in self._features if each["geometry"]["type"] == "LineString"):
            mark, properties = ET.SubElement(document, "Placemark"), dict(feature["properties"])
            ET.SubElement(mark, "name").text = properties.pop("name")
            ET.SubElement(mark, "description").text = ", ".join(f"{key}: {said}" for key, said in properties.items())
            places = (f"{east:.7f},{north:.7f}" for east, north in feature["geometry"]["coordinates"])
            ET.SubElement(ET.SubElement(mark, "LineString"), "coordinates").text = " ".join(places)
        ET.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def of_record(record: FlightRecord, origin: MapOrigin) -> GeoJson:
    shapes, places_m = GeoJson(origin), list[complex]()
    for alarmed, group in groupby(record.moments, lambda moment: moment.is_alarm):
        moments = list(group)
        places_m = places_m[-1:] + [moment.position_m for moment in moments]
        shapes.line(
            places_m, name="track", gps_trusted=not alarmed, start_s=moments[0].time_s, end_s=moments[-1].time_s
        )
    shapes.line(record.plan_m, name="mission")
    for corners_m in record.fence_m:
        shapes.line(corners_m + corners_m[:1], name="fence")
    for zone in record.zones.values():
        shapes.disc(zone.centre_m, zone.range_m, name="zone")
        if zone.transmitter_m is not None:
            shapes.point(zone.transmitter_m, name="transmitter", radius_m=zone.radius_m)
    return shapes
