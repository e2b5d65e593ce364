"""Adapts PX4's sensor topics: raw GPS and IMU in, standard sensor messages out."""

import math
from itertools import islice
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped, Vector3Stamped
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from gps_resilience.nodes import sensor_messages, wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, best_effort, run
from gps_resilience.px4.authority.altitude import SmoothHeight
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.sensors.clock import SensorClock
from gps_resilience.px4.sensors.gps import coordinates_deg, signal_of, to_fix, vertical
from gps_resilience.px4.sensors.imu import ImuIntegrator, landed_state_of
from gps_resilience.px4.sensors.origin import OriginKeeper
from gps_resilience.px4.sensors.pad import Pad, was_confirmed_at_launch
from gps_resilience.px4.status import ARMED
from gps_resilience.px4.topics import Px4Topics, silence
from gps_resilience.records import STEP_S, ImuStep, LandedState
from gps_resilience.storage.state_file import StateFile
from gps_resilience.storage.user_files import state_folder, vehicle_name

SILENT_S = 2.5
IMU_DEPTH = 200
IMU_MARGIN_S = 0.012  # for the sample that ends a step to arrive
IMU_BURST = 10  # a simulator that runs fast could keep the queue filled, and GPS must get its turn
STATUS_PERIOD_S = 1.0


