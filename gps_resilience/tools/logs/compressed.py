"""Files that may have been compressed."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gps_resilience.tools.logs.tables import Warn

OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh": bz2.open}
DAMAGE = EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error
CHUNK = 1 << 16


def open_any(path: Path) -> Any:
    with path.open("rb") as file:
        start = file.read(8)
    opener = next((opener for mark, opener in OPENERS.items() if start.startswith(mark)), open)
    return opener(path, "rb")


def chunks(path: Path, warn: Warn) -> Iterator[bytes]:
    with open_any(path) as file:
        try:
            yield from iter(lambda: file.read(CHUNK), b"")
        except DAMAGE:
            warn("it is cut short or damaged, and was read as far as it goes")
