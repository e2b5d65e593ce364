"""The mode switch without ROS. The node and the simulator both drive this one object."""

import cmath
import math
from typing import Any, NamedTuple

from gps_resilience.control.modes import UNFIT_IMU, ModeLogic
from gps_resilience.errors import UserError
from gps_resilience.parameters import MAX_DISTANCE_M, Parameters
from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.authority.drill import DrillRunner
from gps_resilience.px4.authority.fix_check import FixCheck
from gps_resilience.px4.authority.fusion import Fixes, Fusion
from gps_resilience.px4.authority.preflight import SpeedCheck
from gps_resilience.px4.authority.session import FlightSession
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.gps_switch import PARAMETER, CommandSwitch, GpsSwitch, ParameterSwitch, journalled_setting
from gps_resilience.px4.link.ground_link import GroundLink
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.monitor_link import MonitorLink, setup_report, tick_report
from gps_resilience.px4.link.safety_monitor import DRILL_TEXTS, TEXTS
from gps_resilience.px4.link.status_text import WARNING
from gps_resilience.px4.watchdog import Watchdog
from gps_resilience.records import BaroSample, DrillOrder, Estimate, FixDoubt, FlowSample, GimbalSample, Mode, Sky
from gps_resilience.storage.state_file import Storage

SETUP_PERIOD_S = 5.0


class Ports(NamedTuple):
    link: Link | None
    monitor: MonitorLink | None
    journal: Storage
    session: Storage
    landing: Storage
    has_fusion_command: bool = False  # PX4 is 1.18
    is_pad_confirmed: bool = False  # at the launch


Forwarded = BaroSample | FlowSample | Sky | GimbalSample | FixDoubt | DrillOrder  # to the other nodes


