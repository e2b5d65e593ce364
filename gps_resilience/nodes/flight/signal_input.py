"""Signal strength for the estimator and the tracker: `signal_strength`, or until that is heard, PX4's AGC."""

import math
from collections.abc import Iterator

from geometry_msgs.msg import Vector3Stamped

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import FlightNode
from gps_resilience.nodes.flight.freshness import Freshness
from gps_resilience.records import SignalSample

DEPTH = 20


class SignalInput:
    def __init__(self, node: FlightNode) -> None:
        self._node, self._age = node, Freshness()
        self._topic = node.poller(Vector3Stamped, "signal_strength", DEPTH)
        self._agc = node.poller(Vector3Stamped, "gps/agc") if node.parameters.profile == "field" else None

    def take(self, time_s: float) -> Iterator[SignalSample]:
        """Other sensors keep other clocks than PX4's, so their samples count as of `time_s`."""
        for message in iter(self._topic, None):
            if self._age.accepts(wire.stamp_s(message), self._node.now_s()):
                yield wire.signal_sample(time_s, message)
        if self._agc and self._node.age_s("signal_strength") == math.inf and (message := self._agc()):
            yield wire.signal_sample(time_s, message)
