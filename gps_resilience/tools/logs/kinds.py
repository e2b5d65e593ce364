"""Tells the kinds of file apart that several commands take."""

from enum import Enum, auto
from pathlib import Path

from gps_resilience.recording.reader import is_record
from gps_resilience.tools.logs.compressed import chunks
from gps_resilience.tools.logs.flight_log import BAG_ENDINGS, OTHER_LOGS
from gps_resilience.tools.logs.receiver_log import is_recording


class Kind(Enum):
    LOG = auto()  # the autopilot's
    RECORD = auto()  # the nodes'
    RECORDING = auto()  # the receiver's
    OTHER = auto()


def kind_of(path: Path) -> Kind:
    start = b"" if path.is_dir() else next(chunks(path, lambda _: None), b"")
    if path.is_dir() or start.startswith(b"ULog") or path.name.lower().endswith((*BAG_ENDINGS, *OTHER_LOGS)):
        return Kind.LOG
    return Kind.RECORD if is_record(start) else Kind.RECORDING if is_recording(path) else Kind.OTHER
