"""Listens to a u-blox on the companion's own port, for its gain, its spectrum and each satellite's C/N0."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped

from gps_resilience.errors import UserError
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, OK, RELIABLE, WARN, FlightNode, Health, run
from gps_resilience.radio.port import ReceiverPort, what_it_gives
from gps_resilience.radio.signal import TIMEOUT_S
from gps_resilience.radio.ublox import Decoder
from gps_resilience.records import STEP_S, SignalSample, Sky


class ReceiverNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("receiver")
        if not self.parameters.receiver_port:
            raise UserError("receiver_port is not set")
        self._port, self._decoder = (
            ReceiverPort(self.parameters.receiver_port),
            Decoder(self.parameters.agc_counts_per_db),
        )
        self._signals = self.create_publisher(Vector3Stamped, "signal_strength", RELIABLE)
        self._skies = self.create_publisher(DiagnosticArray, "sensor/state", RELIABLE)
        self._reported_s: dict[type, float] = {}
        self.every(STEP_S, self._read, wall=True)
        self.diagnose(self._health_now, lambda: {"damaged frames": self._decoder.damaged})

    def _read(self) -> None:
        now_s = time.monotonic()
        newest = {type(report): report for report in self._decoder.decode(self._port.read(now_s))}
        self._reported_s |= dict.fromkeys(newest, now_s)
        if isinstance(sample := newest.get(SignalSample), SignalSample):
            self._signals.publish(wire.signal_message(sample, self.now_s()))
        if sky := newest.get(Sky):
            self._skies.publish(wire.record_message(self.now_s(), sky))

    def _health_now(self) -> Health:
        power, sky = (
            time.monotonic() - self._reported_s.get(kind, -math.inf) < TIMEOUT_S for kind in (SignalSample, Sky)
        )
        return OK if power else WARN if sky else ERROR, self._port.problem or what_it_gives(power, sky)


def main() -> int:
    return run(ReceiverNode)


if __name__ == "__main__":
    raise SystemExit(main())
