"""Joins the messages of one fix, or of one IMU step, into its record."""

import math
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu, NavSatFix

from gps_resilience.nodes import sensor_messages, wire
from gps_resilience.nodes.base import LATCHED, RELIABLE, BaseNode, FlightNode, best_effort
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import GpsFix, ImuStep, LandedState

SAME_STAMP_S = 0.015
EXPECTED_S = 2.5  # a topic that was heard this lately is waited for, until the next IMU step
DEPTH = 40


class _PairedTopic:
    """A topic whose messages belong to those of another with the same stamp. It is read only when that one comes."""

    def __init__(self, node: BaseNode, kind: Any, topic: str) -> None:
        self._node, self._topic, self._take = node, topic, node.poller(kind, topic, DEPTH)
        self._waiting: list[Any] = []

    def _fetch(self) -> list[Any]:
        self._waiting = [*self._waiting, *iter(self._take, None)][-DEPTH:]
        return self._waiting

    def at(self, stamp_s: float) -> Any:
        return next((each for each in self._fetch()[::-1] if abs(wire.stamp_s(each) - stamp_s) < SAME_STAMP_S), None)

    def is_awaited(self, stamp_s: float) -> bool:
        return self.at(stamp_s) is None and self._node.age_s(self._topic) < EXPECTED_S

    def take_until(self, stamp_s: float) -> list[Any]:
        taken = [each for each in self._fetch() if wire.stamp_s(each) < stamp_s + SAME_STAMP_S]
        self._waiting = [each for each in self._waiting if wire.stamp_s(each) >= stamp_s + SAME_STAMP_S]
        return taken


class SensorInputs:
    def __init__(self, node: FlightNode, on_fix: Callable[[GpsFix], None], on_step: Callable[[ImuStep], None]) -> None:
        self._node, self._on_fix, self._on_step = node, on_fix, on_step
        self._foreign = node.parameters.gps_source == "topic"
        self._velocity = _PairedTopic(node, TwistWithCovarianceStamped, "gps/velocity")
        self._receiver = _PairedTopic(node, DiagnosticArray, "gps/receiver")
        self._change = _PairedTopic(node, Vector3Stamped, "imu/velocity_change")
        self._status = _PairedTopic(node, DiagnosticArray, "imu/status")
        self.origin: MapOrigin | None = None
        self._pending: tuple[float, NavSatFix] | None = None
        self._step_s, self._landed_state = -math.inf, LandedState.FLYING
        node.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        node.listen(
            NavSatFix, "gps/navsat", self._on_navsat, best_effort() if self._foreign else RELIABLE, is_frequent=True
        )
        node.listen(Imu, "imu/mean", self._on_imu, is_frequent=True)

    def _on_origin(self, message: NavSatFix) -> None:
        self.origin = wire.map_origin(message)

    def _on_navsat(self, message: NavSatFix) -> None:
        self._pass_on_fix()
        stamp_s = wire.stamp_s(message)
        # Another driver keeps another clock, so its fixes count as of their arrival, as PX4's do.
        time_s = self._step_s + self._node.age_s("imu/mean") if self._foreign else stamp_s
        if math.isfinite(time_s):
            self._pending = time_s, message
        has_velocity = message.status.status >= 0
        if not (self._receiver.is_awaited(stamp_s) or (has_velocity and self._velocity.is_awaited(stamp_s))):
            self._pass_on_fix()

    def _pass_on_fix(self) -> None:
        pending, self._pending = self._pending, None
        if pending and self.origin:
            (time_s, navsat), stamp_s = pending, wire.stamp_s(pending[1])
            velocity, receiver = self._velocity.at(stamp_s), self._receiver.at(stamp_s)
            self._on_fix(sensor_messages.gps_fix(time_s, self.origin, navsat, velocity, receiver))

    def _on_imu(self, message: Imu) -> None:
        self._pass_on_fix()
        self._step_s = wire.stamp_s(message)
        change, statuses = self._change.at(self._step_s), self._status.take_until(self._step_s)
        step = sensor_messages.imu_step(message, change, statuses, self._landed_state)
        self._landed_state = step.landed_state
        self._on_step(step)
