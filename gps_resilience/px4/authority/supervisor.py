"""One step of who flies: it gathers the inputs of the arbiter and of GPS fusion, and carries out their actions."""

import math
from dataclasses import dataclass, field
from typing import Any

from gps_resilience.control.edge import onset_m
from gps_resilience.control.response import Response
from gps_resilience.control.router import leads_into
from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.parameters import Parameters
from gps_resilience.persistence import Persistence
from gps_resilience.px4.authority import arbiter, policy
from gps_resilience.px4.authority.announcer import Announcer
from gps_resilience.px4.authority.arbiter import Actions, Authority, Health, Need
from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.authority.fusion import Fixes
from gps_resilience.px4.authority.home import HomeSetter
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.authority.mode_requests import ModeRequests
from gps_resilience.px4.authority.protection import FixClassifier, Protection, may_be_a_glitch
from gps_resilience.px4.authority.session import FlightSession, SessionKeeper
from gps_resilience.px4.authority.setpoints import HEARTBEAT, Setpoints
from gps_resilience.px4.authority.startup import Startup
from gps_resilience.px4.authority.takeover import Takeover
from gps_resilience.px4.authority.vehicle import Phase, Vehicle, VehicleState
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.gps_switch import GpsSwitch
from gps_resilience.px4.status import GUARDED, HOLD, LAND, MISSION, RETURN
from gps_resilience.records import (
    PAD_M,
    STEP_S,
    Battery,
    Command,
    DrillOrder,
    Estimate,
    Mode,
    Reason,
    Sensor,
    SensorState,
)
from gps_resilience.storage.state_file import Storage

NOT_A_MULTICOPTER = "this vehicle is not a multicopter, and cannot be flown"
AGREEMENT_M, AGREEMENT_MPS, AGREEMENT_RAD, AGREEING_S = 3.0, 1.0, 0.26, 1.0
BRIDGING_S, RECOVERING_S = 0.8, 1.0  # the first is under COM_OF_LOSS_T
DELAYING_S = 15.0
SETTLING_S = 1.5  # after a change of mode, until we have heard which item PX4 flies to
# On the ground, an unaided EKF2 gives its position up after 5 s.
TIMEOUTS_S = {Authority.REQUESTING: 3.0, Authority.HANDING_BACK: 1.5, Authority.TOUCHDOWN: 7.0}


@dataclass
class Decision:
    mode: Mode
    cause: str
    command: Command | None = None
    messages: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # for PX4, by topic
    status_texts: list[tuple[int, str]] = field(default_factory=list)  # for the pilot, by severity
    fault: str = ""  # why the guard cannot fly
    fix_doubt: str = ""  # why a parked vehicle should not take off
    pad_doubt: str = ""  # likewise, though nothing speaks against our own position
    drill: DrillOrder | None = None  # for the estimator


