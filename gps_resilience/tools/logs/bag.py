"""ROS 2 bags of PX4's topics, read without ROS."""

import re
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gps_resilience.errors import UserError
from gps_resilience.px4.wire_layout import message_definitions
from gps_resilience.tools.logs.tables import FIELDS, Tables, Warn


def read_bag(path: Path, warn: Warn) -> Tables:
    # Bags from before Jazzy carry no message definitions; those are read as PX4 1.16.
    assumed = get_typestore(Stores.ROS2_HUMBLE)
    for name, text in message_definitions().items():
        assumed.register(get_types_from_msg(text, f"px4_msgs/msg/{name}"))
    columns: dict[str, dict[str, array[float]]] = defaultdict(lambda: defaultdict(lambda: array("d")))
    try:
        with AnyReader([path], default_typestore=assumed) as reader:
            found = {
                c.topic: m for c in reader.connections if (m := re.fullmatch(r"(.*)/fmu/out/(\w+?)(_v\d+)?", c.topic))
            }
            if len(vehicles := {match[1] for match in found.values()}) > 1:
                raise UserError(
                    f"{path}: holds several vehicles ({', '.join(sorted(vehicles))}); record one in each bag"
                )
            wanted = [c for c in reader.connections if c.topic in found and found[c.topic][2] in FIELDS]
            for connection, _, raw in reader.messages(wanted) if wanted else ():
                topic, message = found[connection.topic][2], reader.deserialize(raw, connection.msgtype)
                for field in FIELDS[topic]:
                    if (value := _field(message, field)) is not None:
                        columns[topic][field].append(value)
    except UserError:
        raise
    except Exception as error:  # each storage format fails in its own way
        if "sensor_combined" not in columns:
            raise UserError(f"{path}: not a readable ROS 2 bag ({str(error)[:120]!r})") from None
        warn("the bag is truncated, damaged or of another PX4 release; it was read as far as it goes")
    return {topic: {name: np.array(values) for name, values in table.items()} for topic, table in columns.items()}


def _field(message: Any, field: str) -> float | None:
    name, _, index = field.partition("[")
    value = getattr(message, name, None)
    return value[int(index[:-1])] if index and value is not None else value
