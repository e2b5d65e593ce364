"""The topics of the sensors that owe nothing to GPS."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import FlightNode, best_effort
from gps_resilience.nodes.flight.freshness import Freshness
from gps_resilience.nodes.flight.sensor_inputs import SensorInputs
from gps_resilience.records import (
    Advisory,
    AidingSample,
    DrillOrder,
    FixDoubt,
    FlowSample,
    OdometrySample,
    PadFix,
    PositionFix,
    Sky,
    VelocityFix,
)

Other = AidingSample | Sky | Advisory
OURS: dict[str, type[Other]] = {
    kind.__name__: kind for kind in (FlowSample, VelocityFix, PositionFix, Sky, FixDoubt, PadFix, DrillOrder)
}
UNKNOWN_M2 = 2 * 3.0**2
DEPTH = 50


class OtherSensors:
    def __init__(self, node: FlightNode, inputs: SensorInputs, on_sample: Callable[[Other], None]) -> None:
        self._node, self._inputs, self._on_sample = node, inputs, on_sample
        self._clocks: dict[str, Freshness] = defaultdict(Freshness)
        self._ours = node.poller(DiagnosticArray, "sensor/state", DEPTH)
        self._lag_s = 0.0
        for kind, topic, read in (
            (TwistWithCovarianceStamped, "velocity", _velocity),
            (Odometry, "vio/odometry", _odometry),
            (PoseWithCovarianceStamped, "position/pose", _position),
            (NavSatFix, "position/navsat", self._geodetic),
        ):
            node.listen(kind, topic, partial(self._on_message, topic, read), best_effort(DEPTH))

    def step(self, time_s: float) -> None:
        """Call this before each step of the IMU."""
        self._lag_s = self._node.now_s() - time_s
        for message in iter(self._ours, None):
            sample = wire.records(OURS[message.status[0].name], message)[0]
            self._on_sample(replace(sample, time_s=time_s) if isinstance(sample, Sky) else sample)

    def _on_message(self, topic: str, read: Callable[[Any], AidingSample | None], message: Any) -> None:
        sample, clock, now_s = read(message), self._clocks[topic], self._node.now_s()
        if sample and clock.accepts(sample.time_s, now_s):
            self._on_sample(replace(sample, time_s=clock.as_ours(sample.time_s, now_s, self._lag_s)))

    def _geodetic(self, message: NavSatFix) -> PositionFix | None:
        if (origin := self._inputs.origin) is None or message.status.status < 0:
            return None
        if not (abs(message.latitude) <= 90 and abs(message.longitude) <= 360):
            raise ValueError("position/navsat is not on the earth")
        variance_m2 = float(message.position_covariance[:5:4].sum()) or UNKNOWN_M2
        return PositionFix(wire.stamp_s(message), origin.to_map(message.latitude, message.longitude), variance_m2)


def _require_map(message: Any, what: str) -> None:
    if message.header.frame_id != wire.FRAME:
        raise ValueError(f"{what} must be in the frame {wire.FRAME!r}, not {message.header.frame_id!r}")


def _velocity(message: TwistWithCovarianceStamped) -> VelocityFix:
    _require_map(message, "velocity")
    return wire.velocity_fix(message)


def _position(message: PoseWithCovarianceStamped) -> PositionFix:
    _require_map(message, "position/pose")
    variance_m2 = float(message.pose.covariance[:8:7].sum()) or UNKNOWN_M2
    return PositionFix(wire.stamp_s(message), wire.planar(message.pose.pose.position), variance_m2)


def _odometry(message: Odometry) -> OdometrySample:
    turned = message.pose.pose.orientation
    attitude = turned.w, turned.x, turned.y, turned.z
    return OdometrySample(wire.stamp_s(message), wire.planar(message.pose.pose.position), attitude)
