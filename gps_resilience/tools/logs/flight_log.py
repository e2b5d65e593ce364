"""A recorded flight, turned into what the estimator would have been given."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Floats
from gps_resilience.parameters import MAX_ANTENNA_OFFSET_M, Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.sensors.flow import flow_sample
from gps_resilience.px4.sensors.gps import coordinates_deg, signal_of, to_fix
from gps_resilience.px4.sensors.imu import ImuIntegrator, landed_state_of
from gps_resilience.px4.status import ARMED
from gps_resilience.records import STEP_S, BaroSample, FlowSample, GpsFix, ImuStep, LandedState, SignalSample
from gps_resilience.tools.logs.tables import FLOW, FORCE, GYRO, IMU_STATUS, OLD_FLOW, QUATERNION, RESET, Table, Tables

Event = ImuStep | GpsFix | SignalSample | BaroSample | FlowSample
MAX_GAP_S = 600.0  # a longer one is a step of the clock
BAG_ENDINGS = (".mcap", ".mcap.zstd", ".db3")
OTHER_LOGS = {".bin": "an ArduPilot log", ".tlog": "a MAVLink telemetry log"}
_NO_ROWS: Table = {"time_s": np.zeros(0)}
DROPOUT_S = 0.5
FACING_DOWN = 25
DDS_PERIOD_S = 0.01
_LANDED_STATE, _ATTITUDE, _IMU, _BARO, _FLOW, _GPS = range(6)  # the order of records with the same stamp


@dataclass(frozen=True, eq=False)
class FlightLog:
    path: Path
    imu: Table
    attitude: Table
    gps: Table
    baro: Table
    flow: Table
    origin: MapOrigin | None  # None: the receiver never had a fix
    airborne: list[tuple[float, float]]
    landed_states: list[tuple[float, LandedState]]  # each from its time on
    settings: dict[str, Any]  # our parameters, where the autopilot's own give them
    warnings: list[str]

    def event_count(self) -> int:
        """Roughly, for a progress bar."""
        return round(np.ptp(self.imu["time_s"]) / STEP_S) + len(self.gps["time_s"]) + len(self.baro["time_s"])

    def at_dds_rate(self) -> "FlightLog":
        """With only the IMU samples that PX4's DDS client passes on. It drops the rest, so vibration aliases."""
        first_in_slot = np.diff(np.floor(self.imu["time_s"] / DDS_PERIOD_S + 1e-6), prepend=-np.inf) > 0
        return replace(self, imu={name: values[first_in_slot] for name, values in self.imu.items()})

    def events(self, parameters: Parameters) -> Iterator[Event]:
        """In order of time, through the same conversions as in flight."""
        integrator, origin = ImuIntegrator(), self.origin or MapOrigin(0.0, 0.0)
        attitude_fields, imu_fields = [*QUATERNION, "quat_reset_counter", *RESET], [*GYRO, *FORCE, *IMU_STATUS]
        gps_fields = [name for name in self.gps if name != "time_s"]
        for time_s, source, row in heapq.merge(
            ((time_s, _LANDED_STATE, [landed_state]) for time_s, landed_state in self.landed_states),
            _rows(self.attitude, attitude_fields, _ATTITUDE),
            _rows(self.imu, imu_fields, _IMU),
            _rows(self.baro, ["baro_alt_meter"], _BARO),
            _rows(self.flow, FLOW, _FLOW),
            _rows(self.gps, gps_fields, _GPS),
            key=lambda entry: entry[:2],
        ):
            if source == _IMU:
                integrator.set_calibration(row[7:])
                yield from integrator.add_sample(time_s, row[:3], row[3:6], row[6] > 0)
            elif source == _ATTITUDE:
                integrator.add_attitude(time_s, row[:4], row[4], row[5:])
            elif source == _BARO:
                yield BaroSample(time_s, row[0])
            elif source == _FLOW:
                span_s = row[4] * 1e-6
                if flow := flow_sample(time_s - span_s / 2, complex(*row[:2]), complex(*row[2:4]), span_s, *row[5:]):
                    yield flow
            elif source == _LANDED_STATE:
                integrator.landed_state = row[0]
            else:
                field = dict(zip(gps_fields, row)).get
                if coordinates := coordinates_deg(field):
                    integrator.to_map = origin.convergence(coordinates[1])
                if parameters.profile == "field" and (sample := signal_of(time_s, field, parameters.agc_counts_per_db)):
                    yield sample
                yield to_fix(time_s, field, origin, parameters.gps_gives_variance)


