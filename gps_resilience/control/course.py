"""What is to be flown: the waypoints, and what becomes of the flight after them."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import unit
from gps_resilience.records import Zone

SPACING_M, AHEAD_M, MOST_SAMPLES = 4.0, 10.0, 200
ON_LINE_M = 3.0
# Share of a zone's discs. A higher one rejoins the line sooner, and enters the zone more often.
ACCEPTED_RISK = 0.3


class Ending(Enum):
    HOLD = "hold"
    LAND = "land"
    LANDING = "landing"  # the descent had begun
    OPEN = "open"  # only PX4 knows what comes next


class Waypoint(NamedTuple):
    position_m: complex
    stay_s: float = 0.0
    speed_mps: float = math.inf
    line_from_m: complex | None = None  # the start of a survey line, which is rejoined after a detour

    def is_on_line(self, position_m: complex) -> bool:
        if self.line_from_m is None or abs(self.position_m - position_m) < AHEAD_M:
            return True
        return abs(((position_m - self.line_from_m) / unit(self.position_m - self.line_from_m)).imag) < ON_LINE_M

    def aim_m(self, time_s: float, position_m: complex, zones: tuple[Zone, ...], margin_m: float) -> complex:
        """The waypoint, or a place on its line: a little ahead, or where that leaves a zone that lies ahead."""
        if self.line_from_m is None:
            return self.position_m
        along, length_m = unit(self.position_m - self.line_from_m), abs(self.position_m - self.line_from_m)
        first_m = max(((position_m - self.line_from_m) / along).real, 0.0) + AHEAD_M
        places_m = self.line_from_m + along * np.arange(first_m, length_m, SPACING_M)[:MOST_SAMPLES]
        barred = np.zeros(len(places_m), bool)
        for zone in zones:
            barred |= zone.share_holding(places_m, time_s, margin_m) > ACCEPTED_RISK
        beyond_m = places_m[~barred & (np.logical_or.accumulate(barred) | ~barred.any())]
        return complex(beyond_m[0]) if len(beyond_m) else self.position_m


class Course(NamedTuple):
    waypoints: list[Waypoint]
    skips: bool = False  # skip a waypoint that lies in a zone, rather than wait for it
    ending: Ending = Ending.HOLD
    ordered: bool = False  # the operator chose it during an alarm, so it is flown even without GPS
