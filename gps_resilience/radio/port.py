"""A receiver's serial or USB port. It is only read, since PX4 may be using the same receiver."""

import contextlib
import math

import serial

USUAL_BAUD = 38400
RETRY_S, SILENT_S = 1.0, 5.0  # a port that was unplugged may only fall silent


class ReceiverPort:
    def __init__(self, address: str) -> None:
        self.device, _, baud = address.partition(",")
        self._baud = int(baud or USUAL_BAUD)
        self._port: serial.Serial | None = None
        self._due_s, self.problem = -math.inf, ""

    def read(self, now_s: float) -> bytes:
        """What has come. It never blocks, and opens the port again whenever that is needed."""
        try:
            if now_s >= self._due_s:
                self.close()
                self._port, self._due_s = serial.Serial(self.device, self._baud, timeout=0), now_s + SILENT_S
            data: bytes = self._port.read(65536) if self._port else b""
        except (OSError, ValueError) as error:
            self.close()
            self._due_s, self.problem = now_s + RETRY_S, f"cannot read {self.device}: {error}"
            return b""
        if self._port:
            self._due_s, self.problem = now_s + SILENT_S if data else self._due_s, ""
        return data

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with contextlib.suppress(OSError):
                port.close()


def what_it_gives(power: bool, sky: bool) -> str:
    if not power:
        return (
            "C/N0 only; turn on MON-RF or MON-HW for signal strength" if sky else "no UBX or NMEA; check the baud rate"
        )
    return "signal strength and C/N0" if sky else "signal strength; NAV-SAT or GSV would add C/N0"