class Supervisor:
    def __init__(
        self, parameters: Parameters, commands: CommandQueue, switch: GpsSwitch | None, saved: Storage
    ) -> None:
        self._parameters, self.commands = parameters, commands
        self.vehicle, self.sessions = Vehicle(), SessionKeeper(parameters, saved)
        self.protection, self._classifier = Protection(parameters, switch), FixClassifier(parameters.guard_grace_s)
        self._requests, self._startup = ModeRequests(commands), Startup(parameters, commands)
        self._setpoints, self._announcer = Setpoints(parameters), Announcer(parameters)
        self._home_setter = HomeSetter(commands)
        self.origin: MapOrigin | None = None
        self.itinerary: Itinerary | None = None
        self.now = VehicleState(Phase.UNKNOWN, None, None, None)
        self.actions = Actions()
        self._entered_s = self._fault_s = self._heartbeat_s = self._selected_s = -math.inf
        self._agreement, self._descends = Persistence(), False

    @property
    def session(self) -> FlightSession:
        return self.sessions.session

    def set_origin(self, origin: MapOrigin) -> None:
        self.origin, self.itinerary = origin, Itinerary(origin)

    def receive(self, now_s: float, topic: str, message: Any) -> None:
        if topic == "vehicle_command_ack":
            self.commands.acknowledge(message.command, message.result, message.target_component)
            return
        self.vehicle.receive(now_s, topic, message)
        if topic == "vehicle_local_position":
            self.session.altitude.update(message)
        elif topic == "position_setpoint_triplet" and self.itinerary:
            self.itinerary.set_target(message.current)

    def tick(self, now_s: float, estimate: Estimate | None, fault: str) -> Decision:
        """`fault` says why the estimate cannot be flown on, if it cannot."""
        now = self.now = self.vehicle.update(now_s, self.session.altitude.height_m, self._descends)
        if now.status and self.origin:
            self.sessions.follow(now.status, self.origin)
        session, fault = self.session, self._fault(fault)
        self._observe(now_s, None if fault else estimate)
        fixes = self._classifier.update(estimate, now.has_lost_position)
        we_fly, on_pad = session.state.authority.is_ours, estimate is not None and estimate.on_pad
        if estimate and estimate.is_drilled:  # PX4 keeps its GPS, and is not given our position
            self.protection.update(now_s, now, Fixes.TRUSTED, is_healthy=False, we_fly=we_fly)
        else:
            self.protection.update(now_s, now, fixes, not fault, we_fly, may_be_a_glitch(estimate), on_pad)
        if estimate and now.status and now.status.intended_mode != session.state.selected:
            self._selected_s = estimate.time_s
        self._arbitrate(now_s, self._inputs(now_s, None if fault else estimate, fixes), estimate)

        decision = Decision(Mode.STANDBY, "", fault=fault)
        decision.mode, decision.cause = self._mode_and_cause(now_s, fault, fixes)
        if self.actions.setpoints and estimate:
            self._fly(estimate, decision)
        self._descends = decision.mode is Mode.DESCEND
        if self.actions.heartbeat:
            self._heartbeat_s = now_s
            decision.messages.append(("offboard_control_mode", HEARTBEAT))
        self._requests.update(now_s, None if session.stopped else self.actions.request, now.status, session)
        if estimate and self.origin and self.itinerary and self.protection.is_feeding:
            places = self.origin, self.itinerary.take_off_m, session.altitude.home_m
            decision.status_texts += self._home_setter.update(now_s, now, estimate, *places)
        decision.messages += [("vehicle_command", each) for each in self.commands.due(now_s, now.status)]
        if estimate and self.origin and (fields := self.protection.position(now_s, estimate, self.origin, self.ekf2_m)):
            decision.messages.append(("aux_global_position", fields))
        decision.status_texts += self._announcer.update(
            now_s, now, session, self.actions, self.protection, estimate, fault
        )
        return decision

    def _fault(self, ours: str) -> str:
        if self.now.status is None:
            return "vehicle_status is silent"
        if not self.now.status.multicopter:
            return NOT_A_MULTICOPTER
        return self.session.stopped or ours or "vehicle_local_position gives no height" * (self.now.local is None)

    def _observe(self, now_s: float, estimate: Estimate | None) -> None:
        """Keeps the session up to date, whoever is flying."""
        session, now, itinerary = self.session, self.now, self.itinerary
        modes, altitude, authority = session.modes, session.altitude, session.state.authority
        in_alarm = estimate is not None and estimate.alarm is not None
        modes.battery = max(now.battery, Battery.LOW) if session.is_short_of_battery else now.battery
        session.ours_s += STEP_S * (authority is Authority.OFFBOARD)
        if now.local and now.phase in (Phase.PARKED, Phase.GROUNDED) and not (session.has_flown or authority.is_ours):
            altitude.stand(now.local)
        altitude.check(now_s, not in_alarm)
        session.has_flown |= now.phase is Phase.AIRBORNE
        session.had_alarm |= in_alarm and now.phase is Phase.AIRBORNE
        session.has_escaped |= in_alarm and authority is Authority.OFFBOARD
        if estimate:
            session.follow_anchor(estimate, itinerary.take_off_m if itinerary else None)
            modes.observe(estimate)
            altitude.follow_flow(estimate)
            self._check_battery(now_s, estimate)
        if now.status and authority in (Authority.PX4, Authority.OPERATOR, Authority.PILOT):
            session.px4_mode = policy.intended_mode(now.status, now, session.px4_mode)
        if itinerary and self.origin:
            modes.mission.fence, modes.mission.rally_points_m = itinerary.fence, itinerary.rally_points_m
            is_missing = (
                now.failsafes is not None and now.failsafes.mission_missing and session.px4_mode in (MISSION, HOLD)
            )
            session.follow_mission(now_s, is_missing and bool(itinerary.plan.mission) and itinerary.current is None)
            modes.mission.given_up = modes.mission.given_up or session.why_ours_to_end
            if itinerary.plan.home:
                is_believed = not (in_alarm or authority.is_ours) or self._is_at_the_pad(itinerary.plan.home, estimate)
                session.follow_home(itinerary.plan.home, self.origin, is_believed)
            if session.px4_home and now.local:
                altitude.count_from(now.local.ref_alt - session.px4_home.height_m)

    def _is_at_the_pad(self, home: MapOrigin, estimate: Estimate | None) -> bool:
        is_near = self.origin is not None and self.origin.distance_m(home.latitude_deg, home.longitude_deg) < PAD_M
        return is_near and estimate is not None and estimate.on_pad

    def _check_battery(self, now_s: float, estimate: Estimate) -> None:
        """Checks the battery after our detours, for which the mission was not planned."""
        session, home_m = self.session, self.session.modes.mission.trail.home_m
        if (
            self._parameters.guard
            and session.ours_s > DELAYING_S
            and home_m is not None
            and session.px4_mode == MISSION
        ):
            away_m, speed_mps = abs(home_m - estimate.position_m), self._parameters.cruise_speed_mps
            session.is_short_of_battery |= session.endurance.is_only_enough_for(now_s, away_m, speed_mps)

    @property
    def _must_turn_home(self) -> bool:
        """True once a flight, so that the operator can select Mission again."""
        return (
            self.session.is_short_of_battery and self.session.px4_mode == MISSION and not self.session.has_turned_home
        )

    def _inputs(self, now_s: float, estimate: Estimate | None, fixes: Fixes) -> arbiter.Inputs:
        now, status, authority = self.now, self.now.status, self.session.state.authority
        self._fault_s = self._fault_s if estimate else now_s
        if estimate is None or status is None:
            health = Health.FAULT
        elif now_s - self._fault_s > RECOVERING_S:
            health = Health.GOOD
        else:
            health = Health.BRIDGED if now_s - self._heartbeat_s < BRIDGING_S else Health.RECOVERING
        agrees = estimate is not None and authority is Authority.OFFBOARD and self._may_hand_back(estimate)
        not_ours = authority is not Authority.SUSPENDED and self.session.px4_mode not in GUARDED
        return arbiter.Inputs(
            phase=now.phase,
            selected=status.intended_mode if status else None,
            in_offboard=status is not None and status.offboard and status.armed,
            health=health,
            need=self._need(now_s, estimate, fixes),
            veto=(policy.veto(status, now) or "this mode is not guarded" * not_ours) if status else "",
            is_blind=now.has_lost_position,
            may_hand_back=self._agreement.held_s(now_s, agrees) >= AGREEING_S,
            timed_out=now_s - self._entered_s > TIMEOUTS_S.get(authority, math.inf),
        )

    def _need(self, now_s: float, estimate: Estimate | None, fixes: Fixes) -> Need:
        session, now, protection = self.session, self.now, self.protection
        if estimate and fixes is Fixes.ABSENT and self._has_flow_that_we_lack(now_s, estimate):
            return Need.NONE
        # Landing on our position, PX4 would tip over to follow its drift on the ground.
        lands_on_ours = now.is_landing and protection.is_feeding
        is_returning = session.px4_mode == RETURN
        is_aided = estimate is not None and session.modes.is_aided(estimate, is_returning) and not lands_on_ours
        must_land = estimate is not None and session.modes.is_out_of_reserve(estimate) and not now.is_landing
        must_end = must_land or (estimate is not None and self._lands_too_soon(session.state.authority, estimate))
        # Our position would carry PX4 on towards such a target until the battery ends.
        must_end |= is_returning and self.itinerary is not None and self.itinerary.is_target_unreachable
        # A mode that is selected in an alarm runs for a moment first, so that PX4 reports its target.
        raised_s = estimate.alarm.raised_s if estimate and estimate.alarm else math.inf
        is_aided |= estimate is not None and raised_s < self._selected_s > estimate.time_s - SETTLING_S
        is_lost = now.has_lost_position or (is_returning and session.has_false_home)
        is_protected = protection.actions.protects or (estimate is not None and estimate.is_drilled)
        need = policy.need(fixes, is_protected, is_lost, must_end, is_aided)
        if need is not Need.NONE or estimate is None or now.phase is Phase.CONTACT:
            return need
        return (
            Need.PREFERRED
            if self._must_keep_flight or self._must_turn_home or self._has_zone_ahead(now_s, estimate)
            else need
        )

    def _has_flow_that_we_lack(self, now_s: float, estimate: Estimate) -> bool:
        """True if PX4 is aided by a flow sensor whose MAVLink messages no longer reach us."""
        is_silent = any(each.sensor is Sensor.FLOW and each.state is SensorState.SILENT for each in estimate.sensors)
        is_aided = self.now.has_position and not (self.now.is_unaided or self.protection.has_fed_lately(now_s))
        is_spoofed = estimate.alarm is not None and estimate.alarm.reason is Reason.SPOOFING
        return is_silent and is_aided and not (is_spoofed or estimate.is_aided)

    def _lands_too_soon(self, authority: Authority, estimate: Estimate) -> bool:
        """True if the operator's Return is landing on a poor position, while GPS may yet come back."""
        is_return = authority is Authority.OPERATOR and self.session.px4_mode == RETURN and self.now.is_landing
        return is_return and self.session.modes.should_wait_for_gps(estimate)

    @property
    def _must_keep_flight(self) -> bool:
        is_shifted = self.itinerary is not None and self.session.is_home_shifted(self.itinerary.plan.home)
        return is_shifted or bool(self.session.why_ours_to_end)

    def _has_zone_ahead(self, now_s: float, estimate: Estimate) -> bool:
        """True if PX4 is about to fly into a keep-out zone, or into any known zone after a first escape."""
        session, now, target = self.session, self.now, self.itinerary and self.itinerary.target
        en_route = now.status is not None and now.status.state in (MISSION, RETURN) and not now.is_landing
        if not (target and en_route) or estimate.alarm or now_s - self._entered_s < SETTLING_S:
            return False
        zones = (zone for zone in session.modes.known_zones if zone.is_keep_out or session.has_escaped)
        return any(leads_into(zone, estimate, target.position_m, self._parameters) for zone in zones)

    def _may_hand_back(self, estimate: Estimate) -> bool:
        modes, takeover, local = self.session.modes, self.session.takeover, self.now.local
        if takeover is None or estimate.alarm or self.session.altitude.error_m or self._must_keep_flight:
            return False
        on_course = modes.response is Response.MISSION and modes.mission.is_clear(estimate.position_m)
        if not (takeover.is_landing or (on_course and takeover.is_in_place)):
            return False
        if not self.now.has_position or (ekf2_m := self.ekf2_m) is None:
            return False
        # Valid is not the same as true: EKF2 may still be on the false position.
        near = abs(ekf2_m - estimate.position_m - estimate.attack_m) < AGREEMENT_M + estimate.error_bound_m / 4
        aligned = abs(heading_rad(estimate.to_autopilot)) < AGREEMENT_RAD
        return near and aligned and abs(complex(local.vy, local.vx) - estimate.velocity_mps) < AGREEMENT_MPS

    @property
    def ekf2_m(self) -> complex | None:
        local = self.now.local
        if local is None or self.origin is None or not local.xy_valid:
            return None
        if not math.isfinite(local.x + local.y + local.ref_lat + local.ref_lon):
            return None
        return self.origin.to_map(*MapOrigin(local.ref_lat, local.ref_lon).from_local(local.x, local.y))

    def _arbitrate(self, now_s: float, inputs: arbiter.Inputs, estimate: Estimate | None) -> None:
        session, was_flying = self.session, self.actions.setpoints
        before = session.state.authority
        session.state, self.actions = (arbiter.step if self._parameters.guard else arbiter.step_control)(
            session.state, inputs
        )
        after = session.state.authority
        self._entered_s = self._entered_s if after is before else now_s
        resumes = before is Authority.SUSPENDED and session.takeover is not None
        if turns_home := after.is_ours and after is not Authority.HANDING_BACK and self._must_turn_home:
            session.px4_mode, session.has_turned_home = RETURN, True
        begins = turns_home or (after.is_ours and not (before.is_ours or resumes))
        if begins and self._parameters.guard and estimate and self.itinerary:
            self._begin_takeover(self.itinerary, estimate, before)
        if self.actions.setpoints and not was_flying:
            self._setpoints.begin()
            session.altitude.hold(self._parameters.takeoff_height_m * (self.now.phase is Phase.GROUNDED))
        if not self.actions.setpoints or session.altitude.on_ground:
            session.modes.restart()

    def _begin_takeover(self, itinerary: Itinerary, estimate: Estimate, before: Authority) -> None:
        session, mission = self.session, self.session.modes.mission
        given_up = session.why_ours_to_end or mission.given_up * (before is Authority.SUSPENDED)
        waits = self._lands_too_soon(before, estimate)
        ordered, landing = before is Authority.OPERATOR and not waits, self.now.is_landing and not waits
        session.px4_mode = LAND if landing and session.px4_mode == RETURN else session.px4_mode
        session.takeover = Takeover(
            itinerary,
            session.modes,
            session.altitude,
            self.commands,
            session.px4_mode,
            onset_m(estimate),
            landing,
            ordered,
        )
        mission.given_up, itinerary.target = given_up, None  # PX4 will name a new target when it flies again
        if not (estimate.alarm or self.now.has_lost_position or before is Authority.SUSPENDED):
            mission.note_detour()

    def _mode_and_cause(self, now_s: float, fault: str, fixes: Fixes) -> tuple[Mode, str]:
        """The mode and its cause, for as long as we do not fly."""
        authority, refusal = self.session.state.authority, self.actions.refusal
        waiting = ""
        if not self._parameters.guard:
            offered = self.actions.heartbeat and authority is Authority.PX4
            waiting = self._startup.update(now_s, self.now.status, offered, fixes is Fixes.TRUSTED)
        if authority is Authority.TOUCHDOWN:
            return Mode.LANDED, "handed to PX4 to disarm"
        if authority is Authority.PX4 and (fault or waiting):
            return Mode.STANDBY, fault or waiting
        if authority is Authority.SUSPENDED:
            again = "about to step in again" if self._parameters.guard else "select another mode, and offboard again"
            return Mode.RELEASED, fault or refusal or again
        if authority in (Authority.OPERATOR, Authority.PILOT):
            again = "select Mission to be guarded again" if self._parameters.guard else "select offboard to hand back"
            return Mode.RELEASED, f"{authority.value}; {again}"
        is_news = refusal and self.now.phase is not Phase.GROUNDED
        return Mode.GUARD, f"{authority.value}, since {refusal}" if is_news else authority.value

    def _fly(self, estimate: Estimate, decision: Decision) -> None:
        session, is_down = self.session, self.session.state.authority is Authority.TOUCHDOWN
        altitude = session.altitude
        clearance_m = 0.0 if is_down else altitude.clearance_m(self._parameters.descent_speed_mps)
        command = session.modes.step(estimate, altitude.climbing, clearance_m)
        if is_down:
            command = Command(Mode.DESCEND, command.cause, 0j, 0j)
        elif session.takeover:
            decision.status_texts += session.takeover.follow(estimate)
        decision.command, decision.mode, decision.cause = command, command.mode, command.cause
        fields = self._setpoints.fields(command, altitude, estimate.to_autopilot, is_down)
        decision.messages.append(("trajectory_setpoint", fields))
