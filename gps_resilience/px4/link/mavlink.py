"""The MAVLink link to PX4, for what DDS does not carry. No call here blocks."""

import contextlib
import os
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.px4.authority.commands import COMPANION_COMPONENT

Address = tuple[str, str, int]  # udp, tcp or serial; the host or device; the port
INT32, REAL32 = 6, 9
AUTOPILOT_COMPONENT = 1
COMMAND_VALUES = 7
GIMBAL_STATUS = "GIMBAL_DEVICE_ATTITUDE_STATUS"  # the only message that is taken from a component other than PX4
V2_MARK, V2_OVERHEAD, SIGNATURE_BYTES = 0xFD, 12, 13
V1_MARK, V1_OVERHEAD = 0xFE, 8
WRITING_S = 0.002  # a USB port whose far end has stopped reading would block for ever
SILENT_S = 5.0  # a serial port may have been replugged, and is then opened again
MOST_READS = 400  # in one poll, so that a flood cannot hold up the setpoints
EVERY_DIALECT = "pymavlink.dialects.v10.all"


def _import_mavutil() -> Any:
    """By default it also loads the messages of every autopilot, which take 6 MB and are not used here."""
    os.environ.setdefault("MAVLINK20", "1")
    os.environ["MAVLINK_DIALECT"] = "common"
    sys.modules.setdefault(EVERY_DIALECT, None)  # type: ignore[arg-type]  # None makes its optional import fail
    try:
        from pymavlink import mavutil
    finally:
        if sys.modules[EVERY_DIALECT] is None:
            del sys.modules[EVERY_DIALECT]
    return mavutil


def connect(url: str, system_id: int = 1) -> Any:
    mavutil = _import_mavutil()
    if not url.startswith(("udpin:", "udpout:", "tcp:", "/dev/")):  # pymavlink would run or replay anything else
        raise UserError(f"{url}: expected a MAVLink address such as udpin:127.0.0.1:14540 or /dev/ttyUSB0,57600")
    try:
        port = mavutil.mavlink_connection(url, source_system=system_id, source_component=COMPANION_COMPONENT, retries=0)
    except (OSError, ValueError, ImportError) as error:
        raise UserError(f"cannot open the MAVLink address {url}: {error}") from None
    if url.startswith("/dev/"):
        port.port.write_timeout = WRITING_S
    return port


class Link:
    """PX4 streams hundreds of messages a second, so only those that someone listens for are decoded."""

    def __init__(self, url: str, system_id: int = 0, component: int = COMPANION_COMPONENT, port: Any = None) -> None:
        """`port` is one that is open already, as a simulator's is."""
        from pymavlink.dialects.v20 import common

        self._url, self._port, self.dialect = url, port or connect(url), common
        self._heard_s = time.monotonic()
        self.mav = common.MAVLink(self, 1, component)
        self.system_id = system_id
        self.autopilots: set[int] = set()  # the system ids heard on this link
        self._listeners: dict[int, list[Callable[[Any], None]]] = defaultdict(list)
        self._unread, self.has_ground_station = b"", False
        self.listen("HEARTBEAT", lambda _: None)

    @property
    def system_id(self) -> int:
        """The vehicle's, which is ours too. 0: not known yet."""
        return self._system_id

    @system_id.setter
    def system_id(self, value: int) -> None:
        self._system_id, self.mav.srcSystem = value, value or 1

    def listen(self, name: str, callback: Callable[[Any], None]) -> None:
        self._listeners[getattr(self.dialect, f"MAVLINK_MSG_ID_{name}")].append(callback)

    def command(self, command: int, *values: float) -> Any:
        """The COMMAND_LONG for the autopilot. Values that are left out are 0."""
        padded = *values, *[0] * (COMMAND_VALUES - len(values))
        return self.mav.command_long_encode(self.system_id, AUTOPILOT_COMPONENT, command, 0, *padded)

    def send_command(self, command: int, *values: float) -> None:
        self.mav.send(self.command(command, *values))

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            self._port.write(data)

    def poll(self) -> None:
        with contextlib.suppress(OSError):
            for _ in range(MOST_READS):
                if not (data := self._port.recv(4096)):
                    break
                self._unread, self._heard_s = self._split(self._unread + data), time.monotonic()
        if self._url.startswith("/dev/") and time.monotonic() - self._heard_s > SILENT_S:
            self._heard_s = time.monotonic()
            with contextlib.suppress(UserError, OSError):
                old, self._port = self._port, connect(self._url)
                old.close()

    @property
    def addresses(self) -> list[Address]:
        """Where another process can reach PX4."""
        kind, _, place = self._url.partition(":")
        if kind == "udpin":
            return [("udp", *client) for client in self._port.clients]
        if kind in ("udpout", "tcp"):
            return [(kind[:3], place.rpartition(":")[0], int(place.rpartition(":")[2]))]
        return [("serial", self._url.partition(",")[0], 0)]

    def _split(self, data: bytes) -> bytes:
        """Hands on each whole frame, and returns what is left."""
        at = 0
        while at + V1_OVERHEAD <= len(data):
            if data[at] == V2_MARK:
                end = at + V2_OVERHEAD + data[at + 1] + SIGNATURE_BYTES * (data[at + 2] & 1)
                number = int.from_bytes(data[at + 7 : at + 10], "little")
            elif data[at] == V1_MARK:
                end, number = at + V1_OVERHEAD + data[at + 1], data[at + 5]
            else:
                at += 1
                continue
            if end > len(data):
                break
            at = end if number not in self._listeners or self._deliver(number, data[at:end]) else at + 1
        return data[at:]

    def _deliver(self, number: int, frame: bytes) -> bool:
        try:
            message = self.mav.decode(bytearray(frame))
        except self.dialect.MAVError:
            return False  # noise on a serial line
        if self._is_for_us(message):
            for callback in self._listeners[number]:
                callback(message)
        return True

    def _is_for_us(self, message: Any) -> bool:
        if message.get_srcComponent() != AUTOPILOT_COMPONENT:
            self.has_ground_station |= message.get_type() == "HEARTBEAT" and message.type == self.dialect.MAV_TYPE_GCS
            return message.get_type() == GIMBAL_STATUS and message.get_srcSystem() == self.system_id
        self.autopilots.add(message.get_srcSystem())
        addressed = getattr(message, "target_component", 0) in (0, self.mav.srcComponent)
        return addressed and message.get_srcSystem() == self.system_id

    def close(self) -> None:
        self._port.close()


class ParameterLink:
    """PX4 ignores parameter messages that do not name its system id."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.values: dict[str, float] = {}
        link.listen("PARAM_VALUE", self._on_value)

    def _on_value(self, message: Any) -> None:
        # PX4 sends an integer's bytes in the float field.
        (whole,) = struct.unpack("<i", struct.pack("<f", message.param_value))
        self.values[message.param_id] = whole if message.param_type == INT32 else message.param_value

    def poll(self) -> None:
        self.link.poll()

    def request(self, name: str) -> None:
        self.link.mav.param_request_read_send(self.link.system_id, AUTOPILOT_COMPONENT, name.encode(), -1)

    def set_integer(self, name: str, value: int) -> None:
        self.link.mav.send(self.setting(name, value))

    def setting(self, name: str, value: float) -> Any:
        """The message that sets it. PX4 ignores one whose type is not the parameter's."""
        typed = (*struct.unpack("<f", struct.pack("<i", value)), INT32) if isinstance(value, int) else (value, REAL32)
        return self.link.mav.param_set_encode(self.link.system_id, AUTOPILOT_COMPONENT, name.encode(), *typed)
