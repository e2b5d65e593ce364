"""Looks for the camera's pictures on the map, near the estimate first, and further out as far as its bound."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Protocol

from gps_resilience.geometry.planar import Floats
from gps_resilience.records import MAP_PERIOD_S, Estimate, PositionFix
from gps_resilience.vision import places
from gps_resilience.vision.map_fixes import MOST_MISPLACED_M, MapFixes
from gps_resilience.vision.maps import features
from gps_resilience.vision.maps.site_map import SiteMap
from gps_resilience.vision.views import Pixels

NEW_TILES = 2  # in one look, so that the next picture is not held up
FOLLOWING_S = 5.0  # after a match, the next pictures are looked for beside it
ELSEWHERE_M = 1000.0


class Frame(Protocol):
    def to_map(self, latitude_deg: float, longitude_deg: float) -> complex: ...
    def to_geodetic(self, position_m: complex) -> tuple[float, float]: ...


class Locator:
    def __init__(self, site: SiteMap, frame: Frame) -> None:
        """`frame` is that of the estimate."""
        self.site, self._frame, self.fixes = site, frame, MapFixes(site.header.accuracy_m)
        self.trouble = "not looked at yet"  # why the last look gave no fix
        self.sighting: places.Sighting | None = None  # of the last fix
        self._looked_s = self._matched_s = -math.inf
        self._matched_apart_m, self._searched = 0j, 0

    def on_map_m(self, position_m: complex) -> complex:
        return self.site.frame.to_map(*self._frame.to_geodetic(position_m + self.fixes.misplaced_m))

    def why_useless(self, position_m: complex) -> str:
        """Empty unless the map is damaged, or of another site."""
        outside_m = self.site.outside_m(self.on_map_m(position_m))
        return self.site.problem if outside_m < ELSEWHERE_M else f"the map is {min(outside_m, 2e7) / 1e3:.0f} km away"

    def is_due(self, time_s: float, height_m: float) -> bool:
        if height_m < self.site.lowest_m:
            self.trouble = "too low for this map"
            return False
        return abs(time_s - self._looked_s) > MAP_PERIOD_S - 0.05

    def look(
        self, time_s: float, grey: Pixels, to_ground: Floats, height_m: float, tilt_rad2: float, estimate: Estimate
    ) -> PositionFix | None:
        """`tilt_rad2` is the variance of the camera's tilt."""
        self._looked_s, self.trouble = time_s, "the ground is not recognised"
        believed_m = self.on_map_m(estimate.position_m + estimate.velocity_mps * (time_s - estimate.time_s))
        uncertainty_m = estimate.bound_on_earth_m + MOST_MISPLACED_M
        if not self.site.outside_m(believed_m) < min(uncertainty_m + height_m, ELSEWHERE_M):
            self.trouble = "off the map"
            return None
        seen = features.of_picture(grey, to_ground, self.site.pixel_m(height_m) / height_m)
        found = places.recognise(seen, height_m, list(self._candidates(time_s, believed_m, height_m, uncertainty_m)))
        if found is None or abs(found.position_m - believed_m) > uncertainty_m:
            return None
        self._matched_s, self._matched_apart_m = time_s, found.position_m - believed_m
        position_m = self._frame.to_map(*self.site.frame.to_geodetic(found.position_m))
        found = found._replace(position_m=position_m, variance_m2=found.variance_m2 + tilt_rad2 * found.height_m**2)
        if fix := self.fixes.fix(time_s, found, estimate):
            self.sighting, self.trouble = found, ""
        return fix

    def _candidates(
        self, time_s: float, believed_m: complex, height_m: float, uncertainty_m: float
    ) -> Iterator[places.Place]:
        """The likeliest place; and while nothing is found, each of the others in turn."""
        site = self.site
        if time_s - self._matched_s < FOLLOWING_S:
            self._searched = 0
            yield site.place(believed_m + self._matched_apart_m, height_m, MOST_MISPLACED_M / 2, NEW_TILES)[0]
            return
        nearest, is_whole = site.place(believed_m, height_m, uncertainty_m, NEW_TILES)
        yield nearest
        if not is_whole:
            return
        middle_m = next(islice(site.search(believed_m, height_m, uncertainty_m), 1 + self._searched, None), None)
        if middle_m is None:
            self._searched = 0
            return
        other, is_whole = site.place(middle_m, height_m, uncertainty_m, 2 * NEW_TILES)
        self._searched += is_whole
        yield other
