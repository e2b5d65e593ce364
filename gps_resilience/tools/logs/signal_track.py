"""Signal strength along a track, from a table, a flight record, a log or a receiver's recording."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from gps_resilience.errors import UserError
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.interface import feed, make_estimator
from gps_resilience.flight_record import read_record
from gps_resilience.parameters import MAX_DISTANCE_M, Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import SignalMonitor
from gps_resilience.records import BaroSample, ImuStep, SignalSample
from gps_resilience.tools.logs.csv_table import read_table
from gps_resilience.tools.logs.flight_log import read_log
from gps_resilience.tools.logs.kinds import Kind, kind_of
from gps_resilience.tools.logs.receiver_log import read_recording
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.tools.replay import log_parameters

COLUMNS, HEADING = ["time_s", "east_m", "north_m", "up_m", "power_db"], "yaw_deg"
FARTHEST_M, LOUDEST_DB = 400 * MAX_DISTANCE_M, 1000.0  # a map's own coordinates are allowed


class Point(NamedTuple):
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


class SignalTrack(NamedTuple):
    points: list[Point]
    origin: MapOrigin | None = None
    quiet_db: float | None = None  # the level with no transmitter; a table does not give it


def read_signal_track(path: Path, parameters: Parameters, warn: Warn) -> SignalTrack:
    readers = {Kind.LOG: _of_log, Kind.RECORD: _of_record, Kind.RECORDING: _of_recording}
    reader = readers.get(kind_of(path))
    track = reader(path, parameters, warn) if reader else SignalTrack(list(_rows(path, warn)))
    if not track.points:
        raise UserError(f"{path}: it has no signal strength together with a position")
    usable = [point for point in track.points if point.is_usable]
    if left_out := len(track.points) - len(usable):
        warn(f"{left_out} rows with a value that is missing or out of range were left out")
    return track._replace(points=usable)


def _rows(path: Path, warn: Warn) -> Iterator[Point]:
    table = read_table(path, [*COLUMNS, HEADING], warn)
    if missing := [name for name in COLUMNS if name not in table]:
        raise UserError(f"{path}: the column {missing[0]} is missing; it needs {', '.join(COLUMNS)}")
    columns = [*(table[name] for name in COLUMNS), table.get(HEADING, math.nan * table["up_m"])]
    for number, (time_s, east_m, north_m, up_m, power_db, yaw_deg) in enumerate(zip(*(c.tolist() for c in columns))):
        heading_rad = math.radians(90 - yaw_deg)
        yield Point(time_s if math.isfinite(time_s) else number, complex(east_m, north_m), up_m, power_db, heading_rad)


def _of_record(path: Path, parameters: Parameters, warn: Warn) -> SignalTrack:
    record, points, floors_db = read_record(path), [], []
    if record.damaged_lines:
        warn(f"{record.damaged_lines} damaged lines were passed over")
    for moment in record.moments:
        if signal := moment.signal:
            height_m = parameters.takeoff_height_m if moment.height_m is None else moment.height_m
            heard = signal.level_db, signal.heading_rad, signal.saturated
            points.append(
                Point(moment.time_s, moment.position_m, height_m, *heard, moment.error_bound_m / BOUND_SIGMAS)
            )
            floors_db.append(signal.floor_db)
    return SignalTrack(points, record.origin, _last_known(floors_db))


def _of_log(path: Path, parameters: Parameters, warn: Warn) -> SignalTrack:
    """The track is our estimate, since the fixes are false or absent just where the signal is strong."""
    log = read_log(path).at_dds_rate()
    for warning in log.warnings:
        warn(warning)
    parameters = log_parameters(log, parameters.model_dump(exclude_unset=True))
    estimator, points, floors_db = make_estimator(parameters), [], []
    ground_m, height_m, saturated = math.nan, parameters.takeoff_height_m, False
    for event in log.events(parameters):
        estimate = feed(estimator, event)
        if isinstance(event, BaroSample):
            ground_m = event.height_m if math.isnan(ground_m) else ground_m
            height_m = event.height_m - ground_m
        elif isinstance(event, SignalSample):
            saturated = event.saturated
        elif isinstance(event, ImuStep) and estimate and (floor_db := estimate.signal_floor_db) is not None:
            heard = floor_db + estimate.signal_excess_db, estimate.heading_rad, saturated
            points.append(
                Point(event.time_s, estimate.position_m, height_m, *heard, estimate.error_bound_m / BOUND_SIGMAS)
            )
            floors_db.append(floor_db)
    return SignalTrack(points, log.origin, _last_known(floors_db))


def _of_recording(path: Path, parameters: Parameters, warn: Warn) -> SignalTrack:
    from gps_resilience.radio.ublox import Decoder

    decoder, signal = Decoder(parameters.agc_counts_per_db), SignalMonitor()
    origin, points, floors_db = None, [], []
    for report in read_recording(path, decoder, warn):
        if not isinstance(report, SignalSample) or report.power <= 0:
            continue
        signal.add(report)
        floors_db.append(signal.floor_db(report.time_s))
        if place := decoder.place:
            origin = origin or MapOrigin(*place)
            level_db, height_m = 10 * math.log10(report.power), place[2] - origin.height_m
            points.append(
                Point(report.time_s, origin.to_map(*place[:2]), height_m, level_db, math.nan, report.saturated)
            )
    if points:
        warn("the track is the receiver's own, so it is wrong wherever the receiver was spoofed")
    return SignalTrack(points, origin, _last_known(floors_db))


def _last_known(levels_db: Iterable[float | None]) -> float | None:
    known_db = [level_db for level_db in levels_db if level_db is not None and abs(level_db) < LOUDEST_DB]
    return known_db[-1] if known_db else None
