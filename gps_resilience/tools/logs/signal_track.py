"""Signal strength along a track, and the CSV table in which a user can give it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gps_resilience.errors import UserError
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.recording.record import Moment
from gps_resilience.tools.logs.csv_table import read_table
from gps_resilience.tools.logs.tables import Warn

COLUMNS, HEADING = ["time_s", "east_m", "north_m", "up_m", "power_db"], "yaw_deg"
FARTHEST_M, LOUDEST_DB = 400 * MAX_DISTANCE_M, 1000.0  # a map's own coordinates are allowed


class SignalPoint(NamedTuple):
    time_s: float
    position_m: complex
    height_m: float
    level_db: float
    heading_rad: float = math.nan
    saturated: bool = False
    sigma_m: float = 0.0

    @property
    def is_usable(self) -> bool:
        sizes = self.time_s, self.position_m.real, self.position_m.imag, self.height_m, self.level_db, self.sigma_m
        limits = math.inf, FARTHEST_M, FARTHEST_M, MAX_DISTANCE_M, LOUDEST_DB, MAX_DISTANCE_M
        return all(abs(size) < limit for size, limit in zip(sizes, limits))


@dataclass
class SignalTrack:
    origin: MapOrigin | None = None
    caveat: str = ""  # of its positions
    points: list[SignalPoint] = field(default_factory=list)
    quiet_db: float | None = None  # the level with no transmitter; a table does not give it

    def note_floor(self, floor_db: float | None) -> None:
        if floor_db is not None and abs(floor_db) < LOUDEST_DB:
            self.quiet_db = floor_db

    def add_moment(self, moment: Moment, usual_height_m: float) -> None:
        if signal := moment.signal:
            height_m = usual_height_m if moment.height_m is None else moment.height_m
            heard = signal.level_db, signal.heading_rad, signal.saturated, moment.error_bound_m / BOUND_SIGMAS
            self.points.append(SignalPoint(moment.time_s, moment.position_m, height_m, *heard))
            self.note_floor(signal.floor_db)


def read_signal_table(path: Path, warn: Warn) -> SignalTrack:
    track = SignalTrack()
    table = read_table(path, [*COLUMNS, HEADING], warn)
    if missing := [name for name in COLUMNS if name not in table]:
        raise UserError(f"{path}: the column {missing[0]} is missing; it needs {', '.join(COLUMNS)}")
    columns = [*(table[name] for name in COLUMNS), table.get(HEADING, math.nan * table["up_m"])]
    for number, (time_s, east_m, north_m, up_m, power_db, yaw_deg) in enumerate(zip(*(c.tolist() for c in columns))):
        place = time_s if math.isfinite(time_s) else number, complex(east_m, north_m), up_m
        track.points.append(SignalPoint(*place, power_db, math.radians(90 - yaw_deg)))
    return track
