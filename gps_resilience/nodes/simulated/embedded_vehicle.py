"""A simulated vehicle that speaks PX4's topics, among simulated spoofers. It owns /clock."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from pydantic import Field
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Empty, Float64, String

from gps_resilience.nodes import pictures, wire
from gps_resilience.nodes.base import LATCHED, PX4_OUTPUT, RELIABLE, best_effort, run
from gps_resilience.nodes.simulated.base import ScenarioSettings, SimulatorNode
from gps_resilience.parameters import Number
from gps_resilience.px4.status import HOLD, MISSION, OFFBOARD, POSITION
from gps_resilience.px4.topics import OPTIONAL, OUTPUTS, Px4Topics
from gps_resilience.records import STEP_S, GpsFix, SignalSample, VelocityFix
from gps_resilience.sim.embedded.autopilot import Autopilot, attitude_fields, gps_fields
from gps_resilience.sim.embedded.link_faults import LinkFaults
from gps_resilience.sim.embedded.mavlink_port import Loopback
from gps_resilience.sim.embedded.vehicle import Report, SimulatedVehicle
from gps_resilience.sim.physics.attack import Attack, Capture
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import World
from gps_resilience.vision.views import Picture

IMU_RATE_HZ = 100
GLITCH = Attack(offset=(0, 10))
PILOT = {
    "pilot_takes_over": POSITION,
    "pilot_selects_offboard": OFFBOARD,
    "pilot_selects_mission": MISSION,
    "pilot_selects_hold": HOLD,
}
CAMERA_SPEED = 2.0  # nothing says when the camera node has kept up
BOOT_S = 10.0  # PX4's stamps are not the simulation's time


class Settings(ScenarioSettings):
    speed: Number = Field(1.0, gt=0, le=100, description="At most this many times real time.")
    mavlink_port: int = Field(0, ge=0, lt=2**16, description="On loopback; 0 for none.")
    camera: bool = Field(False, description="It has one, whatever the scenario says.")
    awaits_recorder: bool = Field(False, description="No flight begins before the recorder can score it.")


class EmbeddedVehicle(SimulatorNode):
    def __init__(self) -> None:
        super().__init__("embedded_vehicle")
        settings, px4 = self.load(Settings), Px4Topics()
        px4.require_control()
        scenario = settings.load()
        scenario = scenario.model_copy(update={"camera": scenario.camera or settings.camera})
        self._px4, self._speed = px4, min(settings.speed, CAMERA_SPEED) if scenario.camera else settings.speed
        self._world = World(scenario, settings.seed, IMU_RATE_HZ, pictures=True)
        self._autopilot, self._faults = Autopilot(self._world, scenario.flight_plan(), scenario.px4), LinkFaults()
        self._vehicle = SimulatedVehicle(scenario, self._world, settings.seed, self._autopilot)
        self._loopback = Loopback(settings.mavlink_port) if settings.mavlink_port else None
        self._texts = self.create_publisher(String, "sim/ground_station", RELIABLE)
        topics = [*OUTPUTS, *filter(px4.has, OPTIONAL)]
        self._outputs = {topic: self.create_publisher(px4.type(topic), px4.name(topic), PX4_OUTPUT) for topic in topics}
        self._mode = ""
        self.listen(String, "mode", lambda message: setattr(self, "_mode", message.data), LATCHED)
        self._awaits_recorder = settings.awaits_recorder
        self.listen(Empty, "sim/recorder_ready", lambda _: setattr(self, "_awaits_recorder", False), LATCHED)
        self._clock_topic = self.create_publisher(Clock, "/clock", 1)
        self._velocities = self.create_publisher(TwistWithCovarianceStamped, "velocity", RELIABLE)
        if scenario.camera:
            self._pictures = (
                self.create_publisher(Image, pictures.IMAGE_TOPIC, 2),
                self.create_publisher(CameraInfo, pictures.INFO_TOPIC, 2),
            )
        self._step_wall_s = self._heartbeat_s = self._glitch_until_s = -math.inf
        for topic in px4.inputs:
            self.listen(px4.type(topic), px4.name(topic), partial(self._on_input, topic), best_effort())
        self.listen(String, "sim/fault", self._on_fault)
        self._estimated_s = self._offset_s = math.nan
        self.listen(DiagnosticArray, "estimate/state", lambda m: setattr(self, "_estimated_s", wire.stamp_s(m)))
        self.listen(Float64, "clock_offset", lambda message: setattr(self, "_offset_s", message.data), LATCHED)
        self.every(min(STEP_S / settings.speed / 4, 0.01), self._pace)

    def _on_input(self, topic: str, message: Any) -> None:
        time_s = self._world.time_s
        if not self._faults.is_on(time_s, "drop", topic):
            self._vehicle.dds_in.send((topic, message))
            self._heartbeat_s = time_s if topic == "offboard_control_mode" else self._heartbeat_s

    def _on_fault(self, message: String) -> None:
        kind, *details = message.data.split()
        if kind in PILOT:
            self._autopilot.intended_mode = PILOT[kind]
        elif kind == "ekf2_reset":
            self._autopilot.reset_estimator()
        elif kind == "glitch":
            self._glitch_until_s = self._world.time_s + float(details[0])
        elif kind == "stamp_step":
            self._faults.stamp_offset_s += float(details[0])
        else:
            self._faults.start(self._world.time_s, kind, details[0], float(details[1]))

    def _pace(self) -> None:
        """Runs fast only while the nodes keep up: a step that they have not answered lasts its real time."""
        # A heartbeat alone may answer an earlier step, and the nodes would fall ever further behind.
        behind_s = self._stamp_s(self._world.time_s) + self._offset_s - self._estimated_s
        watching = self._mode.startswith("guard: watching") and self._autopilot.armed
        answered = (watching or self._heartbeat_s >= self._world.time_s) and behind_s < STEP_S - 1e-4
        period_s = STEP_S / (self._speed if answered else min(self._speed, 1.0))
        if (waited_s := time.monotonic() - self._step_wall_s) >= period_s:
            self._step_wall_s = self._step_wall_s + period_s if waited_s < 1.25 * period_s else time.monotonic()
            self._step()

    def _step(self) -> None:
        world, vehicle = self._world, self._vehicle
        self._serve_links()
        arrivals = vehicle.step()
        if self._loopback:
            for frame in vehicle.mavlink_out.receive():
                self._loopback.send(frame)
        else:
            vehicle.mavlink_out.receive()
        self._clock_topic.publish(Clock(clock=wire.header(world.time_s).stamp))
        self.truths.publish(wire.record_message(world.time_s, self._autopilot.truth()))
        for sample in arrivals:
            if isinstance(sample, Report):
                self._publish_report(sample)
            elif isinstance(sample, RawImu):
                self._publish("vehicle_attitude", sample.time_s, attitude_fields(sample))
                imu = {"gyro_rad": list(sample.gyro_radps), "accelerometer_m_s2": list(sample.force_mps2)}
                self._publish("sensor_combined", sample.time_s, imu)
            elif isinstance(sample, GpsFix):
                fix = Capture(GLITCH, 0.0).apply(sample, 0.0) if sample.time_s <= self._glitch_until_s else sample
                self._publish("vehicle_gps_position", fix.time_s, gps_fields(fix))
            elif isinstance(sample, SignalSample):
                fields = {"power": sample.power, "stamp_us": round(sample.time_s * 1e6)}
                for sent in self._faults.pass_on(sample.time_s, "signal_strength", fields):
                    self.signals.publish(
                        wire.signal_message(replace(sample, power=sent["power"]), sent["stamp_us"] * 1e-6)
                    )
            elif isinstance(sample, Picture):
                for publisher, message in zip(self._pictures, pictures.picture_messages(sample)):
                    publisher.publish(message)
            elif isinstance(sample, VelocityFix):
                self._velocities.publish(wire.velocity_message(sample))

    def _publish_report(self, report: Report) -> None:
        topic, fields = report.topic, report.fields
        if topic == "vehicle_status" and self._awaits_recorder:
            return  # the mode switch then stays in standby; DDS discovery can take seconds
        if topic in self._outputs:
            nested = topic == "position_setpoint_triplet"
            fields = {"current": type(self._px4.type(topic)().current)(**fields)} if nested else fields
            self._publish(topic, report.time_s, fields)

    def _serve_links(self) -> None:
        vehicle = self._vehicle
        for frame in self._loopback.receive() if self._loopback else ():
            vehicle.mavlink_in.send(frame)
        for text in vehicle.serve():
            self.get_logger().info(f"ground station: {text}")
            self._texts.publish(String(data=text))
        if vehicle.port.plan_was_read and self._mode.startswith("guard: watching"):
            self._autopilot.start_mission()

    def _stamp_s(self, time_s: float) -> float:
        return time_s + BOOT_S + self._faults.stamp_offset_s

    def _publish(self, topic: str, time_s: float, fields: dict[str, Any]) -> None:
        stamp_us = round(self._stamp_s(time_s) * 1e6)
        for sent in self._faults.pass_on(time_s, topic, {**fields, "timestamp": stamp_us}):
            self._outputs[topic].publish(self._px4.type(topic)(**sent))


def main() -> int:
    return run(EmbeddedVehicle)


if __name__ == "__main__":
    raise SystemExit(main())
