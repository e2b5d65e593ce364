"""An autopilot's parameter and file protocols, on a loopback port. Like PX4, it ignores what is sent to system 0."""

import struct
import time

from pymavlink import mavutil

from gps_resilience.px4.link.file_reader import ACK, HEADER, OPEN_FOR_READING, READ
from gps_resilience.sim.embedded.mavlink_port import free_port


class ParameterServer:
    def __init__(self, system_id=1, files=None, **values):
        self.url, self.values, self.files = f"udpout:127.0.0.1:{free_port()}", values, files
        self.system_id, self.others, self._open = system_id, [], None
        self.link = mavutil.mavlink_connection(
            self.url.replace("out", "in"), source_system=system_id, source_component=1
        )

    def serve(self):
        time.sleep(0.01)
        self.link.mav.heartbeat_send(2, 12, 0, 0, 3)
        while message := self.link.recv_msg():
            kind = message.get_type()
            if getattr(message, "target_system", self.system_id) != self.system_id:
                continue
            if kind.startswith("PARAM_"):
                self._serve_parameter(message)
            elif kind == "FILE_TRANSFER_PROTOCOL" and self.files is not None:
                self._serve_file(message)
            else:
                self.others.append(message)

    def _serve_parameter(self, message):
        if message.get_type() == "PARAM_SET":
            (self.values[message.param_id],) = struct.unpack("<i", struct.pack("<f", message.param_value))
        if (value := self.values.get(message.param_id)) is not None:
            self.link.mav.param_value_send(
                message.param_id.encode(), *struct.unpack("<f", struct.pack("<i", value)), 6, 1, 0
            )

    def _serve_file(self, message):
        payload = bytes(message.payload)
        sequence, _, opcode, size, _, _, offset = HEADER.unpack_from(payload)
        if opcode == OPEN_FOR_READING:
            self._open = self.files.get(payload[HEADER.size : HEADER.size + size].decode())
        data = self._open[offset : offset + size] if opcode == READ else b""
        refused = self._open is None or (opcode == READ and not data)
        answer = HEADER.pack(sequence + 1, 0, ACK + refused, len(data), opcode, 0, offset) + data
        self.link.mav.file_transfer_protocol_send(0, 1, message.get_srcComponent(), answer.ljust(251, b"\0"))
