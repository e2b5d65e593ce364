"""The mode switch without ROS. The node and the simulator both drive this."""

import cmath
import math
from pathlib import Path
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.fusion import FusionGuard, ParameterSwitch
from gps_resilience.px4.link.ground_link import GroundLink
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.status import Failsafes, Status
from gps_resilience.px4.watchdog import Watchdog
from gps_resilience.records import Estimate, FlowSample, Mode, Sky


class ModeSwitch:
    def __init__(self, parameters: Parameters, link: Link, journal: Path) -> None:
        self._parameters, self._supervisor, self._watchdog = parameters, Supervisor(parameters), Watchdog()
        self.modes, self._ground = self._supervisor.modes, GroundLink(parameters, link)
        self._fusion = FusionGuard(ParameterSwitch(self._ground.parameters), journal)
        self._estimate: Estimate | None = None
        self._flow_s = math.nan

    def set_origin(self, origin: MapOrigin) -> None:
        self._supervisor.set_origin(origin)
        places_m = self._parameters.waypoints_m
        self.modes.set_waypoints([complex(*place) for place in zip(places_m[::2], places_m[1::2])])

    def receive(self, now_s: float, topic: str, message: Any) -> None:
        supervisor = self._supervisor
        if topic == "vehicle_status":
            supervisor.helm.set_status(now_s, Status.of(message))
        elif topic == "failsafe_flags":
            supervisor.failsafes = Failsafes.of(message)
        elif topic == "vehicle_local_position":
            supervisor.set_local_position(message)
        elif topic == "vehicle_command_ack":
            supervisor.helm.commands.acknowledge(message.command, message.result, message.target_component)
        elif topic == "position_setpoint_triplet" and supervisor.itinerary and not supervisor.helm.engaged:
            supervisor.itinerary.set_target(message.current)

    def take_estimate(self, now_s: float, estimate: Estimate) -> None:
        if cmath.isfinite(estimate.position_m + estimate.velocity_mps + estimate.time_s):
            self._estimate = estimate
            self._watchdog.heard(now_s, estimate.time_s)

    def decide(self, now_s: float, wall_s: float) -> Decision:
        stalled = self._watchdog.tick(now_s, wall_s) and self._supervisor.helm.engaged
        if not self._parameters.control:
            return Decision(Mode.MONITOR, "detecting only")
        return self._supervisor.tick(now_s, self._estimate, "stalled" if stalled else self._watchdog.fault(now_s))

    def follow_up(self, now_s: float, decision: Decision) -> tuple[float | None, FlowSample | None, Sky | None]:
        ground, supervisor = self._ground, self._supervisor
        ground.update(now_s, supervisor, self._estimate, decision)
        if (height_m := ground.take_baro_m()) is not None:
            supervisor.altitude.add_baro(now_s, height_m)
        if status := supervisor.helm.status:
            self._fusion.update(now_s, status.system_id, supervisor.protection.cut)
        before_s, self._flow_s = self._flow_s, self._estimate.time_s if self._estimate else math.nan
        return height_m, ground.take_flow(self._estimate) if self._flow_s != before_s else None, ground.take_sky()