class ModeSwitch:
    def __init__(self, parameters: Parameters, ports: Ports) -> None:
        self._parameters, self._ports, commands = parameters, ports, CommandQueue()
        self.ground = GroundLink(parameters, ports.link) if ports.link else None
        self.supervisor = Supervisor(parameters, commands, self._make_switch(commands), ports.session)
        self.drill = DrillRunner(parameters, self.supervisor, ports.link)
        self.watchdog, self._speed_check = Watchdog(), SpeedCheck(parameters)
        self._fix_check = FixCheck(ports.landing)
        self._awaits_pad = bool(parameters.takeoff_position) and not ports.is_pad_confirmed
        self.estimate: Estimate | None = None
        self.refusal = ""  # why it will not fly again in this run
        self._set_up_s, self._set_up_for = -math.inf, Fusion.ON

    def _make_switch(self, commands: CommandQueue) -> GpsSwitch | None:
        """The GPS switch. It is made even with protection off, if an earlier run may have left GPS cut."""
        settings, journal = self._parameters, self._ports.journal
        is_owed, mend = journal.text is not None, f"or check {PARAMETER} yourself and delete the journal"
        if is_owed and journalled_setting(journal.text) is None:
            raise UserError(f"the journal of GPS fusion is damaged: check {PARAMETER} yourself, and delete it")
        if not (is_owed or (settings.protects_ekf2 and (self.ground or settings.cut_gps_fusion))):
            return None
        if self._ports.has_fusion_command and not settings.control:
            raise UserError(f"an earlier run left GPS cut from EKF2: start with control on to restore it, {mend}")
        if self._ports.has_fusion_command:
            return CommandSwitch(journal, commands)
        if self.ground:
            return ParameterSwitch(journal, self.ground.parameters)
        if is_owed:
            raise UserError(f"an earlier run left GPS cut from EKF2: give mavlink_url to restore it, {mend}")
        raise UserError("cut_gps_fusion needs mavlink_url before PX4 1.18")

    @property
    def modes(self) -> ModeLogic:
        return self.supervisor.session.modes

    @property
    def owes_restore(self) -> bool:
        return self.supervisor.protection.state is not Fusion.ON

    def set_origin(self, origin: MapOrigin) -> None:
        if origin == self.supervisor.origin:
            return
        if self.supervisor.origin is not None:
            if self.supervisor.now.phase is not Phase.PARKED:
                self.refusal = "the origin of map has changed; restart the nodes"
                return
            self.supervisor.sessions.session, self.refusal = FlightSession(self._parameters), ""
        self.supervisor.set_origin(origin)
        in_map, on_earth = _pairs(self._parameters.waypoints_m), _pairs(self._parameters.waypoints_deg)
        if any(origin.distance_m(*place) > MAX_DISTANCE_M for place in on_earth):
            self.refusal = f"a waypoint is over {MAX_DISTANCE_M / 1000:g} km away; are latitude and longitude swapped?"
        elif self.modes.goal_m is None and not self._parameters.guard:
            self.modes.set_waypoints(
                [complex(*place) for place in in_map] + [origin.to_map(*each) for each in on_earth]
            )

    def receive(self, now_s: float, topic: str, message: Any) -> None:
        self.supervisor.receive(now_s, topic, message)

    def take_estimate(self, now_s: float, estimate: Estimate) -> bool:
        """Returns whether the estimate is usable."""
        usable = cmath.isfinite(estimate.position_m + estimate.velocity_mps + estimate.time_s)
        usable &= self.drill.is_flying or not estimate.is_drilled
        older = self.estimate is not None and estimate.time_s < self.estimate.time_s
        if usable := usable and (not older or bool(self.watchdog.fault(now_s))):
            self.estimate = estimate
            self.watchdog.heard(now_s, estimate.time_s)
        return usable

    def start_drill(self, now_s: float) -> str:
        """Returns why it is refused, if it is."""
        return self.drill.start(now_s, self._usable_estimate(now_s))

    def _usable_estimate(self, now_s: float) -> Estimate | None:
        return None if self.refusal or self.watchdog.fault(now_s) else self.estimate

    def decide(self, now_s: float, wall_s: float, unready: str = "") -> Decision:
        """`unready` is a fault that prevents a flight from starting, but does not end one that is under way."""
        verdict = self._ports.monitor.take_verdict() if self._ports.monitor else ""
        if verdict in DRILL_TEXTS:
            self.drill.end(now_s, verdict, is_said=True)
        elif verdict:
            self.supervisor.session.stopped = TEXTS[verdict].replace("Guard stopped", "stopped by the safety monitor")
        self.drill.watch(now_s, None if unready and self.drill.is_flying else self._usable_estimate(now_s))
        if self.estimate and self.estimate.is_drilled and not self.drill.is_flying:
            self.estimate = None  # the real one follows
        decision = self._check_fix(self._supervise(now_s, wall_s, unready))
        self.drill.follow(now_s, decision)
        return decision

    def _supervise(self, now_s: float, wall_s: float, unready: str) -> Decision:
        supervisor = self.supervisor
        stalled = self.watchdog.tick(now_s, wall_s)  # one heartbeat now could undo PX4's failsafe
        if not self._parameters.control:
            supervisor.now = supervisor.vehicle.update(now_s, math.nan, False)
            supervisor.protection.update(now_s, supervisor.now, Fixes.TRUSTED, is_healthy=False, we_fly=False)
            return Decision(Mode.MONITOR, "detecting only; no setpoint or command is sent to PX4")
        is_armed = supervisor.session.armed_us is not None
        under_way = supervisor.actions.setpoints or (self._parameters.guard and is_armed)
        faults = (
            "this node was stalled" * (stalled and under_way),
            self.refusal,
            self.watchdog.fault(now_s),
            "no origin" * (supervisor.origin is None),
            # EKF2 has every IMU sample, so PX4 then does better by itself.
            UNFIT_IMU * bool(self.estimate and self.estimate.imu_unfit and self._parameters.guard),
            unready * (not under_way),
        )
        decision = supervisor.tick(now_s, self.estimate, next(filter(None, faults), ""))
        if self._parameters.guard and supervisor.now.phase is Phase.PARKED and supervisor.itinerary and self.estimate:
            warning = self._speed_check.warning(now_s, supervisor.itinerary, self.estimate)
            decision.status_texts += [(WARNING, warning)] * bool(warning)
        return decision

    def _check_fix(self, decision: Decision) -> Decision:
        supervisor, estimate = self.supervisor, self.estimate
        self._awaits_pad &= not (estimate and estimate.on_pad)
        decision.pad_doubt = "the pad is not confirmed" * (self._awaits_pad and supervisor.now.phase is Phase.PARKED)
        if estimate is None or supervisor.origin is None or supervisor.now.phase is Phase.UNKNOWN:
            return decision
        plan = supervisor.itinerary.plan if supervisor.itinerary and self.ground and self.ground.has_plan else None
        if supervisor.now.phase is not Phase.PARKED:
            self._fix_check.fly(estimate, supervisor.origin)
        elif estimate.on_pad:
            decision.pad_doubt = self._fix_check.pad_doubt(estimate, supervisor.origin, plan, supervisor.ekf2_m)
        else:
            decision.fix_doubt = self._fix_check.doubt(estimate, supervisor.origin, plan)
        return decision

    def follow_up(self, now_s: float, decision: Decision) -> list[Forwarded]:
        """Does what may wait until the setpoints have gone out: the safety monitor, the disk and MAVLink."""
        supervisor, ground = self.supervisor, self.ground
        self._report(now_s, decision)
        if ground:
            ground.update(now_s, supervisor, self.estimate, decision)
        supervisor.protection.apply_switch(now_s)
        if supervisor.origin and not self.drill.is_flying:
            supervisor.sessions.save(now_s, supervisor.origin)
        forwarded: list[Forwarded] = ground.take_samples(now_s, self.estimate) if ground else []
        for sample in forwarded:
            if isinstance(sample, BaroSample):
                supervisor.session.altitude.add_baro(now_s, sample.height_m)
        if decision.fix_doubt and self.estimate:
            forwarded.append(FixDoubt(self.estimate.time_s))
        return [*forwarded, decision.drill] if decision.drill else forwarded

    def _report(self, now_s: float, decision: Decision) -> None:
        (link, monitor, *_), protection = self._ports, self.supervisor.protection
        if monitor is None:
            return
        if abs(now_s - self._set_up_s) > SETUP_PERIOD_S or protection.state is not self._set_up_for:
            self._set_up_s, self._set_up_for = now_s, protection.state
            restoring = protection.switch.restoring_message(link) if protection.switch and link else None
            monitor.send(setup_report(self._parameters, link, restoring))
        report = tick_report(now_s, self.supervisor.vehicle, decision.messages, self.owes_restore)
        monitor.send({**report, "on_pad": protection.on_pad, "drill": self.drill.report()})

    def shut_down(self) -> None:
        """From here on it only gives PX4 its GPS back."""
        self.refusal = "shutting down"
        self.supervisor.protection.end_cut()

    def close(self) -> None:
        """Deletes the journal if GPS is confirmed on, and flushes the files."""
        if not self.owes_restore:
            self._ports.journal.write(None)
        self._ports.journal.flush()
        self._ports.session.flush()
        self._ports.landing.flush()


def _pairs(values: list[float]) -> list[tuple[float, float]]:
    return list(zip(values[::2], values[1::2]))
