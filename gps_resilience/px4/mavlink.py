"""PX4's parameters over MAVLink, which DDS does not carry. No call here blocks."""

import contextlib
import struct
from typing import Any

from gps_resilience.errors import UserError

INT32 = 6
AUTOPILOT_COMPONENT = 1


def connect(url: str, system_id: int = 1) -> Any:
    from pymavlink import mavutil

    if not url.startswith(("udpin:", "udpout:", "tcp:", "/dev/")):  # pymavlink would run or replay anything else
        raise UserError(f"{url}: expected a MAVLink address such as udpin:127.0.0.1:14540 or /dev/ttyUSB0,57600")
    try:
        return mavutil.mavlink_connection(url, source_system=system_id, source_component=191, retries=0)
    except (OSError, ValueError, ImportError) as error:
        raise UserError(f"cannot open the MAVLink address {url}: {error}") from None


class ParameterLink:
    def __init__(self, url: str) -> None:
        self._link = connect(url)
        self.values: dict[str, float] = {}
        self.system_id = 0  # not known yet: PX4 ignores parameter messages that do not name it
        self.autopilots: set[int] = set()  # the system ids heard on this link

    def poll(self) -> None:
        with contextlib.suppress(OSError):
            while (message := self._link.recv_msg()) is not None:
                if message.get_srcComponent() != AUTOPILOT_COMPONENT:
                    continue
                self.autopilots.add(message.get_srcSystem())
                if message.get_type() == "PARAM_VALUE" and message.get_srcSystem() == self.system_id:
                    # PX4 sends an integer's bytes in the float field.
                    whole = struct.unpack("<i", struct.pack("<f", message.param_value))[0]
                    self.values[message.param_id] = whole if message.param_type == INT32 else message.param_value

    def request(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self._link.mav.param_request_read_send(self.system_id, AUTOPILOT_COMPONENT, name.encode(), -1)

    def set_integer(self, name: str, value: int) -> None:
        as_float = struct.unpack("<f", struct.pack("<i", value))[0]
        with contextlib.suppress(OSError):
            self._link.mav.param_set_send(self.system_id, AUTOPILOT_COMPONENT, name.encode(), as_float, INT32)

    def close(self) -> None:
        self._link.close()
