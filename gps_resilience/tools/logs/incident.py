"""What a flight record, a log or a receiver's recording holds for a report to the authorities."""

import hashlib
import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.estimation.interface import feed, make_estimator
from gps_resilience.flight_record import read_record
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import RAISED_DB
from gps_resilience.records import BaroSample, GpsFix, ImuStep, Integrity, Reason
from gps_resilience.reports.incident import UNKNOWN, Incident, Point
from gps_resilience.tools.logs.flight_log import read_log
from gps_resilience.tools.logs.kinds import Kind, kind_of
from gps_resilience.tools.logs.receiver_log import read_recording
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.tools.radio_replay import replay_radio
from gps_resilience.tools.replay import log_parameters

PERIOD_S, LOST_S = 0.5, 2.5  # of the points; and the age at which a fix no longer counts
# PX4's device types, which are the third byte of a device id.
RECEIVERS = dict(enumerate(("Ashtech", "Emlid Reach", "Femtomes", "MediaTek", "Septentrio", "u-blox"), 0xA0))
RECEIVERS |= {0xA6 + index: f"u-blox {series}" for index, series in enumerate(("6", "7", "8", "9", "F9P"))}
RECEIVERS |= {0xAB: "NMEA", 0xAF: "simulated", 0x85: "DroneCAN"}


def read_incident(path: Path, values: dict[str, object]) -> Incident:
    readers, warnings = {Kind.LOG: _of_log, Kind.RECORDING: _of_recording}, list[str]()
    incident = readers.get(kind_of(path), _of_record)(path, values, warnings.append)
    if not incident.points:
        raise UserError(f"{path}: it has no report of a fix, or of the lack of one")
    incident.file, incident.warnings = {"file": path.name, "sha256": _sha256(path)}, warnings
    return incident


def _sha256(path: Path) -> str:
    """Of a folder: of its files one after the other, by name."""
    digest = hashlib.sha256()
    for each in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        with each.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()


def _first_lead_s(pairs: Iterable[tuple[float, float | None]]) -> float | None:
    return next((utc_s - time_s for time_s, utc_s in pairs if utc_s and math.isfinite(utc_s)), None)


def _of_record(path: Path, values: dict[str, object], warn: Warn) -> Incident:
    record, points = read_record(path), list[Point]()
    for moment in record.moments:
        raised_db = moment.signal.level_db - moment.signal.floor_db if moment.signal else 0.0
        lost = Reason.JAMMING if raised_db > RAISED_DB else Reason.GPS_LOST
        reason = (lost if moment.integrity is Integrity.ABSENT else Reason.SPOOFING).value * moment.is_alarm
        places = moment.gps_m, moment.position_m, moment.error_bound_m, moment.height_m
        points.append(Point(moment.time_s, *places, reason, 0, raised_db))
    if record.started == "simulated":
        warn("This flight was simulated.")
    warn("A flight record names neither the receiver nor the firmware. PX4's ULog of the same flight does.")
    lead_s = _first_lead_s((moment.time_s, moment.utc_s) for moment in record.moments if not moment.is_alarm)
    return Incident(points, record.origin, lead_s, "above the take-off")


def _of_log(path: Path, values: dict[str, object], warn: Warn) -> Incident:
    log = read_log(path).at_dds_rate()
    for warning in log.warnings:
        warn(f"{warning.capitalize()}.")
    parameters = log_parameters(log, values)
    estimator, points, utcs = make_estimator(parameters), list[Point](), list[tuple[float, float | None]]()
    fix, ground_m, height_m = GpsFix(-math.inf, None), None, None
    for event in log.events(parameters):
        estimate = feed(estimator, event)
        if isinstance(event, GpsFix):
            fix = event
            utcs += [(fix.time_s, fix.utc_s)] * (fix.position_m is not None and not (estimate and estimate.alarm))
        elif isinstance(event, BaroSample):
            ground_m = event.height_m if ground_m is None else ground_m
            height_m = event.height_m - ground_m
        elif isinstance(event, ImuStep) and not (points and event.time_s - points[-1].time_s < PERIOD_S):
            fix_m = fix.position_m if event.time_s - fix.time_s < LOST_S else None
            if estimate:
                reason = estimate.alarm.reason.value if estimate.alarm else ""
                ours, radio = (estimate.position_m, estimate.error_bound_m), (fix.satellites, estimate.signal_excess_db)
                points.append(Point(event.time_s, fix_m, *ours, height_m, reason, *radio))
            elif fix_m is None and math.isfinite(fix.time_s) and any(a <= event.time_s <= b for a, b in log.airborne):
                points.append(Point(event.time_s, None, None, 0.0, height_m, Reason.GPS_LOST.value, fix.satellites))
    incident = Incident(points, log.origin, _first_lead_s(utcs), "above the start of the log, by the barometer")
    receivers = [RECEIVERS.get(fix.receiver >> 16 & 0xFF, "")]
    with suppress(UserError):  # a bag, or a folder of CSV files
        from gps_resilience.tools.logs.ulog import read_versions

        incident.firmware, said = read_versions(path)
        receivers += said
    incident.receiver = "; ".join(filter(None, receivers)) or UNKNOWN
    return incident


def _of_recording(path: Path, values: dict[str, object], warn: Warn) -> Incident:
    from gps_resilience.radio.ublox import Decoder

    parameters = Parameters.model_validate({**values, "control": True})
    decoder, places, reports = Decoder(parameters.agc_counts_per_db), [], []
    for report in read_recording(path, decoder, lambda warning: warn(f"{warning.capitalize()}.")):
        reports.append(report)
        places += [decoder.place] * isinstance(report, GpsFix)
    result, raised_db = replay_radio(reports, parameters), {}
    for time_s, excess_db in result.signals:
        raised_db[round(time_s)] = excess_db
    origin = next((MapOrigin(*place) for place in places if place), None)
    points = []
    for fix, place in zip(result.fixes, places):
        alarms = (each for each in result.alarms if each["start_s"] <= fix.time_s <= (each["end_s"] or math.inf))
        reason = next((alarm["reason"] for alarm in alarms), "")
        fix_m, height_m = (origin.to_map(*place[:2]), place[2]) if origin and place else (None, None)
        radio = fix.satellites, raised_db.get(round(fix.time_s), 0.0)
        points.append(Point(fix.time_s, fix_m, None, 0.0, height_m, reason, *radio))
    warn("A receiver's recording has no IMU, so only its signal and its loss of fix are judged.")
    return Incident(points, origin, decoder.utc_lead_s, "above sea level, by the receiver", decoder.version or UNKNOWN)
