"""The simulated vehicle as its companion sees it: PX4's topics and MAVLink port, behind links that can fail.

`simulate` and the embedded vehicle's node both fly this.
"""

from typing import Any, NamedTuple

import numpy as np

from gps_resilience.px4.status import HOLD, LAND, MISSION, POSITION, RETURN
from gps_resilience.records import BaroSample, FlowSample, GpsFix
from gps_resilience.sim.embedded.autopilot import Autopilot, Fields
from gps_resilience.sim.embedded.channel import Channel
from gps_resilience.sim.embedded.mavlink_port import MavlinkPort
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import Sensed, World
from gps_resilience.sim.scenario import Scenario

MODES = {"mission": MISSION, "hold": HOLD, "return": RETURN, "land": LAND, "position": POSITION}
STATUS_STEPS, ANNOUNCING_STEPS = 5, 10


class Report(NamedTuple):
    """A message on one of PX4's topics of state."""

    topic: str
    time_s: float
    fields: Fields


class SimulatedVehicle:
    def __init__(self, scenario: Scenario, world: World, seed: int, autopilot: Autopilot) -> None:
        self.world, self.autopilot = world, autopilot
        links, rng = scenario.links, np.random.default_rng([seed, 9])
        self._dds_out: Channel[Report | RawImu | GpsFix] = Channel(links, rng)
        self.dds_in: Channel[tuple[str, Any]] = Channel(links, rng)  # each topic and message
        self.mavlink_out: Channel[bytes] = Channel(links, rng)
        self.mavlink_in: Channel[bytes] = Channel(links, rng)
        self.port = MavlinkPort(autopilot, self.mavlink_out.send)
        self._states: dict[str, Fields] = {}
        self._steps = 0

    def serve(self) -> list[str]:
        """Takes in what the companion has sent. Returns the texts that reached the ground station."""
        autopilot = self.autopilot
        for topic, message in self.dds_in.receive():
            if topic == "trajectory_setpoint":
                autopilot.on_setpoint(message)
            elif topic == "offboard_control_mode":
                autopilot.on_heartbeat(message)
            elif topic == "aux_global_position":
                autopilot.on_position(message)
            elif answer := autopilot.on_command(message):
                self._dds_out.send(Report("vehicle_command_ack", self.world.time_s, answer))
        return self.port.serve(self.mavlink_in.receive())

    def step(self) -> list[Report | Sensed]:
        """One STEP_S. Returns what DDS brings, and the companion's own sensors. The IMU's last sample comes last."""
        measurements = self.world.advance(*self.autopilot.control())
        self._apply_mishaps()
        self._report_state()
        self.port.announce(self._steps % ANNOUNCING_STEPS == 0)
        self._steps += 1
        own: list[Report | Sensed] = []
        for sample in measurements:
            if isinstance(sample, RawImu):
                self.autopilot.take_imu(sample)
                self._dds_out.send(sample)
            elif isinstance(sample, GpsFix):
                self.autopilot.estimate.take_fix(sample)
                self._dds_out.send(sample)
            elif isinstance(sample, BaroSample):
                self.port.send_baro(sample.height_m)
            elif isinstance(sample, FlowSample):
                self.autopilot.estimate.take_flow()
                self.port.send_flow(sample)
            else:
                own.append(sample)
        return [*own, *self._dds_out.receive()]

    def _apply_mishaps(self) -> None:
        mishaps, autopilot, now_s = self.world.mishaps, self.autopilot, self.world.time_s
        for mishap in mishaps.begun:
            if mishap.kind == "select":
                autopilot.select(MODES[mishap.mode])
            elif mishap.kind == "go_to":
                autopilot.go_to(complex(*mishap.position))
        autopilot.has_ground_link = not mishaps.current("ground_link_lost")
        no_dds, no_mavlink = (bool(mishaps.current(kind, "power_cut")) for kind in ("dds_lost", "mavlink_lost"))
        for dds, mavlink in ((self._dds_out, self.mavlink_out), (self.dds_in, self.mavlink_in)):
            dds.update(now_s, no_dds)
            mavlink.update(now_s, no_mavlink)

    def _report_state(self) -> None:
        """As in PX4, each is sent when it changes, and twice a second."""
        autopilot, now_s = self.autopilot, self.world.time_s
        self._dds_out.send(Report("vehicle_local_position", now_s, autopilot.local_position()))
        for topic, fields in (
            ("vehicle_land_detected", autopilot.land_detected()),
            ("failsafe_flags", autopilot.failsafe_flags()),
            ("position_setpoint_triplet", autopilot.position_setpoint()),
            ("vehicle_status", autopilot.status()),
        ):
            if fields != self._states.get(topic) or self._steps % STATUS_STEPS == 0:
                self._states[topic] = fields
                self._dds_out.send(Report(topic, now_s, fields))
