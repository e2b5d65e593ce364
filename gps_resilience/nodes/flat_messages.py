"""Decodes a message that has only numbers and fixed arrays, as PX4's fast topics do, straight from its bytes.

rclpy takes five times as long, since it builds and checks a NumPy array for each field.
"""

import struct
from collections.abc import Callable
from itertools import islice
from types import SimpleNamespace
from typing import Any

from rclpy.serialization import deserialize_message

LITTLE_ENDIAN_CDR, HEADER_BYTES = b"\0\1", 4
CODES = {"boolean": "?", "float": "f", "double": "d", "int8": "b", "int16": "h", "int32": "i", "int64": "q"}
CODES |= {f"u{name}": code.upper() for name, code in CODES.items() if name.startswith("int")}


def decoder(kind: Any) -> Callable[[bytes], SimpleNamespace]:
    """The result has the message's fields, with arrays as lists."""
    layout, lengths = "<", {}
    for name, declared in kind.get_fields_and_field_types().items():
        base, _, length = declared.rstrip("]").partition("[")
        padding = -struct.calcsize(layout) % struct.calcsize(CODES[base])  # CDR aligns a number to its own size
        layout, lengths[name] = f"{layout}{padding}x{length}{CODES[base]}", int(length or 0)
    unpack = struct.Struct(layout).unpack_from

    def decode(data: bytes) -> SimpleNamespace:
        if not data.startswith(LITTLE_ENDIAN_CDR):
            message = deserialize_message(data, kind)
            fields = {name: getattr(message, name) for name in lengths}
            return SimpleNamespace(**{name: each.tolist() if lengths[name] else each for name, each in fields.items()})
        values = iter(unpack(data, HEADER_BYTES))
        return SimpleNamespace(**{name: list(islice(values, n)) if n else next(values) for name, n in lengths.items()})

    return decode
