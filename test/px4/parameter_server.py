"""An autopilot's parameter and file protocols, on a loopback port. Like PX4, it ignores what is sent to system 0."""

import math
import struct
import time
from concurrent.futures import ThreadPoolExecutor

from pymavlink import mavutil

from gps_resilience.sim.embedded.mavlink_port import free_port
from gps_resilience.tools.vehicle.sd_card import HEADER, Opcode

NO_SESSION, PAST_THE_END, NOT_FOUND = b"\5", b"\6", b"\x0a"
CHANGES = (Opcode.CREATE, Opcode.WRITE, Opcode.REMOVE, Opcode.OPEN_TO_WRITE)


class ParameterServer:
    def __init__(self, system_id=1, files=None, **values):
        self.url, self.values, self.files = f"udpout:127.0.0.1:{free_port()}", values, files
        self.system_id, self.others, self._open = system_id, [], None
        self.armed, self.uid, self.changes_left = False, 1, math.inf  # the link drops as the last change is made
        self.link = mavutil.mavlink_connection(
            self.url.replace("out", "in"), source_system=system_id, source_component=1
        )

    def serving(self, call):
        with ThreadPoolExecutor() as pool:
            result = pool.submit(call)
            while not result.done():
                self.serve()
        return result.result()

    def serve(self):
        time.sleep(0.01)
        self._send(self.link.mav.heartbeat_encode(2, 12, 128 * self.armed, 0, 3))
        while message := self.link.recv_msg():
            kind = message.get_type()
            if getattr(message, "target_system", self.system_id) != self.system_id or not self.changes_left:
                continue
            if kind.startswith("PARAM_"):
                self._serve_parameter(message)
            elif kind == "FILE_TRANSFER_PROTOCOL" and self.files is not None:
                self._serve_file(message)
            elif kind == "COMMAND_LONG" and message.command == mavutil.mavlink.MAV_CMD_REQUEST_MESSAGE:
                self._send(self.link.mav.autopilot_version_encode(*[0] * 5, *[[0] * 8] * 3, 0, 0, self.uid))
            else:
                self.others.append(message)

    def _send(self, message):
        if self.changes_left:
            self.link.mav.send(message)

    def _serve_parameter(self, message):
        if (name := message.param_id) not in self.values:
            return
        kind = 6 if isinstance(self.values[name], int) else 9
        if message.get_type() == "PARAM_SET" and message.param_type == kind:
            (self.values[name],) = struct.unpack("<i" if kind == 6 else "<f", struct.pack("<f", message.param_value))
            self.changes_left -= 1
        (sent,) = struct.unpack("<f", struct.pack("<i" if kind == 6 else "<f", self.values[name]))
        self._send(self.link.mav.param_value_encode(name.encode(), sent, kind, 1, 0))

    def _serve_file(self, message):
        payload = bytes(message.payload)
        sequence, _, opcode, size, _, _, offset = HEADER.unpack_from(payload)
        accepted, data = self._file_result(opcode, payload[HEADER.size : HEADER.size + size], offset)
        self.changes_left -= opcode in CHANGES
        answer = HEADER.pack(sequence + 1, 0, Opcode.ACK + (not accepted), len(data), opcode, 0, offset) + data
        self._send(
            self.link.mav.file_transfer_protocol_encode(0, 1, message.get_srcComponent(), answer.ljust(251, b"\0"))
        )

    def _file_result(self, opcode, data, offset):
        if opcode in (Opcode.OPEN_TO_READ, Opcode.OPEN_TO_WRITE, Opcode.CREATE):
            return self._open_file(opcode, data.decode())
        if opcode == Opcode.READ:
            part = self.files[self._open][offset : offset + len(data)]
            return bool(part), part or PAST_THE_END
        if opcode == Opcode.WRITE:
            old = self.files[self._open]
            self.files[self._open] = old[:offset] + data + old[offset + len(data) :]
        elif opcode == Opcode.REMOVE:
            self.files.pop(data.decode(), None)
        elif opcode == Opcode.CLOSE_ALL:
            self._open = None
        return True, b""

    def _open_file(self, opcode, path):
        if self._open not in (None, path):
            return False, NO_SESSION
        if opcode != Opcode.OPEN_TO_READ:
            self.files[path] = b"" if opcode == Opcode.CREATE else self.files.get(path, b"")
        if path not in self.files:
            return False, NOT_FOUND
        self._open = path
        return True, len(self.files[path]).to_bytes(4, "little")
