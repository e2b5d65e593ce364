"""A receiver's own recording, in UBX or NMEA, plain or compressed."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gps_resilience.errors import UserError
from gps_resilience.tools.logs.compressed import chunks
from gps_resilience.tools.logs.tables import Warn

if TYPE_CHECKING:  # its libraries are slow to load
    from gps_resilience.radio.ublox import Decoder

SUFFIXES = {".ubx", ".nmea", ".nma", ".gps"}


def is_recording(path: Path) -> bool:
    if not path.is_file():
        return False
    start = next(chunks(path, lambda _: None), b"")
    is_ours = start.startswith((b"ULog", b"\x89MCAP", b"SQLite"))  # a ULog may hold the receiver's bytes too
    by_content = start.count(b"\xb5b\x01") + start.count(b"\xb5b\x0a") + start.count(b"\n$G") > 5
    return not is_ours and (by_content or bool(SUFFIXES & {suffix.lower() for suffix in path.suffixes}))


def read_recording(path: Path, decoder: "Decoder", warn: Warn) -> Iterator[Any]:
    for chunk in chunks(path, warn):
        yield from decoder.decode(chunk)
    if not decoder.frames:
        raise UserError(f"{path}: holds none of UBX's MON-RF, MON-HW, NAV-PVT and NAV-SAT, nor NMEA's GGA and GSV")
    if decoder.damaged:
        warn(f"{decoder.damaged} damaged frames were passed over")
