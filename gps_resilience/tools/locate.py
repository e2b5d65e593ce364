"""Where a transmitter is, from a table of signal strength or from the record of a flight."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.flight_record import read_record
from gps_resilience.parameters import MAX_DISTANCE_M, Parameters
from gps_resilience.planar import compass_deg
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import AUDIBLE_DB
from gps_resilience.tools.logs.compressed import chunks
from gps_resilience.tools.logs.csv_table import read_table
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.tracking.locator import FEWEST, Bearing, Locator
from gps_resilience.tracking.survey import Soundings, Survey

COLUMNS, HEADING = ["time_s", "east_m", "north_m", "up_m", "power_db"], "yaw_deg"
SOUNDINGS = 300
FARTHEST_M, LOUDEST_DB = 400 * MAX_DISTANCE_M, 1000.0  # a map's own coordinates are allowed


class Located(NamedTuple):
    bearing: Bearing
    soundings: Soundings
    origin: MapOrigin | None

    def summary(self, warnings: list[str]) -> dict[str, Any]:
        found, place_m = self.bearing, self.bearing.centre_m
        on_earth = zip(("latitude_deg", "longitude_deg"), self.origin.to_geodetic(place_m) if self.origin else ())
        return {
            "format": 1,
            "east_m": round(place_m.real, 1),
            "north_m": round(place_m.imag, 1),
            "radius_m": round(found.radius_m, 1),
            "placed": found.is_placed,
            "bearing_deg": None if found.direction is None else round(compass_deg(found.direction)),
            **{name: round(degrees, 7) for name, degrees in on_earth},
            "warnings": warnings,
        }


def locate(path: Path, parameters: Parameters, warn: Warn) -> Located:
    survey, origin, quiet_db = Survey(), None, -math.inf
    if next(chunks(path, warn), b"").lstrip().startswith(b"{"):
        origin, quiet_db = _add_record(path, survey, parameters)
    else:
        _add_table(path, survey, warn)
    soundings = survey.soundings(SOUNDINGS, quiet_db)
    if len(soundings.levels_db) < FEWEST or np.ptp(soundings.levels_db) < 1e-3:
        raise UserError(f"{path}: a signal that varies is needed at {FEWEST} or more places, some metres apart")
    return Located(Locator(soundings, parameters.shadowing_db).bearing(), soundings, origin)


def _add_table(path: Path, survey: Survey, warn: Warn) -> None:
    table = read_table(path, [*COLUMNS, HEADING], warn)
    if missing := [name for name in COLUMNS if name not in table]:
        raise UserError(f"{path}: the column {missing[0]} is missing; it needs {', '.join(COLUMNS)}")
    rows = np.column_stack([*(table[name] for name in COLUMNS[1:]), table.get(HEADING, math.nan * table["up_m"])])
    usable = (np.abs(rows[:, :4]) < [FARTHEST_M, FARTHEST_M, MAX_DISTANCE_M, LOUDEST_DB]).all(axis=1)
    if not usable.all():
        warn(f"{int((~usable).sum())} rows with a value that is missing or out of range were left out")
    for east_m, north_m, up_m, power_db, yaw_deg in rows[usable].tolist():
        survey.add(
            complex(east_m, north_m), up_m, math.radians(90 - yaw_deg) if math.isfinite(yaw_deg) else None, power_db
        )


def _add_record(path: Path, survey: Survey, parameters: Parameters) -> tuple[MapOrigin | None, float]:
    """Returns its origin, and the level under which nothing was heard."""
    record = read_record(path)
    heard = [(moment, signal) for moment in record.moments if (signal := moment.signal)]
    if not heard:
        raise UserError(f"{path}: this flight has no signal strength")
    for moment, signal in heard:
        height_m = parameters.takeoff_height_m if moment.height_m is None else moment.height_m
        sigma_m = moment.error_bound_m / BOUND_SIGMAS
        survey.add(moment.position_m, height_m, signal.heading_rad, signal.level_db, signal.saturated, sigma_m)
    return record.origin, heard[-1][1].floor_db + AUDIBLE_DB