def logs_in(path: Path) -> list[Path]:
    """The ULog files of a folder. Anything else, a folder of CSV files too, is one log."""
    files = sorted(path.iterdir()) if path.is_dir() else []
    is_csv = any("sensor_combined" in file.name for file in files)
    return [file for file in files if file.suffix.lower() == ".ulg" and not is_csv] or [path]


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
    imu, attitude = tables["sensor_combined"], tables["vehicle_attitude"]
    if len(gaps := np.flatnonzero(np.diff(imu["time_s"]) > DROPOUT_S)):
        warnings.append(f"the log has {len(gaps)} gap(s) in its IMU data, the first at {imu['time_s'][gaps[0]]:.1f} s")
    origin = MapOrigin(float(first[0]), float(first[1])) if first else None
    baro = tables["vehicle_air_data"] if "baro_alt_meter" in tables.get("vehicle_air_data", {}) else _NO_ROWS
    landed_states = _landed_states(tables)
    return FlightLog(
        path,
        imu,
        attitude,
        gps,
        baro,
        _flow(tables),
        origin,
        airborne,
        landed_states,
        _our_settings(settings),
        warnings,
    )


def _flow(tables: Tables) -> Table:
    """With today's names."""
    if set(FLOW) <= set(table := tables.get("vehicle_optical_flow", {})):
        return table
    if not set(OLD_FLOW) <= set(old := tables.get("optical_flow", {})):
        return _NO_ROWS
    table, ranges = (
        {"time_s": old["time_s"], **{new: old[name] for new, name in zip(FLOW, OLD_FLOW)}},
        tables.get("distance_sensor", {}),
    )
    if "current_distance" in ranges and (ranges.get("orientation", np.zeros(1)) == FACING_DOWN).all():
        table["distance_m"] = np.interp(table["time_s"], ranges["time_s"], ranges["current_distance"])
    return table


def _our_settings(autopilot: dict[str, float]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    delay_ms = autopilot.get("SENS_GPS0_DELAY", autopilot.get("EKF2_GPS_DELAY"))
    if isinstance(delay_ms, int | float) and 0 <= delay_ms <= 500:
        settings["gps_latency_s"] = delay_ms / 1000
    antenna_m = [
        round(autopilot.get(f"EKF2_GPS_POS_{axis}", 0.0) - autopilot.get(f"EKF2_IMU_POS_{axis}", 0.0), 3)
        for axis in "XYZ"
    ]
    if 0 < math.hypot(*antenna_m) <= MAX_ANTENNA_OFFSET_M:
        settings["gps_antenna_m"] = antenna_m
    return settings


def _landed_states(tables: Tables) -> list[tuple[float, LandedState]]:
    """Without PX4's land detector, armed stands for flying."""
    land, status = tables.get("vehicle_land_detected", {}), tables.get("vehicle_status", {})
    reports = [(time_s, "landed", value != 0) for time_s, value in zip(land.get("time_s", ()), land.get("landed", ()))]
    reports += [
        (time_s, "armed", value == ARMED)
        for time_s, value in zip(status.get("time_s", ()), status.get("arming_state", ()))
    ]
    known, landed_states = {"armed": True}, []
    for time_s, name, value in sorted(reports):
        known[name] = value
        landed_states.append((float(time_s), landed_state_of(known.get("landed", not known["armed"]), known["armed"])))
    return landed_states


def _read_tables(path: Path, warnings: list[str]) -> tuple[Tables, dict[str, float]]:
    # Imported on demand: each reader's library is slow to load.
    path.stat()
    # rosbag2 numbers its files without leading zeros.
    files = sorted(path.iterdir(), key=lambda file: (len(file.name), file.name)) if path.is_dir() else [path]
    bag_files = [file for file in files if file.name.endswith(BAG_ENDINGS)]
    if bag_files or (path / "metadata.yaml").exists():
        from gps_resilience.tools.logs.bag import read_bag

        return read_bag(path, bag_files, warnings.append), {}
    if logs_in(path) != [path]:
        raise UserError(f"{path}: this is a folder of ULog files; name one of them")
    if path.is_dir():
        from gps_resilience.tools.logs.csv_folder import read_csv_folder

        return read_csv_folder(path, warnings.append), {}
    if path.suffix.lower() == ".csv":
        raise UserError(f"{path}: one topic is not enough; name the folder that holds the CSV files")
    if kind := OTHER_LOGS.get(path.suffix.lower()):
        raise UserError(f"{path}: {kind} cannot be read; give a PX4 ULog file or a ROS 2 bag")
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
        times_s = table["time_s"][start : start + chunk]
        # A field that this release lacks reads as 0.
        columns = [table[name][start : start + chunk] if name in table else 0 * times_s for name in fields]
        for time_s, row in zip(times_s.tolist(), np.column_stack(columns).tolist()):
            yield time_s, source, row
