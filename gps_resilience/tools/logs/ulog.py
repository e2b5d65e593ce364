"""PX4's ULog files."""

import contextlib
import io
import struct
from pathlib import Path

import numpy as np
from pyulog import ULog

from gps_resilience.errors import UserError
from gps_resilience.tools.logs.tables import FIELDS, Tables, Warn

HEADER_BYTES = 16


def read_ulog(path: Path, warn: Warn) -> tuple[Tables, dict[str, float]]:
    """The tables, and the autopilot's parameters."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its complaints
            log = ULog(str(path), list(FIELDS))
    except Exception as error:  # pyulog raises whatever the damaged bytes lead to
        raise UserError(f"{path}: not a readable ULog file ({str(error)[:80]!r})") from None
    if log.file_corruption or (not log.has_data_appended and _ends_inside_a_message(path)):
        warn("the file is truncated or damaged; it was read as far as it goes")
    tables: Tables = {}
    for data in sorted(log.data_list, key=lambda data: data.multi_id, reverse=True):
        tables[data.name] = {
            name: np.asarray(data.data[name], float) for name in FIELDS[data.name] if name in data.data
        }
    return tables, log.initial_parameters


def _ends_inside_a_message(path: Path) -> bool:
    """pyulog stops there silently. Each message is a 2-byte length, a type byte and its payload."""
    size, position = path.stat().st_size, HEADER_BYTES
    with path.open("rb") as file:
        while position + 3 <= size:
            file.seek(position)
            chunk, start = file.read(1 << 22), position
            while position - start + 3 <= len(chunk):
                position += 3 + struct.unpack_from("<H", chunk, position - start)[0]
    return position != size
