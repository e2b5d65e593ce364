"""The simulated PX4's MAVLink port, on loopback: it serves its plan and parameters, and hears warnings."""

import contextlib
import math
import socket
import struct
from typing import Any

from pymavlink.dialects.v20 import common

from gps_resilience.px4.authority.protection import AUX_CONTROL
from gps_resilience.px4.flight_plan import MISSION_LIST, item_fields
from gps_resilience.px4.link.fusion import PARAMETER
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, INT32
from gps_resilience.records import STEP_S, FlowSample
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.scenario import ORIGIN


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MavlinkPort:
    def __init__(self, autopilot: Autopilot, port: int) -> None:
        self._autopilot, self._address = autopilot, ("127.0.0.1", port)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self._mav = common.MAVLink(self, 1, AUTOPILOT_COMPONENT)
        self._mav.robust_parsing = True
        self.plan_was_read = False

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            self._socket.sendto(data, self._address)

    def announce(self) -> None:
        mission = self._autopilot.plan.mission
        self._mav.heartbeat_send(common.MAV_TYPE_QUADROTOR, common.MAV_AUTOPILOT_PX4, 0, 0, 0)
        self._mav.mission_current_send(max(min(self._autopilot.mission.item, len(mission) - 1), 0), len(mission))
        place = round(ORIGIN.latitude_deg * 1e7), round(ORIGIN.longitude_deg * 1e7), round(ORIGIN.height_m * 1e3)
        self._mav.home_position_send(*place, 0, 0, 0, [1, 0, 0, 0], 0, 0, 0)

    def send_baro(self, height_m: float) -> None:
        self._mav.altitude_send(0, height_m, *[math.nan] * 5)

    def send_flow(self, sample: FlowSample) -> None:
        left_rad, forward_rad = sample.rate_radps.imag * STEP_S, sample.rate_radps.real * STEP_S
        times_us = round(sample.time_s * 1e6), 0, round(STEP_S * 1e6)
        self._mav.optical_flow_rad_send(*times_us, left_rad, forward_rad, 0, 0, 0, 0, 255, 0, sample.range_m)

    def serve(self) -> list[str]:
        """Returns the texts that a ground station would have shown."""
        texts = []
        with contextlib.suppress(OSError):
            while True:
                for message in self._mav.parse_buffer(self._socket.recv(4096)) or ():
                    if message.get_type() == "STATUSTEXT":
                        texts.append(message.text)
                    elif message.get_type().startswith("MISSION_"):
                        self._answer(message)
                    elif message.get_type() in ("PARAM_REQUEST_READ", "PARAM_SET"):
                        self._answer_parameter(message)
        return texts

    def _answer_parameter(self, message: Any) -> None:
        if message.get_type() == "PARAM_SET" and message.param_id == PARAMETER:
            self._autopilot.fuses_gps = any(struct.pack("<f", message.param_value))
        if (value := {PARAMETER: 7 * self._autopilot.fuses_gps, AUX_CONTROL: 1}.get(message.param_id)) is not None:
            (as_float,) = struct.unpack("<f", struct.pack("<i", value))
            self._mav.param_value_send(message.param_id.encode(), as_float, INT32, 2, 0)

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
