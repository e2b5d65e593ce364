"""A simulated vehicle that speaks PX4's topics, among simulated spoofers. It owns /clock."""

import math
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistWithCovarianceStamped
from pydantic import Field
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64, String

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, PX4_OUTPUT, RELIABLE, best_effort, run
from gps_resilience.nodes.simulation import ScenarioSettings, SimulatorNode
from gps_resilience.parameters import Number
from gps_resilience.px4.offboard import OFFBOARD
from gps_resilience.px4.topics import INPUTS, OUTPUTS, Px4Topics
from gps_resilience.records import STEP_S, GpsFix, ImuStep, SignalSample
from gps_resilience.sim.attack import Attack
from gps_resilience.sim.autopilot import POSITION_MODE, Autopilot
from gps_resilience.sim.link_faults import LinkFaults
from gps_resilience.sim.vehicles import RawImu
from gps_resilience.sim.world import World

IMU_RATE_HZ = 100
GLITCH = Attack(offset=(0, 10))
BOOT_S = 10.0  # PX4's stamps are not the simulation's time


class Settings(ScenarioSettings):
    speed: Number = Field(1.0, gt=0, le=100, description="At most this many times real time.")


class EmbeddedVehicle(SimulatorNode):
    def __init__(self) -> None:
        super().__init__("embedded_vehicle")
        settings, px4 = self.load(Settings), Px4Topics()
        px4.require_control()
        self._px4, self._speed = px4, settings.speed
        self._world = World(settings.load(), settings.seed, IMU_RATE_HZ)
        self._autopilot, self._faults = Autopilot(), LinkFaults()
        self._outputs = {
            topic: self.create_publisher(px4.type(topic), px4.name(topic), PX4_OUTPUT) for topic in OUTPUTS
        }
        self._clock_topic = self.create_publisher(Clock, "/clock", 1)
        self._velocities = self.create_publisher(TwistWithCovarianceStamped, "velocity", RELIABLE)
        self._status: dict[str, Any] = {}
        self._step_wall_s = self._heartbeat_s = self._glitch_until_s = -math.inf
        for topic in INPUTS:
            self.listen(px4.type(topic), px4.name(topic), partial(self._on_input, topic), best_effort())
        self.listen(String, "sim/fault", self._on_fault)
        self._estimated_s = self._offset_s = math.nan
        self.listen(DiagnosticArray, "estimate/state", lambda m: setattr(self, "_estimated_s", wire.stamp_s(m)))
        self.listen(Float64, "clock_offset", lambda message: setattr(self, "_offset_s", message.data), LATCHED)
        self.every(min(STEP_S / settings.speed / 4, 0.01), self._pace)

    def _on_input(self, topic: str, message: Any) -> None:
        time_s = self._world.time_s
        if self._faults.is_on(time_s, "drop", topic):
            return
        if topic == "offboard_control_mode":
            self._autopilot.on_heartbeat(time_s, message)
            self._heartbeat_s = time_s
        elif topic == "trajectory_setpoint":
            self._autopilot.on_setpoint(message)
        elif acknowledgement := self._autopilot.on_command(time_s, message):
            self._publish("vehicle_command_ack", time_s, acknowledgement)

    def _on_fault(self, message: String) -> None:
        kind, *details = message.data.split()
        if kind in ("pilot_takes_over", "pilot_selects_offboard"):
            self._autopilot.choice = POSITION_MODE if kind == "pilot_takes_over" else OFFBOARD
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
        answered = self._heartbeat_s >= self._world.time_s and behind_s < STEP_S - 1e-4
        period_s = STEP_S / (self._speed if answered else min(self._speed, 1.0))
        if (waited_s := time.monotonic() - self._step_wall_s) >= period_s:
            self._step_wall_s = self._step_wall_s + period_s if waited_s < 1.25 * period_s else time.monotonic()
            self._step()

    def _step(self) -> None:
        world, autopilot = self._world, self._autopilot
        measurements = world.advance(autopilot.control(world.time_s, world.vehicle.velocity_mps))
        self._clock_topic.publish(Clock(clock=wire.header(world.time_s).stamp))
        self.truths.publish(wire.record_message(world.time_s, world.truth()))
        self._publish("vehicle_local_position", world.time_s, autopilot.local_position())
        if (status := autopilot.status()) != self._status or round(world.time_s / STEP_S) % 5 == 0:
            self._status = status
            self._publish("vehicle_status", world.time_s, status)
        for sample in measurements:
            if isinstance(sample, RawImu):
                self._publish("vehicle_attitude", sample.time_s, autopilot.attitude(sample))
                imu = {"gyro_rad": list(sample.gyro_radps), "accelerometer_m_s2": list(sample.force_mps2)}
                self._publish("sensor_combined", sample.time_s, imu)
            elif isinstance(sample, GpsFix):
                fix = GLITCH.apply(sample, 0.0) if sample.time_s <= self._glitch_until_s else sample
                self._publish("vehicle_gps_position", fix.time_s, autopilot.gps(fix))
            elif isinstance(sample, SignalSample):
                for sent in self._faults.pass_on(
                    sample.time_s, "signal_strength", {"power": sample.power, "stamp_us": round(sample.time_s * 1e6)}
                ):
                    self.signals.publish(wire.signal_message(SignalSample(sent["stamp_us"] * 1e-6, sent["power"])))
            else:
                self._velocities.publish(
                    wire.imu_message(ImuStep(sample.time_s, sample.velocity_mps, sample.variance_m2ps2))
                )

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