class Px4Sensors(FlightNode):
    def __init__(self) -> None:
        super().__init__("px4_sensors")
        self._topics = px4 = Px4Topics()
        self._sensor_clock, self._integrator = SensorClock(), ImuIntegrator()
        folder = state_folder()
        self._keeper = OriginKeeper(StateFile(folder / f"origin-{vehicle_name(self.get_namespace())}.json"))
        self._origin: MapOrigin | None = None  # as published
        self._gps_stamp, self._height = 0, SmoothHeight()
        self._pad = Pad(self.parameters, was_confirmed_at_launch())
        self._pad_fixes = self.create_publisher(DiagnosticArray, "sensor/state", RELIABLE)
        if self._pad.place:
            self.create_service(Trigger, "pad/confirm", self._on_confirm)
        if self.parameters.map_file:
            self.listen(NavSatFix, "map/place", self._on_placed)
        self._status: tuple[float, LandedState] | None = None  # of the last `imu/status`
        self._imu = self.create_publisher(Imu, "imu/mean", RELIABLE)
        self._changes = self.create_publisher(Vector3Stamped, "imu/velocity_change", RELIABLE)
        self._statuses = self.create_publisher(DiagnosticArray, "imu/status", RELIABLE)
        self._heights = self.create_publisher(Float64, "height", RELIABLE)
        self._origins = self.create_publisher(NavSatFix, "origin", LATCHED)
        self._offsets = self.create_publisher(Float64, "clock_offset", LATCHED)
        as_signal = self.parameters.signal_source == "agc" and not self.parameters.receiver_port
        self._signal = self.create_publisher(Vector3Stamped, "signal_strength" if as_signal else "gps/agc", RELIABLE)
        for warning in self.parameters.warnings:
            self.get_logger().warning(warning)
        self._local_position = self.poller(px4.type("vehicle_local_position"), px4.name("vehicle_local_position"))
        self._attitudes = self.poller(px4.type("vehicle_attitude"), px4.name("vehicle_attitude"), depth=IMU_DEPTH)
        self._attitude: Any = None
        # A simulated clock may tick too seldom for a timer.
        wake = self._on_burst if self.is_simulated else None
        self._imu_samples = self.poller(px4.type("sensor_combined"), px4.name("sensor_combined"), IMU_DEPTH, wake)
        self._batch_timer = None if wake else self.every(STEP_S, self._on_batch)
        self._sensors = ["sensor_combined", "vehicle_attitude"]
        if self.parameters.gps_source == "px4":
            self._connect_gps()
        self._landed, self._armed = False, True
        for topic, callback in (("vehicle_land_detected", self._on_land_detected), ("vehicle_status", self._on_status)):
            self.listen(px4.type(topic), px4.name(topic), callback, best_effort(1))
        self.diagnose(self._health_now)

    def _connect_gps(self) -> None:
        self._sensors.append(topic := "vehicle_gps_position")
        self._navsat = self.create_publisher(NavSatFix, "gps/navsat", RELIABLE)
        self._velocities = self.create_publisher(TwistWithCovarianceStamped, "gps/velocity", RELIABLE)
        self._receiver = self.create_publisher(DiagnosticArray, "gps/receiver", RELIABLE)
        self.listen(self._topics.type(topic), self._topics.name(topic), self._on_gps, best_effort(), is_frequent=True)

    def _on_land_detected(self, message: Any) -> None:
        self._landed = message.landed
        self._integrator.landed_state = landed_state_of(self._landed, self._armed)

    def _on_status(self, message: Any) -> None:
        self._armed = message.arming_state == ARMED
        self._integrator.landed_state = landed_state_of(self._landed, self._armed)

    def _on_confirm(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self._pad.confirm(self._integrator.landed_state)
        response.success, response.message = not refusal, refusal or "the vehicle is taken to stand on the pad"
        self.get_logger().warning(f"asked to confirm the pad: {response.message}")
        return response

    def _on_placed(self, message: NavSatFix) -> None:
        """The camera has placed the vehicle on the map, with neither a fix nor a pad."""
        self._keeper.origin = self._keeper.origin or wire.map_origin(message)

    def _take_imu(self, most: int = IMU_DEPTH) -> None:
        for message in islice(iter(self._imu_samples, None), most):
            self._on_imu(message)

    def _on_batch(self) -> None:
        """Samples are read once in each step, just after it has ended."""
        self._take_imu()
        assert self._batch_timer
        self._batch_timer.timer_period_ns = round(1e9 * (self._integrator.step_left_s + IMU_MARGIN_S))
        self._batch_timer.reset()

    def _on_burst(self, first: Any) -> None:
        self._on_imu(first)
        self._take_imu(IMU_BURST)

    def _on_imu(self, message: Any) -> None:
        stamp_s, offset_s = message.timestamp * 1e-6, self._sensor_clock.offset_s
        if (time_s := self._sensor_clock.advance(stamp_s, self.now_s())) is None:
            return
        if self._sensor_clock.offset_s != offset_s:
            self._offsets.publish(Float64(data=self._sensor_clock.offset_s))
            self._integrator.mark_gap(time_s)  # a step of the stamps can hide a gap
        # Attitudes are taken in step with the samples, so that a backlog of either does not pair them wrongly.
        while attitude := self._attitude or self._attitudes():
            early = 0 < attitude.timestamp * 1e-6 - stamp_s - 0.004 < 0.5
            self._attitude = attitude if early else None
            if early:
                break
            reset = (attitude.quat_reset_counter, attitude.delta_q_reset)
            if (attitude_s := self._sensor_clock.convert(attitude.timestamp * 1e-6)) is not None:
                self._integrator.add_attitude(attitude_s, attitude.q, *reset)
        self._integrator.set_calibration((message.accel_calibration_count, message.gyro_calibration_count))
        sample = (message.gyro_rad, message.accelerometer_m_s2, message.accelerometer_clipping > 0)
        for step in self._integrator.add_sample(time_s, *sample):
            self._publish_step(step)

    def _publish_step(self, step: ImuStep) -> None:
        """The message that wakes the estimator goes last."""
        self._follow_local_position()
        if pad_fix := self._pad.follow(step.time_s, step.landed_state):
            self._keeper.origin = self._pad.place
            self._pad_fixes.publish(wire.record_message(step.time_s, pad_fix))
        self._publish_origin()
        unchanged = (
            self._status and step.time_s - self._status[0] < STATUS_PERIOD_S and step.landed_state is self._status[1]
        )
        if step.reset_rad or step.imu_changed or not unchanged:
            self._status = step.time_s, step.landed_state
            self._statuses.publish(sensor_messages.imu_status_message(step))
        self._changes.publish(sensor_messages.velocity_change_message(step))
        self._imu.publish(sensor_messages.imu_message(step))

    def _on_gps(self, message: Any) -> None:
        def field(name: str) -> Any:
            return getattr(message, name, None)

        stale = 0 <= self._gps_stamp - message.timestamp < 1_000_000
        time_s = self._sensor_clock.convert(message.timestamp * 1e-6)
        if stale or time_s is None:
            return
        self._gps_stamp, coordinates = message.timestamp, coordinates_deg(field)
        if coordinates and not self._pad.is_in_use:
            self._keeper.follow_fix(*coordinates, self._integrator.landed_state)
        if (origin := self._publish_origin()) is None:
            return
        fix = to_fix(time_s, field, origin, self.parameters.gps_gives_variance)
        height_m, height_accuracy_m, climb_mps = vertical(field)
        self._receiver.publish(sensor_messages.receiver_message(fix))
        if fix.velocity_mps is not None:
            self._velocities.publish(sensor_messages.gps_velocity_message(fix, fix.velocity_mps, climb_mps))
        self._navsat.publish(sensor_messages.navsat_message(fix, coordinates, height_m, height_accuracy_m))
        if coordinates:
            self._integrator.to_map = origin.convergence(coordinates[1])
        if sample := signal_of(fix.time_s, field, self.parameters.agc_counts_per_db):
            self._signal.publish(wire.signal_message(sample))

    def _follow_local_position(self) -> None:
        if (local := self._local_position()) is None:
            return
        if local.z_valid and math.isfinite(local.z):
            self._heights.publish(Float64(data=self._height.follow(local)))
        self._keeper.follow_px4(local)

    def _publish_origin(self) -> MapOrigin | None:
        if (origin := self._keeper.origin) and origin != self._origin:
            self._origin = origin
            self._origins.publish(wire.origin_message(self.now_s(), origin))
        return origin

    def _health_now(self) -> Health:
        ages_s = {name: self.age_s(name) for name in map(self._topics.name, self._sensors)}
        if silent := {name: age_s for name, age_s in ages_s.items() if age_s > SILENT_S}:
            return ERROR, silence(silent)
        if self._origin is None:
            return WARN, f"waiting for an origin on {self._topics.name('vehicle_local_position')}"
        return OK, "receiving"


def main() -> int:
    return run(Px4Sensors)


if __name__ == "__main__":
    raise SystemExit(main())
