"""ROS 2 bags of PX4's topics, read without ROS."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gps_resilience.errors import UserError
from gps_resilience.px4.wire_layout import gps_definitions, message_definitions
from gps_resilience.tools.logs.tables import FIELDS, Tables, Warn

ZSTD_MARK = b"\x28\xb5\x2f\xfd"
STATUS_START_BYTES = 4 + 3 * 8 + 1  # the header, three stamps, and arming_state
Messages = Iterator[tuple[str, Any]]  # by topic


def read_bag(path: Path, files: list[Path], warn: Warn) -> Tables:
    """`files` hold its messages. They are read without its index, which a power cut leaves unwritten."""
    if (path / "metadata.yaml").exists():
        messages = _indexed(path)
    else:
        messages = chain.from_iterable(_indexed(file) if file.suffix == ".db3" else _streamed(file) for file in files)
        if path.is_dir():
            warn("the bag has no metadata.yaml, so its recording was cut short")
    columns: dict[str, dict[str, array[float]]] = defaultdict(lambda: defaultdict(lambda: array("d")))
    vehicles = set()
    try:
        for name, message in messages:
            vehicle, topic = _split(name)
            vehicles.add(vehicle)
            for field in FIELDS[topic]:
                if (value := _field(message, field)) is not None:
                    columns[topic][field].append(value)
    except Exception as error:  # each storage format fails in its own way
        if not {"sensor_combined", "vehicle_gps_position"} <= columns.keys():
            hint = "one without message definitions must be of PX4 1.14 to 1.18"
            raise UserError(f"{path}: not a readable ROS 2 bag ({str(error)[:120]!r}); {hint}") from None
        warn("the bag is truncated, damaged or of another PX4 release; it was read as far as it goes")
    if len(vehicles) > 1:
        raise UserError(f"{path}: holds several vehicles ({', '.join(sorted(vehicles))}); record one in each bag")
    return {topic: {name: np.array(values) for name, values in table.items()} for topic, table in columns.items()}


def _split(name: str) -> tuple[str, str]:
    """The vehicle's namespace and PX4's topic, or no topic if it is not one that is read."""
    match = re.fullmatch(r"(.*)/fmu/out/(\w+?)(_v\d+)?", name)
    return (match[1], match[2]) if match and match[2] in FIELDS else ("", "")


def _indexed(path: Path) -> Messages:
    with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
        wanted = [connection for connection in reader.connections if _split(connection.topic)[1]]
        for connection, _, raw in reader.messages(wanted) if wanted else ():
            layouts = reader if connection.msgtype in reader.typestore.types else _guessed_layouts()
            yield connection.topic, layouts.deserialize(raw, connection.msgtype)


class _GuessedLayouts:
    """SQLite bags from before Jazzy carry no message definitions. A message's length tells PX4's release."""

    def __init__(self) -> None:
        self._store, self._gps_kinds = get_typestore(Stores.EMPTY), dict[int, str]()
        definitions = message_definitions()
        # Only its start is read, which is the same in every release.
        definitions["VehicleStatus"] = "".join(definitions["VehicleStatus"].partition("arming_state\n")[:2])
        for name, text in definitions.items():
            self._store.register(get_types_from_msg(text, f"px4_msgs/msg/{name}"))
        for index, text in enumerate(gps_definitions()):
            self._store.register(get_types_from_msg(text, kind := f"px4_msgs/msg/Gps{index}"))
            empty = self._store.types[kind](*[0] * len(text.splitlines()))
            self._gps_kinds[_words(self._store.serialize_cdr(empty, kind))] = kind

    def deserialize(self, raw: bytes, kind: str) -> Any:
        if kind.endswith("/SensorGps"):
            kind = self._gps_kinds[_words(raw)]
        return self._store.deserialize_cdr(raw[:STATUS_START_BYTES] if kind.endswith("/VehicleStatus") else raw, kind)


_guessed_layouts = cache(_GuessedLayouts)


def _words(raw: bytes | memoryview) -> int:
    """Some writers pad a message to four bytes."""
    return (len(raw) + 3) // 4


def _streamed(path: Path) -> Messages:
    """An MCAP file from its start. rosbag2 may have compressed it whole, or each message."""
    store, schemas, wanted = get_typestore(Stores.EMPTY), dict[int, Schema](), dict[int, tuple[str, str]]()
    with zstandard.open(path) if path.suffix == ".zstd" else path.open("rb") as file:
        for record in StreamReader(file).records:
            if isinstance(record, Schema):
                schemas[record.id] = record
            elif isinstance(record, Channel) and _split(record.topic)[1]:
                schema = schemas[record.schema_id]
                store.register(get_types_from_msg(schema.data.decode(), schema.name))
                wanted[record.id] = record.topic, schema.name
            elif isinstance(record, Message) and record.channel_id in wanted:
                (topic, kind), raw = wanted[record.channel_id], record.data
                raw = zstandard.ZstdDecompressor().decompressobj().decompress(raw) if raw[:4] == ZSTD_MARK else raw
                yield topic, store.deserialize_cdr(raw, kind)


def _field(message: Any, field: str) -> float | None:
    name, _, index = field.partition("[")
    value = getattr(message, name, None)
    return value[int(index[:-1])] if index and value is not None else value
