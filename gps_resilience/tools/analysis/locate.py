"""Whether a transmitter was near a flight, and where it is."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import compass_deg
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import AUDIBLE_DB, RAISED_DB
from gps_resilience.tools.logs.signal_track import SignalPoint, SignalTrack
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.tracking.locator import FEWEST, Bearing, Locator
from gps_resilience.tracking.signal_grid import SignalCells, SignalGrid

MOST_CELLS = 300
EVEN_DB = 2.0  # one sigma. Along the real flights near a transmitter, the level scatters by 7 dB or more
SWITCHED_DB, SIDE_S = 12.0, 5  # a step of this size, between this many seconds before it and after it, is a switch


class Located(NamedTuple):
    bearing: Bearing
    cells: SignalCells
    origin: MapOrigin | None
    transmitter: str  # near, distant, none or unknown

    def summary(self, warnings: list[str]) -> dict[str, Any]:
        found, place_m = self.bearing, self.bearing.centre_m
        on_earth = zip(("latitude_deg", "longitude_deg"), self.origin.to_geodetic(place_m) if self.origin else ())
        return {
            "format": 1,
            "transmitter": self.transmitter,
            "east_m": round(place_m.real, 1),
            "north_m": round(place_m.imag, 1),
            "radius_m": round(found.radius_m, 1),
            "placed": found.is_placed,
            "bearing_deg": None if found.direction is None else round(compass_deg(found.direction)),
            **{name: round(degrees, 7) for name, degrees in on_earth},
            "warnings": warnings,
        }


def locate(path: Path, track: SignalTrack, parameters: Parameters, warn: Warn) -> Located:
    """`path` is the file that the track came from."""
    points, origin, quiet_db = [point for point in track.points if point.is_usable], track.origin, track.quiet_db
    if not track.points:
        raise UserError(f"{path}: it has no signal strength together with a position")
    if track.caveat:
        warn(track.caveat)
    if left_out := len(track.points) - len(points):
        warn(f"{left_out} rows with a value that is missing or out of range were left out")
    heard = _while_switched_on(points)
    if is_switched := len(heard) < len(points):
        warn(f"the signal was switched on or off, so {1 - len(heard) / len(points):.0%} of the flight was left out")
    grid = SignalGrid()
    for _, position_m, height_m, level_db, heading_rad, saturated, sigma_m in heard:
        grid.add(
            position_m, height_m, heading_rad if math.isfinite(heading_rad) else None, level_db, saturated, sigma_m
        )
    everywhere = grid.cells(MOST_CELLS)
    if len(everywhere.levels_db) < FEWEST:
        raise UserError(f"{path}: the signal is needed at {FEWEST} or more places, some metres apart")
    audible = grid.cells(MOST_CELLS, -math.inf if quiet_db is None else quiet_db + AUDIBLE_DB)
    is_audible = len(audible.levels_db) >= FEWEST
    excess_db = float(np.median(everywhere.levels_db)) - (quiet_db or 0.0)
    if is_audible and (everywhere.levels_db.std() > EVEN_DB or np.ptp(everywhere.levels_db) > SWITCHED_DB):
        return Located(Locator(audible, parameters.shadowing_db).bearing(), audible, origin, "near")
    # A table's level may be in dBm, and then says nothing of what is quiet.
    kind = "distant" if is_switched or excess_db > RAISED_DB else "none" if excess_db > -RAISED_DB else "unknown"
    bearing = Locator(everywhere, parameters.shadowing_db).bearing()._replace(is_placed=False, direction=None)
    return Located(bearing, everywhere, origin, kind)


def _while_switched_on(points: list[SignalPoint]) -> list[SignalPoint]:
    """A transmitter that is switched off would pass for one that is far from that part of the track."""
    seconds = [list(each) for _, each in groupby(points, lambda point: point.time_s // 1)]
    if len(seconds) < 3 * SIDE_S:
        return points
    levels_db = np.array([np.median([point.level_db for point in second]) for second in seconds])
    sides_db = sliding_window_view(levels_db, SIDE_S)
    before_db, after_db = sides_db[: -SIDE_S - 1], sides_db[SIDE_S + 1 :]  # the second between may hold both
    steps_db = np.maximum(after_db.min(axis=1) - before_db.max(axis=1), before_db.min(axis=1) - after_db.max(axis=1))
    switches = SIDE_S + np.flatnonzero(steps_db > SWITCHED_DB)
    stretches = [
        each[1:] if number else each for number, each in enumerate(np.split(np.arange(len(seconds)), switches))
    ]
    stretches = [each for each in stretches if len(each)]
    loudest_db = max(np.median(levels_db[each]) for each in stretches)
    is_off = [
        levels_db[each].std() < EVEN_DB and levels_db[each].mean() < loudest_db - SWITCHED_DB for each in stretches
    ]
    if not any(is_off):
        return points
    return [point for each, off in zip(stretches, is_off) if not off for index in each for point in seconds[index]]
