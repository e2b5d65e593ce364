"""Decodes the messages of frequent topics straight from their bytes, which are in DDS's CDR format.

rclpy takes several times as long, since it builds each nested message twice and a NumPy array for each array.
"""

import struct
from collections.abc import Callable
from functools import cache
from importlib import import_module
from itertools import islice
from types import SimpleNamespace
from typing import Any

from rclpy.serialization import deserialize_message, serialize_message

LITTLE_ENDIAN_CDR, HEADER_BYTES = b"\0\1", 4
CODES = {"boolean": "?", "float": "f", "double": "d", "int8": "b", "int16": "h", "int32": "i", "int64": "q"}
CODES |= {f"u{name}": code.upper() for name, code in CODES.items() if name.startswith("int")} | {"octet": "c"}
WIDEST_BYTES = 8
_LENGTH = struct.Struct("<I")
Reader = Callable[[bytes, int], tuple[Any, int]]
"""Takes the bytes and an offset. Returns the value there, and the offset after it."""


def decoder(kind: Any) -> Callable[[bytes], SimpleNamespace]:
    """The result has the message's fields, with arrays as lists. It does not have the message's constants."""
    read = _message_reader(kind)

    def decode(data: bytes) -> SimpleNamespace:
        if not data.startswith(LITTLE_ENDIAN_CDR):
            data = serialize_message(deserialize_message(data, kind))
        return read(data[HEADER_BYTES:], 0)[0]

    return decode


def _message_reader(kind: Any) -> Reader:
    fields = kind.get_fields_and_field_types()
    if all(declared.partition("[")[0] in CODES for declared in fields.values()):
        return _numbers_reader(fields)
    readers = [(name, _field_reader(declared)) for name, declared in fields.items()]

    def read(data: bytes, offset: int) -> tuple[Any, int]:
        values = {}
        for name, read_field in readers:
            values[name], offset = read_field(data, offset)
        return SimpleNamespace(**values), offset

    return read


def _numbers_reader(fields: dict[str, str]) -> Reader:
    """For numbers and fixed arrays of them. CDR aligns each to its own size, so the layout depends on the offset."""
    parts = [declared.rstrip("]").partition("[") for declared in fields.values()]
    lengths = {name: int(length or 0) for name, (_, _, length) in zip(fields, parts)}
    layouts = []
    for start in range(WIDEST_BYTES):
        layout = "<"
        for base, _, length in parts:
            layout += f"{-(start + struct.calcsize(layout)) % struct.calcsize(CODES[base])}x{length}{CODES[base]}"
        layouts.append(struct.Struct(layout))

    def read(data: bytes, offset: int) -> tuple[Any, int]:
        layout = layouts[offset % WIDEST_BYTES]
        values = iter(layout.unpack_from(data, offset))
        named = {name: list(islice(values, length)) if length else next(values) for name, length in lengths.items()}
        return SimpleNamespace(**named), offset + layout.size

    return read


@cache
def _field_reader(declared: str) -> Reader:
    if declared == "string":
        return _read_string
    if declared.startswith("sequence<"):
        return _sequence_reader(_field_reader(declared.removeprefix("sequence<").removesuffix(">")))
    if "/" in declared:
        package, _, name = declared.partition("/")
        return _message_reader(getattr(import_module(f"{package}.msg"), name))
    read_numbers = _numbers_reader({"value": declared})

    def read(data: bytes, offset: int) -> tuple[Any, int]:
        holder, offset = read_numbers(data, offset)
        return holder.value, offset

    return read


def _sequence_reader(read_item: Reader) -> Reader:
    def read(data: bytes, offset: int) -> tuple[Any, int]:
        items, (count, offset) = [], _read_length(data, offset)
        for _ in range(count):
            item, offset = read_item(data, offset)
            items.append(item)
        return items, offset

    return read


def _read_string(data: bytes, offset: int) -> tuple[str, int]:
    length, offset = _read_length(data, offset)
    return data[offset : offset + length].rstrip(b"\0").decode(), offset + length


def _read_length(data: bytes, offset: int) -> tuple[int, int]:
    offset += -offset % _LENGTH.size
    return _LENGTH.unpack_from(data, offset)[0], offset + _LENGTH.size
