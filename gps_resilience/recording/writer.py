"""Writes flight records: one JSON object a line, so that a power cut spoils only the last line."""

import json
import os
import queue
import threading
import time
from pathlib import Path
from typing import IO, Any

from gps_resilience.recording.record import (
    FORMAT,
    NAME,
    FlightRecord,
    Line,
    Moment,
    RecordedDrill,
    RecordedSignal,
    RecordedZone,
)

MAX_BYTES = 2_000_000  # about two hours; a longer flight goes on in the next file
SYNC_PERIOD_S = 2.0
MAX_WAITING_LINES = 600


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
    if isinstance(value, Moment | RecordedZone | RecordedSignal | RecordedDrill | dict):
        return {key: _plain(part) for key, part in (value if isinstance(value, dict) else value._asdict()).items()}
    if isinstance(value, list):
        return [part if isinstance(part, float) else _plain(part) for part in value]  # degrees keep their digits
    if isinstance(value, complex):
        return [round(value.real, 1), round(value.imag, 1)]
    return round(value, 1) if isinstance(value, float) else value
