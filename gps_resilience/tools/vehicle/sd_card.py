"""Small files on PX4's SD card, by MAVLink's file transfer protocol."""

import errno
import struct
from contextlib import suppress
from enum import IntEnum
from pathlib import PurePosixPath
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT
from gps_resilience.tools.vehicle.autopilot import Autopilot, NoAnswerError

HEADER = struct.Struct("<HBBBBBxI")  # sequence, session, opcode, size, answered opcode, burst, offset
PAYLOAD_BYTES, DATA_BYTES, MOST_BYTES = 251, 239, 16_000
NOT_FOUND = (bytes([10]), bytes([2, errno.ENOENT]))  # the protocol's own code, and an errno


class Opcode(IntEnum):
    CLOSE_ALL = 2
    OPEN_TO_READ = 4
    READ = 5
    CREATE = 6
    WRITE = 7
    REMOVE = 8
    MAKE_FOLDER = 9
    OPEN_TO_WRITE = 11
    ACK = 128


class RefusedError(UserError):
    def __init__(self, opcode: Opcode, code: bytes) -> None:
        super().__init__(f"PX4's SD card refused {opcode.name}, with code {code.hex()}")
        self.is_not_found = code in NOT_FOUND


class SdCard:
    def __init__(self, autopilot: Autopilot) -> None:
        self._autopilot, self._sequence, self._session = autopilot, 0, 0
        self._answers: dict[int, bytes] = {}  # by sequence number
        autopilot.link.listen("FILE_TRANSFER_PROTOCOL", self._on_answer)

    def _on_answer(self, message: Any) -> None:
        payload = bytes(message.payload)
        self._answers[HEADER.unpack_from(payload)[0]] = payload

    def read(self, path: str) -> bytes | None:
        """None only if there is no such file."""
        try:
            size = int.from_bytes(self._open(Opcode.OPEN_TO_READ, path), "little")
        except RefusedError as error:
            if error.is_not_found:
                return None
            raise
        if size > MOST_BYTES:
            raise UserError(f"{path} on PX4 is larger than the limit of {MOST_BYTES} bytes")
        content = b"".join(self._ask(Opcode.READ, size=DATA_BYTES, offset=at) for at in range(0, size, DATA_BYTES))
        self._ask(Opcode.CLOSE_ALL)
        return content

    def write(self, path: str, content: bytes, start: int = 0) -> None:
        """The bytes before `start` are on the card already, and are not touched. Reads the file back."""
        for folder in reversed(PurePosixPath(path).parents[:-1]):
            with suppress(RefusedError):  # it is there already, or else the file will be refused too
                self._ask(Opcode.MAKE_FOLDER, str(folder).encode())
        self._open(Opcode.OPEN_TO_WRITE if start else Opcode.CREATE, path)
        for at in range(start, len(content), DATA_BYTES):
            self._ask(Opcode.WRITE, content[at : at + DATA_BYTES], offset=at)
        if self.read(path) != content:
            raise UserError(f"{path} on PX4 does not read back as it was written")

    def remove(self, path: str) -> None:
        if self.read(path) is not None:
            self._ask(Opcode.REMOVE, path.encode())

    def _open(self, opcode: Opcode, path: str) -> bytes:
        self._ask(Opcode.CLOSE_ALL)  # PX4 keeps one file open on each link, also after that link has dropped
        return self._ask(opcode, path.encode())

    def _ask(self, opcode: Opcode, data: bytes = b"", size: int = 0, offset: int = 0) -> bytes:
        link, self._sequence = self._autopilot.link, self._sequence + 2
        request = HEADER.pack(self._sequence, self._session, opcode, size or len(data), 0, 0, offset) + data
        addressed = 0, link.system_id, AUTOPILOT_COMPONENT, request.ljust(PAYLOAD_BYTES, b"\0")
        is_answered = self._autopilot.ask(
            lambda: link.mav.file_transfer_protocol_send(*addressed), lambda: self._sequence + 1 in self._answers
        )
        if not is_answered:
            raise NoAnswerError
        answer = self._answers.pop(self._sequence + 1)
        _, self._session, result, length, *_ = HEADER.unpack_from(answer)
        if result != Opcode.ACK:
            raise RefusedError(opcode, answer[HEADER.size : HEADER.size + length])
        return answer[HEADER.size : HEADER.size + length]
