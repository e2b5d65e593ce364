"""The estimate as REP 105 has it: `odom` never jumps, and `map` to `odom` takes the corrections."""

import math
from collections.abc import Sequence

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from gps_resilience.geometry.rotations import NO_TURN, Quaternion, compose, inverse, rotate
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import RELIABLE, FlightNode
from gps_resilience.records import STEP_S, Estimate, ImuStep

ODOM_FRAME = "odom"
LONGEST_STEP_S = 1.0


class BodyFrames:
    def __init__(self, node: FlightNode) -> None:
        self._odometry = node.create_publisher(Odometry, "estimate/odom", RELIABLE)
        self._heights = node.poller(Float64, "height")
        self._tf = None
        if node.parameters.publish_tf:
            try:
                from tf2_msgs.msg import TFMessage

                self._tf = node.create_publisher(TFMessage, "tf", 100)
            except ImportError:
                node.get_logger().warning("tf2_msgs is not installed, so no TF is published")
        self._last: Estimate | None = None
        self._travelled_m, self._drift_m = 0j, 0.0
        self._height_m = math.nan

    def update(self, estimate: Estimate, step: ImuStep) -> None:
        last, self._last = self._last, estimate
        if last is None:
            self._travelled_m = estimate.position_m
            return
        interval_s = min(max(estimate.time_s - last.time_s, STEP_S), LONGEST_STEP_S)
        self._travelled_m += (last.velocity_mps + estimate.velocity_mps) / 2 * interval_s
        self._drift_m += estimate.velocity_sigma_mps * interval_s
        tf = self._tf if self._tf and self._tf.get_subscription_count() else None
        if not (tf or self._odometry.get_subscription_count()):
            self._height_m = math.nan
            return

        climb_mps = self._follow_height(interval_s)
        place_m = self._travelled_m.real, self._travelled_m.imag, 0.0 if math.isnan(self._height_m) else self._height_m
        attitude = compose(inverse(estimate.to_autopilot), step.attitude)
        self._odometry.publish(self._odometry_message(estimate, step, place_m, attitude, climb_mps))
        if tf:
            correction_m = estimate.position_m - self._travelled_m
            transforms = [
                _transform(estimate.time_s, wire.FRAME, ODOM_FRAME, (correction_m.real, correction_m.imag, 0), NO_TURN),
                _transform(estimate.time_s, ODOM_FRAME, wire.BODY_FRAME, place_m, attitude),
            ]
            tf.publish(tf.msg_type(transforms=transforms))

    def _follow_height(self, interval_s: float) -> float:
        """Returns the rate of climb."""
        before_m, message = self._height_m, self._heights()
        self._height_m = message.data if message else before_m
        return 0.0 if math.isnan(before_m) else (self._height_m - before_m) / interval_s

    def _odometry_message(
        self, estimate: Estimate, step: ImuStep, place_m: Sequence[float], attitude: Quaternion, climb_mps: float
    ) -> Odometry:
        message = Odometry(header=wire.header(estimate.time_s, ODOM_FRAME), child_frame_id=wire.BODY_FRAME)
        pose, twist, velocity_mps = message.pose.pose, message.twist.twist, estimate.velocity_mps
        wire.set_xyz(pose.position, place_m)
        wire.set_quaternion(pose.orientation, attitude)
        wire.set_xyz(twist.linear, rotate(inverse(attitude), velocity_mps.real, velocity_mps.imag, climb_mps))
        wire.set_xyz(twist.angular, [turn_rad / STEP_S for turn_rad in step.turn_rad])
        message.pose.covariance[:8:7] = self._drift_m**2
        message.twist.covariance[:8:7] = estimate.velocity_sigma_mps**2
        return message


def _transform(time_s: float, parent: str, child: str, place_m: Sequence[float], turn: Quaternion) -> TransformStamped:
    message = TransformStamped(header=wire.header(time_s, parent), child_frame_id=child)
    wire.set_xyz(message.transform.translation, place_m)
    wire.set_quaternion(message.transform.rotation, turn)
    return message
