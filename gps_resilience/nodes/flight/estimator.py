"""The estimator and detector."""

from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool, Float64, String
from std_srvs.srv import Trigger

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.interface import make_estimator
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, run
from gps_resilience.nodes.flight import views
from gps_resilience.nodes.flight.body_frames import BodyFrames
from gps_resilience.nodes.flight.checkpoints import Checkpoints
from gps_resilience.nodes.flight.other_sensors import OtherSensors
from gps_resilience.nodes.flight.sensor_inputs import SensorInputs
from gps_resilience.nodes.flight.signal_input import SignalInput
from gps_resilience.records import (
    BaroSample,
    Estimate,
    GpsFix,
    ImuStep,
    Integrity,
    Measurement,
    NetAcceleration,
    SensorState,
)

PLOTS: dict[str, Callable[[Estimate, GpsFix], float]] = {
    "statistic": lambda estimate, _: estimate.statistic,
    "threshold": lambda estimate, _: estimate.threshold,
    "time_left": lambda estimate, _: _time_left_s(estimate),
    "error_bound": lambda estimate, _: estimate.bound_on_earth_m,
    "gps_offset": lambda estimate, _: abs(estimate.attack_m),
    "signal_excess": lambda estimate, _: estimate.signal_excess_db,
    "satellites": lambda _, fix: fix.satellites,
    "receiver_noise": lambda _, fix: fix.noise_level,
}
SHORT_ESCAPE_S = 3.0


class EstimatorNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("estimator")
        self._checkpoints = Checkpoints(self.get_namespace())
        self._estimator = make_estimator(self.parameters, self._checkpoints.read())
        self._estimate: Estimate | None = None
        self._signal = SignalInput(self)
        self._states = self.create_publisher(DiagnosticArray, "estimate/state", RELIABLE)
        self._view = self.create_publisher(Odometry, "estimate/odometry", RELIABLE)
        self._trusted = self.create_publisher(Bool, "gps/trusted", RELIABLE)
        self._integrity, self._integrity_text = self.create_publisher(String, "gps/integrity", LATCHED), ""
        self._plots = [(self.create_publisher(Float64, f"monitor/{name}", RELIABLE), of) for name, of in PLOTS.items()]
        self._gps_view, self._fix = self.create_publisher(Odometry, "gps/odometry", RELIABLE), GpsFix(0.0, None)
        self._baro = self.poller(Float64, "baro_height")
        self._frames = BodyFrames(self)
        self._others = OtherSensors(self, SensorInputs(self, self._on_fix, self._on_step), self._feed)
        self.create_service(Trigger, "gps/trust", self._on_trust)
        if self.parameters.profile == "paper":
            self.listen(
                AccelStamped, "command", lambda message: self._feed(NetAcceleration(wire.planar(message.accel.linear)))
            )
        self.diagnose(self._health_now, self._details)

    def _on_fix(self, fix: GpsFix) -> None:
        self._fix = fix
        if height := self._baro():
            self._feed(BaroSample(fix.time_s, height.data))
        self._feed(fix)
        if fix.position_m is not None and self._gps_view.get_subscription_count():
            view = views.odometry(fix.time_s, fix.position_m, fix.velocity_mps or 0j, fix.position_accuracy_m)
            self._gps_view.publish(view)

    def _on_step(self, step: ImuStep) -> None:
        self._others.step(step.time_s)
        for sample in self._signal.take(step.time_s):
            self._feed(sample)
        self._feed(step)
        if self._estimate and self._estimate.time_s == step.time_s:
            self._frames.update(self._estimate, step)

    def _on_trust(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._estimator.trust_gps()
        response.success = self._estimate is not None and self._estimate.integrity is not Integrity.ABSENT
        response.message = "the next fix is taken as true" if response.success else "there is no fix to trust"
        self.get_logger().warning(f"asked to trust GPS: {response.message}")
        return response

    def _feed(self, measurement: Measurement) -> None:
        if (estimate := self._estimator.add(measurement)) is None:
            return
        self._states.publish(wire.record_message(estimate.time_s, estimate))
        if self._estimate and bool(estimate.alarm) != bool(self._estimate.alarm):
            self.get_logger().warning(
                f"GPS distrusted: {estimate.alarm.reason.value}" if estimate.alarm else "GPS trusted again"
            )
        self._estimate = estimate
        self._checkpoints.keep(estimate, self._estimator.checkpoint)
        if self._trusted.get_subscription_count():
            self._trusted.publish(Bool(data=estimate.alarm is None))
        if (text := ": ".join(filter(None, (estimate.integrity.value, estimate.doubt)))) != self._integrity_text:
            self._integrity_text = text
            self._integrity.publish(String(data=text))
        for publisher, value_of in self._plots:
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=float(value_of(estimate, self._fix))))
        if self._view.get_subscription_count():
            sigma_m = estimate.bound_on_earth_m / BOUND_SIGMAS
            self._view.publish(views.odometry(estimate.time_s, estimate.position_m, estimate.velocity_mps, sigma_m))

    def _health_now(self) -> Health:
        if self._estimate is None:
            return ERROR, "not watching: no GPS fix has come yet"
        if self.age_s("imu/mean") > 1.0:
            return ERROR, "not watching: imu/mean is silent"
        if alarm := self._estimate.alarm:
            return ERROR, f"GPS distrusted: {alarm.reason.value}"
        if self._estimate.imu_unfit:
            return ERROR, "the IMU's samples cannot be navigated on: vibration aliases in them. See IMU_INTEG_RATE"
        if self._estimate.inertial_fault:
            return WARN, "inertial fault: the IMU is clipping, has gaps, or the vehicle is tumbling"
        if interference := self._estimate.interference:
            return WARN, f"GPS trusted; interference is {interference.raised_db:.0f} dB above the quiet level"
        if self._estimate.integrity is Integrity.DEGRADED:
            return WARN, f"GPS degraded: {self._estimate.doubt}"
        if wrong := [each.sensor.value for each in self._estimate.sensors if each.state is SensorState.DISAGREES]:
            return WARN, f"GPS trusted; not using {', '.join(wrong)}, which disagrees"
        if self._estimate.escape_time_s < SHORT_ESCAPE_S:
            return WARN, "GPS trusted, but too poor to leave time for an escape at this tolerance"
        return OK, "GPS trusted"

    def _details(self) -> dict[str, Any]:
        if (estimate := self._estimate) is None:
            return {}
        return {
            "error bound (m)": round(estimate.error_bound_m, 1),
            "time left (s)": round(_time_left_s(estimate), 1),
            "signal above floor (dB)": "no sensor"
            if estimate.signal_floor_db is None
            else round(estimate.signal_excess_db, 1),
            **{report.sensor.value: f"{report.state.value} {report.advice}".strip() for report in estimate.sensors},
        }


def _time_left_s(estimate: Estimate) -> float:
    return estimate.alarm.deadline_s - estimate.time_s if estimate.alarm else estimate.escape_time_s


def main() -> int:
    return run(EstimatorNode)


if __name__ == "__main__":
    raise SystemExit(main())
