"""The mode switch: the only node that publishes to PX4. Heartbeat and setpoint leave from one call, or not at all."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, PoseStamped
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger

from gps_resilience.errors import UserError
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, best_effort, run
from gps_resilience.nodes.flight import views
from gps_resilience.nodes.flight.mission_view import MissionView
from gps_resilience.parameters import MAX_DISTANCE_M
from gps_resilience.px4.authority.fusion import Fusion
from gps_resilience.px4.authority.protection import AUX_CONTROL
from gps_resilience.px4.authority.supervisor import Decision
from gps_resilience.px4.link.gps_switch import journal_path
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.monitor_link import MonitorProcess
from gps_resilience.px4.mode_switch import ModeSwitch, Ports
from gps_resilience.px4.sensors.pad import was_confirmed_at_launch
from gps_resilience.px4.status import Status
from gps_resilience.px4.topics import Px4Topics, silence
from gps_resilience.px4.watchdog import STALL_S
from gps_resilience.records import STEP_S, BaroSample, Estimate, GimbalSample, Mode, Plan, Sky, Zone
from gps_resilience.storage.state_file import StateFile
from gps_resilience.storage.user_files import state_folder, vehicle_name

HELPER_TIMEOUT_S = 2.5
RESTORE_TIMEOUT_S = 2.0
READING_PERIOD_S, IDLE_S = 0.004, 1.5 * STEP_S
LEVELS = {Mode.RELEASED: ERROR, Mode.DESCEND: ERROR, Mode.MISSION: OK, Mode.ARRIVED: OK, Mode.GUARD: OK}


class ModeSwitchNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("mode_switch")
        self._px4, settings = Px4Topics(), self.parameters
        self._switch, self._monitor = self._build()
        self._mode, self._cause, self._fix_doubt = Mode.STANDBY, "starting", ""
        self._goal_m: complex | None = None
        self._mode_topic = self.create_publisher(String, "mode", LATCHED)
        self._goal_topic = self.create_publisher(PoseStamped, "goal/active", LATCHED)
        self._baro_topic = self.create_publisher(Float64, "baro_height", RELIABLE)
        self._sensor_topic = self.create_publisher(DiagnosticArray, "sensor/state", RELIABLE)
        self._gimbal_topic = self.create_publisher(DiagnosticArray, "gimbal/state", RELIABLE)
        self._mission_view, ground = MissionView(self), self._switch.ground
        self._reading = self.every(READING_PERIOD_S, ground.poll, wall=True) if ground else None
        self._local_position: Callable[[], Any] = lambda: None
        self._idle_timers: list[Any] = []  # each tick restarts them, so they wake the node only if no estimate does
        self.diagnose(self._health_now)
        if may_drill := settings.drill != "none":
            self.create_service(Trigger, "drill/start", self._on_drill_start)
            self.create_service(Trigger, "drill/stop", self._on_drill_stop)
        if settings.control or ground or may_drill:
            self.listen_for(Estimate, "estimate/state", self._on_estimate, depth=1)
            self.listen(DiagnosticArray, "zones/state", self._on_zones)
            self._listen_to_px4("vehicle_status", self._on_status)
            self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
            self._idle_timers.append(self.every(IDLE_S, self._tick))
        if settings.control:
            self._connect_controls()
        else:
            self._tick()

    def _build(self) -> tuple[ModeSwitch, MonitorProcess | None]:
        settings, namespace = self.parameters, self.get_namespace()
        if settings.control:
            self._px4.require_control()
        folder = state_folder(create=settings.protects_ekf2)
        session, landing = (
            StateFile(folder / f"{kind}-{vehicle_name(namespace)}.json") for kind in ("session", "landing")
        )
        files = StateFile(journal_path(namespace)), session, landing
        link = Link(settings.mavlink_url) if settings.mavlink_url else None
        monitor = MonitorProcess() if settings.control else None
        ports = Ports(link, monitor, *files, self._px4.has_fusion_command, was_confirmed_at_launch())
        try:
            return ModeSwitch(settings, ports), monitor
        except UserError as error:
            raise UserError(f"{error}" + f" ({journal_path(namespace)})" * (files[0].text is not None)) from None

    def _connect_controls(self) -> None:
        px4, watchdog = self._px4, self._switch.watchdog
        self._to_px4 = {
            topic: self.create_publisher(px4.type(topic), px4.name(topic), best_effort(5)) for topic in px4.inputs
        }
        self._commands = self.create_publisher(AccelStamped, "command", RELIABLE)
        self._local_position = self.poller(px4.type("vehicle_local_position"), px4.name("vehicle_local_position"))
        topics = ["vehicle_command_ack", "failsafe_flags", "vehicle_land_detected"]
        for topic in topics + ["position_setpoint_triplet"] * px4.has("position_setpoint_triplet"):
            self._listen_to_px4(topic, partial(self._receive, topic))
        if not self.parameters.guard:
            self.listen(PoseStamped, "goal", self._on_goal, warns_of_qos=True)
        self.listen(DiagnosticArray, "plan/state", self._on_plan, is_frequent=True)
        self.listen(Float64, "clock_offset", lambda offset: setattr(watchdog, "clock_offset_s", offset.data), LATCHED)
        self._idle_timers.append(self.every(STALL_S / 4, lambda: watchdog.awake(time.monotonic()), wall=True))

    def _listen_to_px4(self, topic: str, callback: Callable[[Any], None]) -> None:
        self.listen(self._px4.type(topic), self._px4.name(topic), callback, best_effort(), is_frequent=True)

    def _receive(self, topic: str, message: Any) -> None:
        self._switch.receive(self.now_s(), topic, message)

    def _on_status(self, message: Any) -> None:
        self._receive("vehicle_status", message)
        if Status.of(message) != self._switch.supervisor.now.status:
            self._tick()

    def _on_origin(self, message: NavSatFix) -> None:
        self._switch.set_origin(wire.map_origin(message))
        if self.parameters.control and not self.parameters.guard:
            self._show_waypoints()

    def _on_goal(self, message: PoseStamped) -> None:
        goal_m = wire.planar(message.pose.position)
        if message.header.frame_id not in ("", wire.FRAME) or not abs(goal_m) <= MAX_DISTANCE_M:
            raise ValueError(f"a goal must be in the frame {wire.FRAME!r}, within {MAX_DISTANCE_M:g} m of its origin")
        self._switch.modes.set_waypoints([goal_m])
        self._show_waypoints()

    def _on_drill_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self._switch.start_drill(self.now_s())
        response.success, response.message = not refusal, f"no drill: {refusal}" if refusal else "the drill has begun"
        return response

    def _on_drill_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, "no drill is running now"
        self._switch.drill.end(self.now_s(), "asked")
        self._tick()
        return response

    def _show_waypoints(self) -> None:
        estimate = self._switch.estimate
        self._mission_view.show_path([estimate.position_m if estimate else 0j, *self._switch.modes.mission.waypoints_m])

    def _on_zones(self, message: DiagnosticArray) -> None:
        self._switch.modes.zones = wire.records(Zone, message)

    def _on_estimate(self, estimate: Estimate) -> None:
        plan = self._switch.modes.plan
        # While plans are flowing, the one for this estimate is a moment away and sets the pace.
        awaits_plan = estimate.alarm and plan and 0 < estimate.time_s - plan.time_s < 1.5 * STEP_S
        if self._switch.take_estimate(self.now_s(), estimate) and not awaits_plan:
            self._tick()

    def _on_plan(self, message: DiagnosticArray) -> None:
        for plan in wire.records(Plan, message):
            self._switch.modes.plan = plan
            self._tick()

    def _missing_helper(self) -> str:
        silent = (
            f"{topic} is silent" for topic in ("plan/state", "zones/state") if self.age_s(topic) > HELPER_TIMEOUT_S
        )
        return next(silent, "the safety monitor has ended" * bool(self._monitor and not self._monitor.is_running))

    def _tick(self) -> None:
        now_s, switch = self.now_s(), self._switch
        for timer in self._idle_timers:
            timer.reset()
        if local := self._local_position():
            switch.receive(now_s, "vehicle_local_position", local)
            switch.watchdog.compare(now_s, local.timestamp * 1e-6)
        decision = switch.decide(now_s, time.monotonic(), self._missing_helper())
        self._send(decision)
        self._announce(decision.mode, decision.cause)
        self._fix_doubt = decision.fix_doubt or decision.pad_doubt
        for sample in switch.follow_up(now_s, decision):
            if isinstance(sample, BaroSample):
                self._baro_topic.publish(Float64(data=sample.height_m))
            elif not (isinstance(sample, Sky) and self.parameters.receiver_port):
                topic = self._gimbal_topic if isinstance(sample, GimbalSample) else self._sensor_topic
                topic.publish(wire.record_message(now_s, sample))
        if switch.ground and self._reading:
            self._mission_view.follow(switch.supervisor.itinerary, self.parameters.guard)
            if switch.supervisor.origin is None:
                self._mission_view.show_start(switch.ground.mission_start)
            if self._reading.is_canceled() == switch.ground.is_reading:
                self._reading.reset() if switch.ground.is_reading else self._reading.cancel()

    def _send(self, decision: Decision) -> None:
        switch = self._switch
        for topic, fields in decision.messages:
            # A stall may have come in the middle of this tick. The stamp stays 0, which PX4 replaces with its own time.
            if topic in self._to_px4 and switch.watchdog.awake(time.monotonic()):
                self._to_px4[topic].publish(self._px4.type(topic)(**fields))
        if decision.command and switch.estimate and self._commands.get_subscription_count():
            wanted = AccelStamped(header=wire.header(switch.estimate.time_s))
            wire.set_planar(wanted.accel.linear, decision.command.acceleration_mps2)
            self._commands.publish(wanted)
        for _, text in decision.status_texts:
            self.get_logger().warning(text)

    def _announce(self, mode: Mode, cause: str) -> None:
        if (mode, cause) != (self._mode, self._cause):
            if mode is not self._mode or mode is Mode.STANDBY:
                self.get_logger().info(f"{mode.value}: {cause}")
            self._mode, self._cause = mode, cause
            self._mode_topic.publish(wire.mode_message(mode, cause))
        if (goal_m := self._switch.modes.goal_m) is not None and goal_m != self._goal_m:
            self._goal_m = goal_m
            self._goal_topic.publish(views.pose(self.now_s(), goal_m))

    def _health_now(self) -> Health:
        text, ground, protection = (
            f"{self._mode.value}: {self._cause}",
            self._switch.ground,
            self._switch.supervisor.protection,
        )
        if self._fix_doubt:
            return ERROR, f"{text} (do not take off: {self._fix_doubt})"
        unconfirmed = protection.actions.notice * (protection.state is Fusion.FAILED)
        if self._mode is Mode.MONITOR:
            return (ERROR, f"{text} ({unconfirmed})") if unconfirmed else (OK, text)
        if self.age_s(status := self._px4.name("vehicle_status")) > HELPER_TIMEOUT_S:
            return ERROR, silence({status: self.age_s(status)})
        if (
            problem := unconfirmed
            or (protection.switch and protection.switch.journal.problem)
            or self._missing_helper()
        ):
            return ERROR, text if problem in text else f"{text} ({problem})"
        if self.parameters.guard and not (ground and ground.has_plan):
            return WARN, f"{text} (no answer on mavlink_url: only the next item is known; no fence, warnings or cut)"
        if self.parameters.protects_ekf2 and not protection.takes_position:
            return WARN, f"{text} ({AUX_CONTROL} is off or missing: PX4's own modes will follow a spoofer)"
        return LEVELS.get(self._mode, WARN), text

    def finish(self, spin: Callable[[], None]) -> None:
        self._switch.shut_down()
        give_up_s = time.monotonic() + RESTORE_TIMEOUT_S
        while self._switch.owes_restore and time.monotonic() < give_up_s:
            self._tick()
            spin()
        self._switch.close()
        if self._monitor:
            self._monitor.close()


def main() -> int:
    return run(ModeSwitchNode)


if __name__ == "__main__":
    raise SystemExit(main())
