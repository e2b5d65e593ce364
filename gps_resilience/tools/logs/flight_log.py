"""A recorded flight, turned into what the estimator would have been given."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.planar import Floats
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.gps import coordinates_deg, signal_power, to_fix
from gps_resilience.px4.imu import ImuIntegrator
from gps_resilience.records import STEP_S, GpsFix, ImuStep, SignalSample
from gps_resilience.tools.logs.tables import FORCE, GYRO, QUATERNION, RESET, Table, Tables

Event = ImuStep | GpsFix | SignalSample
MAX_GAP_S = 600.0  # a longer one is a step of the clock
ARMED = 2


@dataclass(frozen=True, eq=False)
class FlightLog:
    path: Path
    imu: Table
    attitude: Table
    gps: Table
    origin: MapOrigin | None  # None: the receiver never had a fix
    airborne: list[tuple[float, float]]
    gps_latency_s: float | None  # as set in the autopilot
    warnings: list[str]

    def event_count(self) -> int:
        """Roughly, for a progress bar."""
        return round(np.ptp(self.imu["time_s"]) / STEP_S) + len(self.gps["time_s"])

    def events(self, parameters: Parameters) -> Iterator[Event]:
        """In order of time, through the same conversions as in flight."""
        integrator, origin = ImuIntegrator(), self.origin or MapOrigin(0.0, 0.0)
        has_resets = all(name in self.attitude for name in [*RESET, "quat_reset_counter"])
        clipping = ["accelerometer_clipping"] if "accelerometer_clipping" in self.imu else []
        gps_fields = [name for name in self.gps if name != "time_s"]
        for time_s, source, row in heapq.merge(
            _rows(self.attitude, QUATERNION + (["quat_reset_counter", *RESET] if has_resets else []), 0),
            _rows(self.imu, GYRO + FORCE + clipping, 1),
            _rows(self.gps, gps_fields, 2),
        ):
            if source == 1:
                yield from integrator.add_sample(time_s, row[:3], row[3:6], len(row) > 6 and row[6] > 0)
            elif source == 0:
                integrator.add_attitude(time_s, row[:4], row[4] if has_resets else 0, row[5:])
            else:
                field = dict(zip(gps_fields, row)).get
                if coordinates := coordinates_deg(field):
                    integrator.to_map = origin.convergence(coordinates[1])
                if power := signal_power(field, parameters.signal_source, parameters.agc_counts_per_db):
                    yield SignalSample(time_s, power)
                yield to_fix(time_s, field, origin)


def read_log(path: Path) -> FlightLog:
    warnings: list[str] = []
    try:
        tables, settings = _read_tables(path, warnings)
    except OSError as error:
        raise UserError(f"{error.filename or path}: {error.strerror}") from None
    tables = {topic: _timed(table) for topic, table in tables.items() if len(table.get("timestamp", ()))}
    gps_topic = (
        "sensor_gps" if "vehicle_gps_position" not in tables and "sensor_gps" in tables else "vehicle_gps_position"
    )
    gps = tables.get(gps_topic, {})
    position = ["latitude_deg", "longitude_deg"] if "latitude_deg" in gps else ["lat", "lon"]
    for topic, what, fields in (
        (gps_topic, "GPS", [*position, "fix_type"]),
        ("sensor_combined", "IMU", GYRO + FORCE),
        ("vehicle_attitude", "attitude", QUATERNION),
    ):
        if topic not in tables:
            raise UserError("; ".join([f"{path}: no {what} data: the topic {topic} is missing", *warnings]))
        if missing := [name for name in fields if name not in tables[topic]]:
            raise UserError(f"{path}: the topic {topic} has no field {missing[0]}")

    reports = ({name: values[index] for name, values in gps.items()} for index in range(len(gps["time_s"])))
    first = next(filter(None, (coordinates_deg(report.get) for report in reports)), None)
    if first is None:
        warnings.append("the receiver never had a fix, so there is no position to check")
    airborne = _airborne(tables)
    if not airborne:
        warnings.append("no flight: the vehicle never left the ground")
    delay_ms = settings.get("SENS_GPS0_DELAY", settings.get("EKF2_GPS_DELAY"))
    latency_s = delay_ms / 1000 if isinstance(delay_ms, int | float) and 0 <= delay_ms <= 500 else None
    origin = MapOrigin(float(first[0]), float(first[1])) if first else None
    return FlightLog(
        path, tables["sensor_combined"], tables["vehicle_attitude"], gps, origin, airborne, latency_s, warnings
    )


def _read_tables(path: Path, warnings: list[str]) -> tuple[Tables, dict[str, float]]:
    # Imported on demand: each reader's library is slow to load.
    path.stat()
    if (path / "metadata.yaml").exists() or path.suffix in (".mcap", ".db3"):
        from gps_resilience.tools.logs.bag import read_bag

        return read_bag(path, warnings.append), {}
    if path.is_dir():
        from gps_resilience.tools.logs.csv_folder import read_csv_folder

        return read_csv_folder(path, warnings.append), {}
    if path.suffix.lower() == ".csv":
        raise UserError(f"{path}: one topic is not enough; name the folder that holds the CSV files")
    from gps_resilience.tools.logs.ulog import read_ulog

    return read_ulog(path, warnings.append)


def _timed(table: Table) -> Table:
    """Adds `time_s`: the stamps, less single strays and with steps of the clock taken out."""
    stamps_s = table["timestamp"] * 1e-6
    keep = np.isfinite(stamps_s)
    before, after = np.diff(stamps_s[:-1]), np.diff(stamps_s[1:])
    keep[1:-1] &= ~((before * after < 0) & (np.minimum(abs(before), abs(after)) > 2 * abs(before + after)))
    stamps_s = stamps_s[keep]
    intervals_s = np.diff(stamps_s, prepend=stamps_s[:1])
    steps = (intervals_s < -0.05) | (intervals_s > MAX_GAP_S)
    if steps.any():
        stamps_s = stamps_s + np.cumsum(np.where(steps, np.median(intervals_s[~steps]) - intervals_s, 0.0))
    return {"time_s": stamps_s, **{name: values[keep] for name, values in table.items() if name != "timestamp"}}


def _airborne(tables: Tables) -> list[tuple[float, float]]:
    imu_s = tables["sensor_combined"]["time_s"]
    if "landed" in (table := tables.get("vehicle_land_detected", {})):
        flying = table["landed"] == 0
    elif "arming_state" in (table := tables.get("vehicle_status", {})):
        flying = table["arming_state"] == ARMED
    else:
        return [(float(imu_s[0]), float(imu_s[-1]))]
    times_s: Floats = np.clip(np.append(table["time_s"], imu_s[-1]), imu_s[0], imu_s[-1])
    edges = np.flatnonzero(np.diff(flying, prepend=False, append=False))
    return [(start, end) for start, end in times_s[edges].reshape(-1, 2).tolist() if end > start]


def _rows(table: Table, fields: list[str], source: int) -> Iterator[tuple[float, int, list]]:
    chunk = 10_000  # Python floats are quick to work with but take five times the room
    for start in range(0, len(table["time_s"]), chunk):
        rows = np.column_stack([table[name][start : start + chunk] for name in fields]).tolist()
        for time_s, row in zip(table["time_s"][start : start + chunk].tolist(), rows):
            yield time_s, source, row
