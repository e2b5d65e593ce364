"""The record that the companion keeps of a flight: one JSON object a line, so that a power cut spoils only the last."""

import json
import os
import queue
import re
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.files import text_encoding, user_directory
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import Estimate, Integrity, Mode, Zone

FORMAT = 1
MAX_BYTES = 2_000_000  # about two hours; a longer flight goes on in the next file
MAX_READ_BYTES, START_BYTES = 50 * MAX_BYTES, 1 << 16  # users join the files of a long flight
LARGEST = 1e12  # a line with a larger time or place, or with NaN for one, is damaged
FIRST_KEY = re.compile(r'^\s*{\s*"(format|moment)"', re.MULTILINE)
SYNC_PERIOD_S = 2.0
MAX_WAITING_LINES = 600
NAME = re.compile(r"flight-(\d+)\.jsonl")
Line = dict[str, Any]


class Heard(NamedTuple):
    level_db: float
    floor_db: float
    heading_rad: float
    saturated: bool


class Drilled(NamedTuple):
    """The drilled estimate, against true GPS."""

    is_active: bool
    elapsed_s: float
    error_m: float
    bound_m: float
    is_noticed: bool


class Moment(NamedTuple):
    time_s: float
    position_m: complex
    gps_m: complex | None
    speed_mps: float
    error_bound_m: float
    statistic: float
    integrity: Integrity
    doubt: str
    mode: Mode
    cause: str
    height_m: float | None = None
    signal: Heard | None = None
    carriers: tuple[str, ...] = ()  # the sensors that stand in for GPS
    utc_s: float | None = None  # by the receiver
    drill: Drilled | None = None

    @classmethod
    def of(
        cls,
        time_s: float,
        estimate: Estimate,
        mode: Mode,
        cause: str,
        height_m: float | None = None,
        saturated: bool = False,
    ) -> "Moment":
        gps_m = None if estimate.integrity is Integrity.ABSENT else estimate.position_m + estimate.attack_m
        drill = estimate.drill
        gps_m = drill.true_m if drill and drill.is_active else gps_m
        figures = abs(estimate.velocity_mps), estimate.error_bound_m, estimate.statistic
        signal = None
        if (floor_db := estimate.signal_floor_db) is not None:
            signal = Heard(floor_db + estimate.signal_excess_db, floor_db, estimate.heading_rad, saturated)
        return cls(
            time_s,
            estimate.position_m,
            gps_m,
            *figures,
            estimate.integrity,
            estimate.doubt,
            mode,
            cause,
            height_m,
            signal,
            estimate.carriers,
            estimate.utc_s,
            Drilled._make(getattr(drill, name) for name in Drilled._fields) if drill else None,
        )

    @property
    def is_alarm(self) -> bool:
        """A real one, and not a drill's."""
        return not (self.integrity.is_trusted or (self.drill and self.drill.is_active))


class Believed(NamedTuple):
    """A zone, as the one disc in the middle of its belief."""

    entered_s: float
    centre_m: complex
    range_m: float
    transmitter_m: complex | None
    radius_m: float | None = None  # round that, of 95%

    @classmethod
    def of(cls, zone: Zone) -> "Believed":
        apart_m = np.abs(zone.centres_m - zone.centres_m.mean()) + np.abs(zone.ranges_m - np.median(zone.ranges_m))
        middle = int(apart_m.argmin())
        disc = complex(zone.centres_m[middle]), float(zone.ranges_m[middle])
        return cls(zone.entered_s, *disc, zone.location_m, zone.radius_m)


@dataclass
class FlightRecord:
    moments: list[Moment] = field(default_factory=list)
    zones: dict[float, Believed] = field(default_factory=dict)  # the last belief of each entry
    plan_m: list[complex] = field(default_factory=list)
    fence_m: list[list[complex]] = field(default_factory=list)
    started: str = ""  # by the companion's clock
    origin_deg: list[float] = field(default_factory=list)
    landed: bool = False
    damaged_lines: int = 0
    camera_lines_m: list[tuple[complex, complex]] = field(default_factory=list)

    @property
    def origin(self) -> MapOrigin | None:
        return MapOrigin(*self.origin_deg) if len(self.origin_deg) == 2 else None


def default_folder() -> Path:
    return user_directory("STATE", ".local/state", create=False) / "flights"


