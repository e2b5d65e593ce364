"""Reads a flight record, a log or a receiver's recording into what `report` and `locate` work from."""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gps_resilience.errors import UserError
from gps_resilience.estimation.interface import make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.radio.signal import RAISED_DB, SignalMonitor
from gps_resilience.recording.reader import read_record
from gps_resilience.recording.record import Moment
from gps_resilience.records import BaroSample, GpsFix, ImuStep, Integrity, Mode, Reason, SignalSample
from gps_resilience.reports.incident import UNKNOWN, Incident, Point
from gps_resilience.tools.analysis.radio_replay import replay_radio
from gps_resilience.tools.analysis.replay import log_parameters
from gps_resilience.tools.logs.flight_log import read_log
from gps_resilience.tools.logs.kinds import Kind, kind_of
from gps_resilience.tools.logs.receiver_log import read_recording
from gps_resilience.tools.logs.signal_track import SignalPoint, SignalTrack
from gps_resilience.tools.logs.tables import Warn

PERIOD_S, LOST_S = 0.5, 2.5  # of the points; and the age at which a fix no longer counts
# PX4's device types, which are the third byte of a device id.
RECEIVERS = dict(enumerate(("Ashtech", "Emlid Reach", "Femtomes", "MediaTek", "Septentrio", "u-blox"), 0xA0))
RECEIVERS |= {0xA6 + index: f"u-blox {series}" for index, series in enumerate(("6", "7", "8", "9", "F9P"))}
RECEIVERS |= {0xAB: "NMEA", 0xAF: "simulated", 0x85: "DroneCAN"}


class History(NamedTuple):
    incident: Incident
    signal: SignalTrack


def read_history(path: Path, parameters: Parameters, warn: Warn) -> History:
    readers = {Kind.LOG: _of_log, Kind.RECORDING: _of_recording}
    return readers.get(kind_of(path), _of_record)(path, parameters, warn)


def _first_lead_s(pairs: Iterable[tuple[float, float | None]]) -> float | None:
    return next((utc_s - time_s for time_s, utc_s in pairs if utc_s and math.isfinite(utc_s)), None)


def _of_record(path: Path, parameters: Parameters, warn: Warn) -> History:
    record, points = read_record(path), list[Point]()
    signal = SignalTrack(record.origin)
    if record.damaged_lines:
        warn(f"{record.damaged_lines} damaged lines were passed over")
    for moment in record.moments:
        raised_db = moment.signal.level_db - moment.signal.floor_db if moment.signal else 0.0
        lost = Reason.JAMMING if raised_db > RAISED_DB else Reason.GPS_LOST
        reason = (lost if moment.integrity is Integrity.ABSENT else Reason.SPOOFING).value * moment.is_alarm
        places = moment.gps_m, moment.position_m, moment.error_bound_m, moment.height_m
        points.append(Point(moment.time_s, *places, reason, 0, raised_db))
        signal.add_moment(moment, parameters.takeoff_height_m)
    lead_s = _first_lead_s((moment.time_s, moment.utc_s) for moment in record.moments if not moment.is_alarm)
    notes = ["This flight was simulated."] if record.started == "simulated" else []
    notes.append("A flight record names neither the receiver nor the firmware. PX4's ULog of the same flight does.")
    return History(Incident(points, record.origin, lead_s, "above the take-off", warnings=notes), signal)


def _of_log(path: Path, parameters: Parameters, warn: Warn) -> History:
    """The signal is placed by our estimate, since the fixes are false or absent just where it is strong."""
    log = read_log(path).at_dds_rate()
    for warning in log.warnings:
        warn(warning)
    parameters = log_parameters(log, parameters.model_dump(exclude_unset=True))
    signal, saturated = SignalTrack(log.origin), False
    estimator, points, utcs = make_estimator(parameters), list[Point](), list[tuple[float, float | None]]()
    fix, ground_m, height_m = GpsFix(-math.inf, None), None, None
    for event in log.events(parameters):
        estimate = estimator.add(event)
        if isinstance(event, GpsFix):
            fix = event
            utcs += [(fix.time_s, fix.utc_s)] * (fix.position_m is not None and not (estimate and estimate.alarm))
        elif isinstance(event, BaroSample):
            ground_m = event.height_m if ground_m is None else ground_m
            height_m = event.height_m - ground_m
        elif isinstance(event, SignalSample):
            saturated = event.saturated
        elif isinstance(event, ImuStep) and estimate:
            moment = Moment.of(event.time_s, estimate, Mode.MONITOR, "", height_m, saturated)
            signal.add_moment(moment, parameters.takeoff_height_m)
        if isinstance(event, ImuStep) and not (points and event.time_s - points[-1].time_s < PERIOD_S):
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
    return History(incident, signal)


def _of_recording(path: Path, parameters: Parameters, warn: Warn) -> History:
    from gps_resilience.radio.ublox import Decoder

    decoder = Decoder(parameters.agc_counts_per_db)
    placed = [(report, decoder.place) for report in read_recording(path, decoder, warn)]
    origin = next((MapOrigin(*place) for _, place in placed if place), None)
    alarms = replay_radio((report for report, _ in placed), parameters).alarms
    points, power = [], SignalMonitor()
    signal = SignalTrack(origin, "the track is the receiver's own, so it is wrong wherever the receiver was spoofed")
    for report, place in placed:
        time_s = report.time_s
        fix_m, height_m = (origin.to_map(*place[:2]), place[2]) if origin and place else (None, None)
        if isinstance(report, GpsFix):
            reasons = (each["reason"] for each in alarms if each["start_s"] <= time_s <= (each["end_s"] or math.inf))
            radio = report.satellites, power.excess_db(time_s)
            points.append(Point(time_s, fix_m, None, 0.0, height_m, next(reasons, ""), *radio))
        elif isinstance(report, SignalSample) and report.power > 0:
            power.add(report)
            signal.note_floor(power.floor_db(time_s))
            if origin and fix_m is not None and height_m is not None:
                heard = 10 * math.log10(report.power), math.nan, report.saturated
                signal.points.append(SignalPoint(time_s, fix_m, height_m - origin.height_m, *heard))
    notes = ["A receiver's recording has no IMU, so only its signal and its loss of fix are checked."]
    heights, receiver = "above sea level, by the receiver", decoder.version or UNKNOWN
    return History(Incident(points, origin, decoder.utc_lead_s, heights, receiver, warnings=notes), signal)
