"""The records as standard ROS messages."""

import dataclasses
import json
import math
import types
import typing
from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache
from typing import Any, TypeVar

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TwistWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Header, String

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import Mode, SignalSample, VelocityFix

Record = TypeVar("Record")
FRAME, BODY_FRAME = "map", "base_link"


def header(time_s: float, frame: str = FRAME) -> Header:
    seconds, nanoseconds = divmod(round(max(time_s, 0.0) * 1e6) * 1000, 10**9)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame)


def stamp_s(message: Any) -> float:
    return message.header.stamp.sec + message.header.stamp.nanosec * 1e-9


def set_planar(target: Any, vector: complex) -> None:
    target.x, target.y = float(vector.real), float(vector.imag)


def set_xyz(target: Any, vector: Sequence[float]) -> None:
    target.x, target.y, target.z = map(float, vector)


def set_quaternion(target: Any, quaternion: Sequence[float]) -> None:
    target.w, target.x, target.y, target.z = map(float, quaternion)


def planar(source: Any) -> complex:
    return complex(source.x, source.y)


def origin_message(time_s: float, origin: MapOrigin) -> NavSatFix:
    place = {"latitude": origin.latitude_deg, "longitude": origin.longitude_deg, "altitude": origin.height_m}
    return NavSatFix(header=header(time_s), **place)


def map_origin(message: NavSatFix) -> MapOrigin:
    return MapOrigin(message.latitude, message.longitude, message.altitude)


def mode_message(mode: Mode, cause: str) -> String:
    return String(data=f"{mode.value}: {cause}")


def mode_and_cause(message: String) -> tuple[Mode, str]:
    mode, _, cause = message.data.partition(": ")
    return Mode(mode), cause


def velocity_message(fix: VelocityFix) -> TwistWithCovarianceStamped:
    message = TwistWithCovarianceStamped(header=header(fix.time_s))
    set_planar(message.twist.twist.linear, fix.velocity_mps)
    message.twist.covariance[0] = message.twist.covariance[7] = fix.variance_m2ps2 / 2
    return message


def velocity_fix(message: TwistWithCovarianceStamped) -> VelocityFix:
    twist = message.twist
    return VelocityFix(stamp_s(message), planar(twist.twist.linear), float(twist.covariance[0] + twist.covariance[7]))


def signal_message(sample: SignalSample, stamp_s: float | None = None) -> Vector3Stamped:
    message = Vector3Stamped(header=header(sample.time_s if stamp_s is None else stamp_s, sample.source or FRAME))
    message.vector.x = 10 * math.log10(sample.power) if sample.power > 0 else math.nan
    message.vector.y = float(sample.saturated)
    return message


def signal_sample(time_s: float, message: Vector3Stamped) -> SignalSample:
    power = 10 ** (message.vector.x / 10) if abs(message.vector.x) <= 300 else math.nan
    return SignalSample(time_s, power, message.vector.y == 1, message.header.frame_id)


def record_message(time_s: float, *records: Any) -> DiagnosticArray:
    """Whole records in one stamped message, so that the parts of a record never arrive apart.

    Each record is one JSON value: every further string in a message costs more than encoding a field does.
    """
    statuses = [
        DiagnosticStatus(name=type(record).__name__, values=[KeyValue(key="json", value=_ENCODER.encode(record))])
        for record in records
    ]
    return DiagnosticArray(header=header(time_s), status=statuses)


def records(kind: type[Record], message: DiagnosticArray) -> tuple[Record, ...]:
    read = _reader(typing.cast(Any, kind))
    return tuple(read(json.loads(status.values[0].value)) for status in message.status)


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value).view(float).round(3).tolist() if value.ndim == 1 else value.tolist()
    return value.item() if isinstance(value, np.generic) else vars(value)


_ENCODER = json.JSONEncoder(default=_plain, check_circular=False)


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    if kind == Vectors:
        return lambda value: np.array(value, float).view(complex)
    if kind == Floats:
        return lambda value: np.array(value, float)
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        present = _reader(typing.get_args(kind)[0])
        return lambda value: None if value is None else present(value)
    if typing.get_origin(kind) is tuple:
        item = _reader(typing.get_args(kind)[0])
        return lambda value: tuple(map(item, value))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        fields = {name: _reader(hint) for name, hint in typing.get_type_hints(kind).items()}
        return lambda value: kind(**{name: read(value[name]) for name, read in fields.items()})
    if kind is complex:
        return lambda value: complex(*value)
    assert kind in (float, int, bool, str) or issubclass(kind, Enum), kind
    return kind
