"""PX4's ULog files."""

import contextlib
import io
import re
import struct
from pathlib import Path

import numpy as np
from pyulog import ULog

from gps_resilience.errors import UserError
from gps_resilience.tools.logs.tables import FIELDS, Tables, Warn

HEADER_BYTES = 16
RECEIVER_VERSION = re.compile(r"u-blox (?:firmware version|module): .*")


def read_ulog(path: Path, warn: Warn) -> tuple[Tables, dict[str, float]]:
    """The tables, and the autopilot's parameters."""
    log = _open(path, list(FIELDS))
    if log.file_corruption or (not log.has_data_appended and _ends_inside_a_message(path)):
        warn("the file is truncated or damaged; it was read as far as it goes")
    tables: Tables = {}
    for data in sorted(log.data_list, key=lambda data: data.multi_id, reverse=True):
        tables[data.name] = {
            name: np.asarray(data.data[name], float) for name in FIELDS[data.name] if name in data.data
        }
    return tables, log.initial_parameters


def read_versions(path: Path) -> tuple[str, list[str]]:
    """The autopilot's firmware and board, and what the receiver's driver has logged of its own."""
    log = _open(path, [])
    info = log.msg_info_dict
    parts = info.get("sys_name"), log.get_version_info_str(), str(info.get("ver_sw", ""))[:12], info.get("ver_hw")
    said = (RECEIVER_VERSION.search(each.message) for each in log.logged_messages)
    return " ".join(map(str, filter(None, parts))), sorted({match[0].strip() for match in said if match})


def _open(path: Path, topics: list[str]) -> ULog:
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its complaints
            return ULog(str(path), topics)
    except Exception as error:  # pyulog raises whatever the damaged bytes lead to
        raise UserError(f"{path}: not a readable ULog file ({str(error)[:80]!r})") from None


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
