"""Reads a small file from PX4's card, by MAVLink's file transfer protocol. It waits, so it is not for use in flight."""

import struct
import time
from typing import Any

from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, Link

HEADER = struct.Struct("<HBBBBBxI")  # sequence, session, opcode, size, answered opcode, burst, offset
TERMINATE, OPEN_FOR_READING, READ, ACK = 1, 4, 5, 128
PAYLOAD_BYTES, DATA_BYTES, MOST_BYTES = 251, 239, 16_000
TRIES, WAIT_S = 4, 0.3


class NoAnswerError(Exception):
    pass


class FileReader:
    def __init__(self, link: Link) -> None:
        self._link, self._sequence, self._session = link, 0, 0
        self._answers: list[Any] = []
        link.listen("FILE_TRANSFER_PROTOCOL", self._answers.append)

    def read(self, path: str) -> bytes | None:
        """None if PX4 cannot open it."""
        if self._ask(OPEN_FOR_READING, path.encode()) is None:
            return None
        content = b""
        while len(content) < MOST_BYTES and (part := self._ask(READ, size=DATA_BYTES, offset=len(content))):
            content += part
        self._ask(TERMINATE)
        return content

    def _ask(self, opcode: int, data: bytes = b"", size: int = 0, offset: int = 0) -> bytes | None:
        """None for a refusal, which is also how the end of a file is told."""
        link, self._sequence = self._link, self._sequence + 2
        request = HEADER.pack(self._sequence, self._session, opcode, size or len(data), 0, 0, offset) + data
        for _ in range(TRIES):
            link.mav.file_transfer_protocol_send(
                0, link.system_id, AUTOPILOT_COMPONENT, request.ljust(PAYLOAD_BYTES, b"\0")
            )
            give_up_s = time.monotonic() + WAIT_S
            while time.monotonic() < give_up_s:
                time.sleep(0.01)
                link.poll()
                for payload in (bytes(answer.payload) for answer in self._answers):
                    sequence, session, result, length, *_ = HEADER.unpack_from(payload)
                    if sequence == self._sequence + 1:
                        self._session = session
                        return payload[HEADER.size : HEADER.size + length] if result == ACK else None
        raise NoAnswerError
