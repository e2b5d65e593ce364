"""Reads flight records. A damaged line is counted and skipped."""

import json
import re
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.recording.record import (
    FORMAT,
    NAME,
    FlightRecord,
    Line,
    Moment,
    RecordedDrill,
    RecordedSignal,
    RecordedZone,
    default_folder,
)
from gps_resilience.records import Integrity, Mode
from gps_resilience.storage.user_files import text_encoding

MAX_READ_BYTES, START_BYTES = 100_000_000, 1 << 16  # users join the files of a long flight
LARGEST = 1e12  # a line with a larger time or place, or with NaN for one, is damaged
FIRST_KEY = re.compile(r'^\s*{\s*"(format|moment)"', re.MULTILINE)


def newest_record() -> Path:
    """By its number among one vehicle's records, and by the clock between vehicles."""
    paths = sorted(path for path in default_folder().rglob("*.jsonl") if NAME.fullmatch(path.name))
    if not paths:
        raise UserError(f"{default_folder()}: no flight has been recorded here; name a record")
    last_of_each = {path.parent: path for path in paths}
    return max(last_of_each.values(), key=lambda path: path.stat().st_mtime)


def read_record(path: Path) -> FlightRecord:
    with path.open("rb") as file:
        data = file.read(MAX_READ_BYTES + 1)
    if not is_record(data[:START_BYTES]):
        raise UserError(f"{path}: not a flight record, a PX4 log or a receiver's recording")
    if len(data) > MAX_READ_BYTES:
        raise UserError(f"{path}: larger than the limit of {MAX_READ_BYTES} bytes")
    record = FlightRecord()
    for text in filter(str.strip, _decoded(data).splitlines()):
        try:
            line = json.loads(text)
            if line.get("format", FORMAT) != FORMAT:
                raise UserError(f"{path}: a record of format {line['format']!r} needs a later release")
            _read_line(line, record)
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
            record.damaged_lines += 1
    if not record.moments:
        raise UserError(f"{path}: the record ends before the flight begins")
    return record


def is_record(start: bytes) -> bool:
    """By any of its first lines, since a power cut can leave a block of zeros at the start."""
    return FIRST_KEY.search(_decoded(start)) is not None


def _decoded(data: bytes) -> str:
    return data.decode(text_encoding(data) if any(data[:2]) else "utf-8", errors="replace")


def _read_line(line: Line, record: FlightRecord) -> None:
    if said := line.get("moment"):
        numbers = [float(said[name]) for name in ("speed_mps", "error_bound_m", "statistic")]
        places = float(said["time_s"]), complex(*said["position_m"]), said["gps_m"] and complex(*said["gps_m"])
        if not all(abs(each or 0.0) < LARGEST for each in places):
            raise ValueError("out of range")
        words = Integrity(said["integrity"]), str(said["doubt"]), Mode(said["mode"]), str(said["cause"])
        height_m, signal, utc_s = said.get("height_m"), said.get("signal"), said.get("utc_s")
        heard = signal and RecordedSignal._make(float(signal[name]) for name in RecordedSignal._fields)
        later = height_m and float(height_m), heard, tuple(map(str, said.get("carriers", ()))), utc_s and float(utc_s)
        drill = said.get("drill") and RecordedDrill._make(float(said["drill"][name]) for name in RecordedDrill._fields)
        record.moments.append(Moment._make([*places, *numbers, *words, *later, drill]))
    for said in line.get("zones", ()):
        transmitter_m = said["transmitter_m"] and complex(*said["transmitter_m"])
        disc, radius_m = (complex(*said["centre_m"]), float(said["range_m"])), said.get("radius_m")
        zone = RecordedZone(float(said["entered_s"]), *disc, transmitter_m, radius_m and float(radius_m))
        record.zones[zone.entered_s] = zone
    if "plan_m" in line:
        record.plan_m = [complex(*place) for place in line["plan_m"]]
    if "fence_m" in line:
        record.fence_m = [[complex(*corner) for corner in area] for area in line["fence_m"]]
    if "camera_lines_m" in line:
        record.camera_lines_m = [(complex(*start), complex(*end)) for start, end in line["camera_lines_m"]]
    origin_deg = [float(part) for part in line.get("origin_deg", record.origin_deg)]
    record.origin_deg = origin_deg if all(abs(part) <= 180 for part in origin_deg) else []
    record.started, record.landed = str(line.get("started", record.started)), "landed" in line
