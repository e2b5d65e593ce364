"""A process of its own that gives EKF2 its GPS back if the mode switch dies or stalls while GPS is cut.

It reads one order a line: where to send which MAVLink frame, or nothing. It runs without site-packages, to stay small.
"""

import contextlib
import json
import os
import select
import socket
import subprocess
import sys
import time

SILENCE_S = 2.0
REPEATS, REPEAT_S = 3, 0.1
Address = tuple[str, str, int]  # udp, tcp or serial; the host or device; the port


class Deadman:
    def __init__(self) -> None:
        readable, self._pipe = os.pipe()
        os.set_blocking(self._pipe, False)
        command = [sys.executable, "-I", "-S", __file__]
        self._process = subprocess.Popen(command, stdin=readable, stdout=subprocess.DEVNULL, start_new_session=True)
        os.close(readable)
        self._armed = False

    def hold(self, addresses: list[Address], frame: bytes) -> None:
        """Call this at least once in SILENCE_S, or the frame is sent. An empty frame takes the order back."""
        if frame or self._armed:
            with contextlib.suppress(OSError):
                os.write(self._pipe, json.dumps([addresses, frame.hex()]).encode() + b"\n")
                self._armed = bool(frame)

    def close(self) -> None:
        os.close(self._pipe)
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(SILENCE_S)


def _send(kind: str, place: str, port: int, frame: bytes) -> None:
    if kind == "serial":
        with open(os.open(place, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK), "wb", buffering=0) as line:
            line.write(frame)
        return
    with socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM) as link:
        link.settimeout(1.0)
        link.connect((place, port))
        link.send(frame)


def main() -> None:
    addresses, frame, unread = list[Address](), "", b""
    while True:
        data = os.read(0, 65536) if select.select([0], [], [], SILENCE_S if frame else None)[0] else None
        if data:
            *lines, unread = (unread + data).split(b"\n")
            addresses, frame = json.loads(lines[-1]) if lines else (addresses, frame)
            continue
        for address in addresses * REPEATS if frame else ():
            with contextlib.suppress(OSError):
                _send(*address, bytes.fromhex(frame))
            time.sleep(REPEAT_S)
        if data is not None:  # the mode switch has ended
            return
        frame = ""


if __name__ == "__main__":
    main()