class RecordWriter:
    """Writes from a thread of its own, so that a slow disk holds nothing up. It drops what it cannot keep up with."""

    def __init__(self, folder: Path, kept: int) -> None:
        self._folder, self._kept = folder, kept
        self.problem = ""
        self._lines: queue.Queue[Line | None] = queue.Queue(MAX_WAITING_LINES)
        self._file: IO[str] | None = None
        self._setting: Line = {}  # what each file must begin with
        self._synced_s = 0.0
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def add(self, **line: Any) -> None:
        """A `moment` opens a file, and `landed` closes it."""
        if not self._lines.full():
            self._lines.put(line)

    def close(self) -> None:
        if not self._lines.full():
            self._lines.put(None)
        self._thread.join(SYNC_PERIOD_S)

    def _serve(self) -> None:
        while (line := self._lines.get()) is not None:
            try:
                self._write(line)
            except OSError as error:
                self.problem, self._file = f"the flight is not being recorded in {self._folder}: {error.strerror}", None

    def _write(self, line: Line) -> None:
        self._setting |= {key: line[key] for key in line.keys() & {"plan_m", "fence_m", "camera_lines_m", "origin_deg"}}
        # Only a moment begins the next file, so the zones and the landing always have one to go into.
        if "moment" in line and self._file and self._file.tell() > MAX_BYTES:
            self._finish(self._file)
        if "moment" in line and self._file is None:
            self._file = self._open()
        if self._file is None:
            return
        self._file.write(_text(line))
        if "landed" in line:
            self._finish(self._file)
        elif time.monotonic() - self._synced_s > SYNC_PERIOD_S:
            self._sync(self._file)

    def _sync(self, file: IO[str]) -> None:
        self._synced_s, self.problem = time.monotonic(), ""
        os.fsync(file.fileno())

    def _finish(self, file: IO[str]) -> None:
        self._sync(file)
        file.close()
        self._file = None

    def _open(self) -> IO[str]:
        """Files are numbered, since a companion's clock may start in 1970."""
        self._folder.mkdir(parents=True, exist_ok=True)
        found = {int(match[1]): path for path in self._folder.iterdir() if (match := NAME.fullmatch(path.name))}
        last = max(found, default=0)
        # After a failure, as on a full disk, the same name is tried again, or each try would push an old flight out.
        is_retry = self.problem and last in found and found[last].stat().st_size == 0
        number = last if is_retry else last + 1
        file = (self._folder / f"flight-{number:05d}.jsonl").open("a", buffering=1, encoding="utf-8")
        file.write(_text({"format": FORMAT, "started": time.strftime("%Y-%m-%d %H:%M:%S %Z"), **self._setting}))
        for old in sorted(found.keys() | {number})[: -self._kept]:
            found[old].unlink()
        return file


def save_record(path: Path, record: FlightRecord) -> None:
    """A whole flight at once, as a simulation has it."""
    setting = {"plan_m": record.plan_m, "fence_m": record.fence_m, "origin_deg": record.origin_deg}
    lines: list[Line] = [{"format": FORMAT, "started": record.started, **setting}]
    lines += [{"moment": moment} for moment in record.moments]
    lines += [{"zones": list(record.zones.values())}, *[{"landed": True}] * record.landed]
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(map(_text, lines)), encoding="utf-8")


def _text(line: Line) -> str:
    return json.dumps(_plain(line), separators=(",", ":")) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Moment | Believed | Heard | Drilled | dict):
        return {key: _plain(part) for key, part in (value if isinstance(value, dict) else value._asdict()).items()}
    if isinstance(value, list):
        return [part if isinstance(part, float) else _plain(part) for part in value]  # degrees keep their digits
    if isinstance(value, complex):
        return [round(value.real, 1), round(value.imag, 1)]
    return round(value, 1) if isinstance(value, float) else value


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
        heard = signal and Heard._make(float(signal[name]) for name in Heard._fields)
        later = height_m and float(height_m), heard, tuple(map(str, said.get("carriers", ()))), utc_s and float(utc_s)
        drill = said.get("drill") and Drilled._make(float(said["drill"][name]) for name in Drilled._fields)
        record.moments.append(Moment._make([*places, *numbers, *words, *later, drill]))
    for said in line.get("zones", ()):
        transmitter_m = said["transmitter_m"] and complex(*said["transmitter_m"])
        disc, radius_m = (complex(*said["centre_m"]), float(said["range_m"])), said.get("radius_m")
        zone = Believed(float(said["entered_s"]), *disc, transmitter_m, radius_m and float(radius_m))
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
