"""The simulated PX4's MAVLink port: it serves its plan and parameters, and hears commands and warnings."""

import contextlib
import math
import socket
import struct
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from pymavlink.dialects.v20 import common

from gps_resilience.px4.flight_plan import MISSION_LIST, item_fields
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, INT32
from gps_resilience.records import STEP_S, FlowSample
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.scenario import ORIGIN


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Loopback:
    """Carries the port's frames to and from the nodes, which listen on this UDP port."""

    def __init__(self, port: int) -> None:
        self._address, self._socket = ("127.0.0.1", port), socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)

    def send(self, frame: bytes) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(frame, self._address)

    def receive(self) -> list[bytes]:
        frames = []
        with contextlib.suppress(OSError):
            while True:
                frames.append(self._socket.recv(4096))
        return frames


class MavlinkPort:
    def __init__(self, autopilot: Autopilot, send: Callable[[bytes], None]) -> None:
        self._autopilot, self.write = autopilot, send
        self._mav = common.MAVLink(self, 1, AUTOPILOT_COMPONENT)
        self._mav.robust_parsing = True
        self.plan_was_read = False
        self._current: tuple[int, int] | None = None

    def announce(self, all_of_it: bool = True) -> None:
        """Otherwise only a change of the current item."""
        count = len(self._autopilot.plan.mission)
        if (current := (max(min(self._autopilot.mission.item, count - 1), 0), count)) != self._current or all_of_it:
            self._current = current
            self._mav.mission_current_send(*current)
        if all_of_it:
            self._mav.heartbeat_send(common.MAV_TYPE_QUADROTOR, common.MAV_AUTOPILOT_PX4, 0, 0, 0)
            self._mav.sys_status_send(0, 0, 0, 0, 0, -1, round(100 * self._autopilot.battery_share), *[0] * 6)
            place = (round(degrees * 1e7) for degrees in ORIGIN.to_geodetic(self._autopilot.home_m))
            self._mav.home_position_send(*place, round(ORIGIN.height_m * 1e3), 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)

    def send_baro(self, height_m: float) -> None:
        self._mav.altitude_send(0, height_m, *[math.nan] * 5)

    def send_flow(self, sample: FlowSample) -> None:
        left_rad, forward_rad = sample.rate_radps.imag * STEP_S, sample.rate_radps.real * STEP_S
        times_us = round(sample.time_s * 1e6), 0, round(STEP_S * 1e6)
        self._mav.optical_flow_rad_send(*times_us, left_rad, forward_rad, 0, 0, 0, 0, 255, 0, sample.range_m)

    def serve(self, frames: list[bytes]) -> list[str]:
        """Returns the texts that a ground station would have shown."""
        texts = []
        for message in (message for frame in frames for message in self._mav.parse_buffer(frame) or ()):
            if (kind := message.get_type()) == "STATUSTEXT":
                texts.append(message.text)
            elif kind.startswith("MISSION_"):
                self._answer(message)
            elif kind in ("PARAM_REQUEST_READ", "PARAM_SET"):
                self._answer_parameter(message)
            elif kind == "COMMAND_LONG":
                source = {"source_component": message.get_srcComponent()}
                self._autopilot.on_command(SimpleNamespace(**message.to_dict(), **source))
        return texts

    def _answer_parameter(self, message: Any) -> None:
        """An integer's bytes travel in the float field."""
        autopilot, name = self._autopilot, message.param_id
        if name not in autopilot.parameters:
            return
        is_integer = isinstance(autopilot.parameters[name], int)
        if message.get_type() == "PARAM_SET":
            (whole,) = struct.unpack("<i", struct.pack("<f", message.param_value))
            autopilot.set_parameter(name, whole if is_integer else message.param_value)
        value = autopilot.parameters[name]
        (sent,) = struct.unpack("<f", struct.pack("<i", value)) if is_integer else (value,)
        self._mav.param_value_send(name.encode(), sent, INT32 if is_integer else common.MAV_PARAM_TYPE_REAL32, 1, 0)

    def _answer(self, message: Any) -> None:
        plan, which = self._autopilot.plan, message.mission_type
        items = plan.items(which)
        address = message.get_srcSystem(), message.get_srcComponent()
        if message.get_type() == "MISSION_REQUEST_LIST":
            self._mav.mission_count_send(*address, len(items), which)
        elif message.get_type() == "MISSION_REQUEST_INT" and message.seq < len(items):
            self._mav.mission_item_int_send(*address, *item_fields(items, message.seq, which))
        elif message.get_type() == "MISSION_ACK":
            self.plan_was_read |= which == MISSION_LIST
