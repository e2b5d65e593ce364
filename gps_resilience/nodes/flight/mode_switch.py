"""The mode switch: the only node that publishes to PX4. Heartbeat and setpoint leave from one call, or not at all."""

import cmath
import math
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, PoseStamped
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Float64, String

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, best_effort, run
from gps_resilience.nodes.flight import views
from gps_resilience.nodes.flight.mission_view import MissionView
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4.authority.protection import AUX_CONTROL
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.fusion import make_guard
from gps_resilience.px4.link.ground_link import GroundLink
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.status import Failsafes, Status
from gps_resilience.px4.topics import Px4Topics, silence
from gps_resilience.px4.watchdog import STALL_S, Watchdog
from gps_resilience.records import STEP_S, Estimate, Mode, Plan, Zone

HELPER_TIMEOUT_S = 2.5
RESTORE_TIMEOUT_S = 2.0
READING_PERIOD_S = 0.004
LEVELS = {Mode.RELEASED: ERROR, Mode.DESCEND: ERROR, Mode.MISSION: OK, Mode.ARRIVED: OK, Mode.GUARD: OK}
MONITORING = Decision(Mode.MONITOR, "detecting only; no setpoint or command is sent to PX4")


class ModeSwitch(FlightNode):
    def __init__(self) -> None:
        super().__init__("mode_switch")
        px4, settings = Px4Topics(), self.parameters
        self._px4, self._supervisor = px4, Supervisor(settings)
        self._modes, self._helm = self._supervisor.modes, self._supervisor.helm
        self._estimate: Estimate | None = None
        self._origin: MapOrigin | None = None
        self._mode, self._cause, self._refusal = Mode.STANDBY, "starting", ""
        self._goal_m: complex | None = None
        self._watchdog = Watchdog()
        self._stopping = False
        self._mode_topic = self.create_publisher(String, "mode", LATCHED)
        self._goal_topic = self.create_publisher(PoseStamped, "goal/active", LATCHED)
        self._baro_topic = self.create_publisher(Float64, "baro_height", RELIABLE)
        self._sensor_topic, self._flow_s = self.create_publisher(DiagnosticArray, "sensor/state", RELIABLE), 0.0
        self._mission_view = MissionView(self)
        self._ground = GroundLink(settings, Link(settings.mavlink_url)) if settings.mavlink_url else None
        stored = self._ground.parameters if self._ground else None
        self._fusion = make_guard(settings, px4, self._helm.commands, stored, self.get_namespace())
        self._reading = self.every(READING_PERIOD_S, self._ground.poll, wall=True) if self._ground else None
        self.diagnose(self._health_now)
        if settings.control or self._ground:
            self.listen_for(Estimate, "estimate/state", self._on_estimate, depth=1)
            self.listen(DiagnosticArray, "zones/state", self._on_zones)
            self._listen_to_px4("vehicle_status", self._on_status)
            self.every(STEP_S, self._watch)
        if settings.control:
            self._connect_controls()
        else:
            self._announce(MONITORING.mode, MONITORING.cause)

    def _connect_controls(self) -> None:
        px4 = self._px4
        px4.require_control()
        self._to_px4 = {
            topic: self.create_publisher(px4.type(topic), px4.name(topic), best_effort(5)) for topic in px4.inputs
        }
        self._commands = self.create_publisher(AccelStamped, "command", RELIABLE)
        self._local_position = self.poller(px4.type("vehicle_local_position"), px4.name("vehicle_local_position"))
        self._listen_to_px4("vehicle_command_ack", self._on_ack)
        self._listen_to_px4("failsafe_flags", self._on_failsafes)
        if self.parameters.guard and px4.has("position_setpoint_triplet"):
            self._listen_to_px4("position_setpoint_triplet", self._on_triplet)
        if not self.parameters.guard:
            self.listen(PoseStamped, "goal", self._on_goal, warns_of_qos=True)
        self.listen(DiagnosticArray, "plan/state", self._on_plan)
        self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        self.listen(Float64, "clock_offset", self._on_clock_offset, LATCHED)
        self.every(STALL_S / 4, lambda: self._watchdog.awake(time.monotonic()), wall=True)

    def _listen_to_px4(self, topic: str, callback: Callable[[Any], None]) -> None:
        self.listen(self._px4.type(topic), self._px4.name(topic), callback, best_effort())

    def _on_failsafes(self, message: Any) -> None:
        self._supervisor.failsafes = Failsafes.of(message)

    def _on_triplet(self, message: Any) -> None:
        if self._supervisor.itinerary and not self._helm.engaged:
            self._supervisor.itinerary.set_target(message.current)

    def _on_clock_offset(self, message: Float64) -> None:
        self._watchdog.clock_offset_s = message.data

    def _on_origin(self, message: NavSatFix) -> None:
        origin = wire.map_origin(message)
        if self._origin is None:
            self._origin = origin
            self._supervisor.set_origin(origin)
            self._load_waypoints(origin)
        elif origin != self._origin:
            self._refusal = "the origin of map has changed; restart the nodes"

    def _load_waypoints(self, origin: MapOrigin) -> None:
        in_map, on_earth = _pairs(self.parameters.waypoints_m), _pairs(self.parameters.waypoints_deg)
        if any(origin.distance_m(*place) > MAX_DISTANCE_M for place in on_earth):
            self._refusal = f"a waypoint is over {MAX_DISTANCE_M / 1000:g} km away; are latitude and longitude swapped?"
        elif self._modes.goal_m is None and not self.parameters.guard:
            self._set_waypoints([complex(*place) for place in in_map] + [origin.to_map(*place) for place in on_earth])

    def _on_goal(self, message: PoseStamped) -> None:
        goal_m = wire.planar(message.pose.position)
        if message.header.frame_id not in ("", wire.FRAME) or not abs(goal_m) <= MAX_DISTANCE_M:
            raise ValueError(f"a goal must be in the frame {wire.FRAME!r}, within {MAX_DISTANCE_M:g} m of its origin")
        self._set_waypoints([goal_m])

    def _set_waypoints(self, waypoints_m: list[complex]) -> None:
        self._modes.set_waypoints(waypoints_m)
        self._mission_view.show_path([self._estimate.position_m if self._estimate else 0j, *waypoints_m])

    def _on_zones(self, message: DiagnosticArray) -> None:
        self._modes.zones = wire.records(Zone, message)

    def _on_status(self, message: Any) -> None:
        before, status = self._helm.status, Status.of(message)
        self._helm.set_status(self.now_s(), status)
        if status != before:
            self._tick()

    def _on_ack(self, message: Any) -> None:
        self._helm.commands.acknowledge(message.command, message.result, message.target_component)

    def _on_estimate(self, estimate: Estimate) -> None:
        usable = cmath.isfinite(estimate.position_m + estimate.velocity_mps + estimate.time_s)
        older = self._estimate is not None and estimate.time_s < self._estimate.time_s
        if usable and (not older or self._watchdog.fault(self.now_s())):
            self._estimate, plan = estimate, self._modes.plan
            self._watchdog.heard(self.now_s(), estimate.time_s)
            # While plans are flowing, the one for this estimate is a moment away and sets the pace.
            if not (estimate.alarm and plan and 0 < estimate.time_s - plan.time_s < 1.5 * STEP_S):
                self._tick()

    def _on_plan(self, message: DiagnosticArray) -> None:
        for plan in wire.records(Plan, message):
            self._modes.plan = plan
            self._tick()

    def _watch(self) -> None:
        if self._watchdog.idle_s(self.now_s()) > 1.5 * STEP_S:
            self._tick()

    def _why_not_fly(self) -> str:
        if self._stopping or self._refusal:
            return self._refusal or "shutting down"
        if (fault := self._watchdog.fault(self.now_s())) or self._origin is None:
            return fault or "no origin"
        # A flight under way can do without these two, but none should begin without them.
        under_way = self._helm.engaged or (self.parameters.guard and self._helm.status and self._helm.status.armed)
        silent = [] if under_way else self._silent_helpers()
        return f"{silent[0]} is silent" if silent else ""

    def _silent_helpers(self) -> list[str]:
        return [topic for topic in ("plan/state", "zones/state") if self.age_s(topic) > HELPER_TIMEOUT_S]

    def _tick(self) -> None:
        now_s = self.now_s()
        stalled = self._watchdog.tick(now_s, time.monotonic())  # one heartbeat now could undo PX4's failsafe
        decision = self._control(now_s, stalled) if self.parameters.control else MONITORING
        self._announce(decision.mode, decision.cause)
        # MAVLink comes last, so that it never delays a setpoint.
        if self._ground:
            self._ground.update(time.monotonic(), self._supervisor, self._estimate, decision)
            if (height_m := self._ground.take_baro_m()) is not None:
                self._supervisor.altitude.add_baro(now_s, height_m)
                self._baro_topic.publish(Float64(data=height_m))
            self._pass_on_flow(self._ground)
            if (sky := self._ground.take_sky()) and not self.parameters.receiver_port:
                self._sensor_topic.publish(wire.record_message(now_s, sky))
            self._mission_view.follow(self._supervisor.itinerary, self.parameters.guard)
            if self._reading and self._reading.is_canceled() == self._ground.is_reading:
                self._reading.reset() if self._ground.is_reading else self._reading.cancel()
        if self._fusion and (status := self._helm.status):
            self._fusion.update(
                time.monotonic(), status.system_id, self._supervisor.protection.cut and not self._stopping
            )

    def _pass_on_flow(self, ground: GroundLink) -> None:
        """Once for each estimate, whose time it takes."""
        before_s, self._flow_s = self._flow_s, self._estimate.time_s if self._estimate else math.nan
        if self._flow_s != before_s and (sample := ground.take_flow(self._estimate)):
            self._sensor_topic.publish(wire.record_message(sample.time_s, sample))

    def _control(self, now_s: float, stalled: bool) -> Decision:
        if local := self._local_position():
            self._supervisor.set_local_position(local)
            self._watchdog.compare(now_s, local.timestamp * 1e-6)
        fault = "this node was stalled" if stalled and self._helm.engaged else self._why_not_fly()
        decision = self._supervisor.tick(now_s, self._estimate, fault)
        for topic, fields in decision.messages:
            if self._watchdog.awake(time.monotonic()):  # a stall may have come in the middle of this tick
                self._send(topic, fields)
        if decision.command and self._estimate and self._commands.get_subscription_count():
            wanted = AccelStamped(header=wire.header(self._estimate.time_s))
            wire.set_planar(wanted.accel.linear, decision.command.acceleration_mps2)
            self._commands.publish(wanted)
        for _, text in decision.news:
            self.get_logger().warning(text)
        return decision

    def _send(self, topic: str, fields: dict[str, Any]) -> None:
        # The stamp stays 0, which PX4 replaces with its own time: no two clocks have to agree.
        if topic in self._to_px4:
            self._to_px4[topic].publish(self._px4.type(topic)(**fields))

    def _announce(self, mode: Mode, cause: str) -> None:
        if (mode, cause) != (self._mode, self._cause):
            if mode is not self._mode or mode is Mode.STANDBY:
                self.get_logger().info(f"{mode.value}: {cause}")
            self._mode, self._cause = mode, cause
            self._mode_topic.publish(wire.mode_message(mode, cause))
        if (goal_m := self._modes.goal_m) is not None and goal_m != self._goal_m:
            self._goal_m = goal_m
            self._goal_topic.publish(views.pose(self.now_s(), goal_m))

    def _health_now(self) -> Health:
        text = f"{self._mode.value}: {self._cause}"
        if self._mode is Mode.MONITOR:
            return OK, text
        if self.age_s(status := self._px4.name("vehicle_status")) > HELPER_TIMEOUT_S:
            return ERROR, silence({status: self.age_s(status)})
        silent = ", ".join(f"{topic} is silent" for topic in self._silent_helpers())
        if problem := (self._fusion and self._fusion.problem) or silent:
            return ERROR, f"{text} ({problem})"
        if self.parameters.guard and not (self._ground and self._ground.has_plan):
            return (
                WARN,
                f"{text} (without an answer on mavlink_url: only the next item is known; no fence, warnings or cut)",
            )
        if self.parameters.protects_ekf2 and not self._supervisor.protection.takes_position:
            return WARN, f"{text} ({AUX_CONTROL} is off or missing: PX4's own modes will follow a spoofer)"
        return LEVELS.get(self._mode, WARN), text

    def finish(self, spin: Callable[[], None]) -> None:
        self._stopping, give_up_s = True, time.monotonic() + RESTORE_TIMEOUT_S
        while self._fusion and self._fusion.owes_restore and time.monotonic() < give_up_s:
            self._tick()
            spin()
        if self._fusion:
            self._fusion.close()


def _pairs(values: list[float]) -> list[tuple[float, float]]:
    return list(zip(values[::2], values[1::2]))


def main() -> int:
    return run(ModeSwitch)


if __name__ == "__main__":
    raise SystemExit(main())
