"""The mode switch: the only node that publishes to PX4. Heartbeat and setpoint leave from one call, or not at all."""

import cmath
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, PoseStamped
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Float64, String

from gps_resilience.control.modes import ModeLogic
from gps_resilience.nodes import views, wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, best_effort, run
from gps_resilience.nodes.watchdog import STALL_S, Watchdog
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.fusion import make_guard
from gps_resilience.px4.offboard import HEARTBEAT, Offboard, Status
from gps_resilience.px4.topics import INPUTS, SILENCE_ADVICE, Px4Topics
from gps_resilience.records import STEP_S, Estimate, Mode, Plan, Zone

HELPER_TIMEOUT_S = 2.5
RESTORE_TIMEOUT_S = 2.0
LEVELS = {Mode.RELEASED: ERROR, Mode.DESCEND: ERROR, Mode.MISSION: OK, Mode.ARRIVED: OK}


class ModeSwitch(FlightNode):
    def __init__(self) -> None:
        super().__init__("mode_switch")
        px4, settings = Px4Topics(), self.parameters
        self._px4, self._modes, self._offboard = px4, ModeLogic(settings), Offboard(settings)
        self._estimate: Estimate | None = None
        self._origin: MapOrigin | None = None
        self._mode, self._cause, self._refusal = Mode.STANDBY, "starting", ""
        self._goal_m: complex | None = None
        self._watchdog = Watchdog()
        self._stopping = False
        self._mode_topic = self.create_publisher(String, "mode", LATCHED)
        self._goal_topic = self.create_publisher(PoseStamped, "goal/active", LATCHED)
        self._guard = make_guard(settings, px4, self._offboard.commands, self.get_namespace())
        self.diagnose(self._health_now)
        if not settings.control:
            self._announce(Mode.MONITOR, "detecting only; nothing is sent to PX4")
            return

        px4.require_control()
        self._to_px4 = {
            topic: self.create_publisher(px4.type(topic), px4.name(topic), best_effort(5)) for topic in INPUTS
        }
        self._commands = self.create_publisher(AccelStamped, "command", RELIABLE)
        self._local_position = self.poller(px4.type("vehicle_local_position"), px4.name("vehicle_local_position"))
        for topic, callback in (("vehicle_status", self._on_status), ("vehicle_command_ack", self._on_ack)):
            self.listen(px4.type(topic), px4.name(topic), callback, best_effort())
        self.listen_for(Estimate, "estimate/state", self._on_estimate, depth=1)
        self.listen(DiagnosticArray, "plan/state", self._on_plan)
        self.listen(DiagnosticArray, "zones/state", self._on_zones)
        self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        self.listen(PoseStamped, "goal", self._on_goal)
        self.listen(Float64, "clock_offset", self._on_clock_offset, LATCHED)
        self.every(STEP_S, self._watch)
        self.every(STALL_S / 4, lambda: self._watchdog.awake(time.monotonic()), wall=True)

    def _on_clock_offset(self, message: Float64) -> None:
        self._watchdog.clock_offset_s = message.data

    def _on_origin(self, message: NavSatFix) -> None:
        origin = MapOrigin(message.latitude, message.longitude, message.altitude)
        if self._origin is None:
            self._origin, metres, degrees = origin, self.parameters.waypoints_m, self.parameters.waypoints_deg
            waypoints_m = [*map(complex, metres[::2], metres[1::2]), *map(origin.to_map, degrees[::2], degrees[1::2])]
            if any(distance_m > MAX_DISTANCE_M for distance_m in map(origin.distance_m, degrees[::2], degrees[1::2])):
                self._refusal = (
                    f"a waypoint is over {MAX_DISTANCE_M / 1000:g} km away; are latitude and longitude swapped?"
                )
            elif self._modes.goal_m is None:
                self._modes.set_waypoints(waypoints_m)
        elif origin != self._origin:
            self._refusal = "the origin of map has changed; restart the nodes"

    def _on_goal(self, message: PoseStamped) -> None:
        goal_m = wire.planar(message.pose.position)
        if message.header.frame_id not in ("", wire.FRAME) or not abs(goal_m) <= MAX_DISTANCE_M:
            raise ValueError(f"a goal must be in the frame {wire.FRAME!r}, within {MAX_DISTANCE_M:g} m of its origin")
        self._modes.set_waypoints([goal_m])

    def _on_zones(self, message: DiagnosticArray) -> None:
        self._modes.zones = wire.records(Zone, message)

    def _on_status(self, message: Any) -> None:
        before, status = self._offboard.status, Status.of(message)
        self._offboard.set_status(self.now_s(), status)
        if status != before:
            self._tick()

    def _on_ack(self, message: Any) -> None:
        self._offboard.commands.acknowledge(message.command, message.result)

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
        silent = [] if self._offboard.engaged else self._silent_helpers()
        return f"{silent[0]} is silent" if silent else ""

    def _silent_helpers(self) -> list[str]:
        return [topic for topic in ("plan/state", "zones/state") if self.age_s(topic) > HELPER_TIMEOUT_S]

    def _tick(self) -> None:
        offboard, estimate, now_s = self._offboard, self._estimate, self.now_s()
        stalled = self._watchdog.tick(now_s, time.monotonic())  # one heartbeat now could undo PX4's failsafe
        if local := self._local_position():
            offboard.altitude.update(local)
            self._watchdog.compare(now_s, local.timestamp * 1e-6)
        fault = "this node was stalled" if stalled and offboard.engaged else self._why_not_fly()
        offboard.update(now_s, fault, gps_trusted=estimate is not None and estimate.alarm is None)
        mode, cause = offboard.mode, offboard.cause
        if not offboard.engaged or offboard.on_ground:
            self._modes.restart()
        if offboard.engaged and estimate:
            command = self._modes.step(estimate, offboard.climbing)
            mode, cause = command.mode, command.cause
            self._send("trajectory_setpoint", offboard.setpoint(command, estimate.yaw_offset_rad))
            wanted = AccelStamped(header=wire.header(estimate.time_s))
            wire.set_planar(wanted.accel.linear, command.acceleration_mps2)
            self._commands.publish(wanted)
        if offboard.heartbeat:
            self._send("offboard_control_mode", HEARTBEAT)
        system_id = offboard.status.system_id if offboard.status else 0
        if self._guard and offboard.status:
            cut = self.parameters.cut_gps_fusion and offboard.engaged and bool(estimate and estimate.alarm)
            self._guard.update(time.monotonic(), system_id, cut)
        for fields in offboard.commands.due(now_s, system_id):
            self._send("vehicle_command", fields)
        self._announce(mode, cause)

    def _send(self, topic: str, fields: dict[str, Any]) -> None:
        # The stamp stays 0, which PX4 replaces with its own time: no two clocks have to agree.
        self._to_px4[topic].publish(self._px4.type(topic)(**fields))

    def _announce(self, mode: Mode, cause: str) -> None:
        if (mode, cause) != (self._mode, self._cause):
            if mode is not self._mode or mode is Mode.STANDBY:
                self.get_logger().info(f"{mode.value}: {cause}")
            self._mode, self._cause = mode, cause
            self._mode_topic.publish(String(data=f"{mode.value}: {cause}"))
        if (goal_m := self._modes.goal_m) is not None and goal_m != self._goal_m:
            self._goal_m = goal_m
            self._goal_topic.publish(views.pose(self.now_s(), goal_m))

    def _health_now(self) -> Health:
        text = f"{self._mode.value}: {self._cause}"
        if self._mode is Mode.MONITOR:
            return OK, text
        if self.age_s(status := self._px4.name("vehicle_status")) > HELPER_TIMEOUT_S:
            return ERROR, f"nothing on {status}: {SILENCE_ADVICE}"
        silent = ", ".join(f"{topic} is silent" for topic in self._silent_helpers())
        if problem := (self._guard and self._guard.problem) or silent:
            return ERROR, f"{text} ({problem})"
        return LEVELS.get(self._mode, WARN), text

    def finish(self, spin: Callable[[], None]) -> None:
        self._stopping, give_up_s = True, time.monotonic() + RESTORE_TIMEOUT_S
        while self._guard and self._guard.owes_restore and time.monotonic() < give_up_s:
            self._tick()
            spin()


def main() -> int:
    return run(ModeSwitch)


if __name__ == "__main__":
    raise SystemExit(main())
