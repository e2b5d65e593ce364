"""The mode switch without ROS: it gives the helm the facts, and gathers what is sent to PX4 and told to the pilot."""

import math
from dataclasses import dataclass, field
from typing import Any

from gps_resilience.control.edge import onset_m
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.response import Response
from gps_resilience.control.router import leads_into
from gps_resilience.control.speed import SLOWEST_MPS, undoable_speed_mps
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import Touchdown
from gps_resilience.px4.authority.guard import ON_THE_GROUND, TOUCHING_DOWN, Duty, Guard, Resumption, Situation
from gps_resilience.px4.authority.helm import NOT_A_MULTICOPTER, Helm
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.authority.protection import Protection
from gps_resilience.px4.authority.setpoints import HEARTBEAT
from gps_resilience.px4.authority.takeover import Takeover
from gps_resilience.px4.flight_plan import Item
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.herald import CRITICAL, NOTICE, WARNING
from gps_resilience.px4.status import LAND, Failsafes, Status
from gps_resilience.records import Command, Estimate, Mode, Stance
from gps_resilience.spatial import heading_rad

AGREEMENT_M, AGREEMENT_MPS, AGREEMENT_RAD = 3.0, 1.0, 0.26
TOUCHING_DOWN_M, SETTLING_S = 1.5, 7.0


@dataclass
class Decision:
    mode: Mode
    cause: str
    command: Command | None = None
    messages: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # for PX4, by topic
    news: list[tuple[int, str]] = field(default_factory=list)  # for the pilot, by severity
    fault: str = ""  # why we cannot fly


class Supervisor:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.modes, self.helm = ModeLogic(parameters), Helm(parameters)
        self.altitude = self.helm.setpoints.altitude
        self.protection, self.failsafes = Protection(parameters), Failsafes()
        self.itinerary: Itinerary | None = None
        self._takeover: Takeover | None = None
        self._origin: MapOrigin | None = None
        self._local: Any = None
        self._warned_of: tuple[Item, ...] = ()
        self._refused, self._has_home, self._touchdown = False, False, Touchdown()
        self._settled_s = math.inf

    def set_origin(self, origin: MapOrigin) -> None:
        self._origin, self.itinerary = origin, Itinerary(origin)

    def set_local_position(self, message: Any) -> None:
        self._local = message
        self.altitude.update(message)

    def tick(self, now_s: float, estimate: Estimate | None, fault: str) -> Decision:
        """`fault` says why the controller cannot fly now, if it cannot."""
        helm, altitude, fault = self.helm, self.altitude, self.helm.fault(now_s, fault)
        decision, trusted = Decision(Mode.STANDBY, "", fault=fault), estimate is not None and estimate.alarm is None
        self._take_bearings(estimate)
        altitude.check(now_s, trusted or estimate is None)
        helm.update(now_s, fault, trusted)
        if estimate:
            landing = not helm.engaged and self._is_landing(estimate.position_m)
            known_down = helm.setpoints.has_landed or estimate.stance is not Stance.FLYING
            self._touchdown.update(now_s, altitude, landing, known_down)
        if fault == NOT_A_MULTICOPTER and not self._refused:
            self._refused = True
            decision.news.append((CRITICAL, "Not a multicopter: it will not be guarded"))
        if helm.guard and helm.status and self.itinerary:
            self._guard(now_s, helm.guard, self._situation(helm.status, self.itinerary, estimate, fault), decision)
        decision.mode, decision.cause = helm.standing
        if not helm.engaged or altitude.on_ground:
            self.modes.restart()
        if helm.engaged and estimate:
            self._fly(now_s, estimate, decision)
        if helm.heartbeat:
            decision.messages.append(("offboard_control_mode", HEARTBEAT))
        system_id = helm.status.system_id if helm.status else 0
        decision.messages += [("vehicle_command", fields) for fields in helm.commands.due(now_s, system_id)]
        if self._parameters.protects_ekf2:
            self._protect(now_s, None if fault else estimate, decision)
        return decision

    def _fly(self, now_s: float, estimate: Estimate, decision: Decision) -> None:
        setpoints = self.helm.setpoints
        command = decision.command = self.modes.step(estimate, self.altitude.climbing, setpoints.clearance_m)
        decision.mode, decision.cause = command.mode, command.cause
        decision.news += [(WARNING, text) for text in self._takeover.follow(estimate)] if self._takeover else []
        ekf2_coasts = estimate.alarm is not None and bool(self._local and self._local.xy_valid)
        fields = setpoints.fields(now_s, command, estimate.to_autopilot, ekf2_coasts)
        decision.messages.append(("trajectory_setpoint", fields))

    def _take_bearings(self, estimate: Estimate | None) -> None:
        mission, altitude, status = self.modes.mission, self.altitude, self.helm.status
        self.modes.battery = self.failsafes.battery
        if (status and not status.armed) or math.isnan(altitude.home_m):
            altitude.stand(in_flight=status is None or status.armed)
        if estimate:
            self.modes.observe(estimate)
        if (itinerary := self.itinerary) is None:
            return
        mission.fence, mission.rally_points_m = itinerary.fence, itinerary.rally_points_m
        # PX4 may correct its home in flight, by a spoofed position too. After a restart of ours, it is all there is.
        believed = estimate and not (self._has_home and (estimate.alarm or self.helm.engaged))
        if believed and (home := itinerary.plan.home):
            self._has_home = True
            mission.trail.move_home(itinerary.home_m or 0j)
            altitude.count_from(self._local.ref_alt - home.height_m if self._local else math.nan)

    def _situation(self, status: Status, itinerary: Itinerary, estimate: Estimate | None, fault: str) -> Situation:
        engaged, takeover = self.helm.engaged, self._takeover
        if estimate is None:
            return Situation(status, self.failsafes, None, engaged, fault)
        landing = self._is_landing(onset_m(estimate))
        above_m = self.altitude.height_m if landing else math.inf
        target, zones = itinerary.target, () if engaged or landing or estimate.alarm else self.modes.known_zones
        ahead = [zone for zone in zones if target and leads_into(zone, estimate, target.position_m, self._parameters)]
        return Situation(
            *(status, self.failsafes, estimate, engaged, fault, landing),
            # On the ground our estimate drifts, and soon no longer looks like a landing.
            touching_down=self._touchdown.is_down or above_m < TOUCHING_DOWN_M,
            # PX4, with only our position to go by, would tip over on the ground, and nobody knows how high that lies.
            carried=self.protection.can_stand_in and self.modes.is_carried(estimate) and not landing,
            zone_ahead=bool(ahead),
            interference_ahead=any(zone.shunned for zone in ahead),
            may_hand_back=engaged and takeover is not None and self._may_hand_back(takeover, estimate),
            resumption=takeover.resumption if takeover and engaged else Resumption(),
        )

    def _is_landing(self, position_m: complex) -> bool:
        status, itinerary = self.helm.status, self.itinerary
        return bool((status and status.state == LAND) or (itinerary and itinerary.is_landing(position_m)))

    def _guard(self, now_s: float, guard: Guard, now: Situation, decision: Decision) -> None:
        before, note, estimate, itinerary = guard.duty, guard.note, now.estimate, self.itinerary
        self.helm.consult(now_s, guard, now)
        if guard.duty is Duty.STEPPING_IN and before is not Duty.STEPPING_IN and estimate and itinerary:
            if not (guard.lapsed and self._takeover):
                task, place_m = guard.interrupted, onset_m(estimate)
                self._takeover = Takeover(itinerary, self.modes, self.helm, task, place_m, now.landing)
            if not (guard.lapsed or estimate.alarm):
                self.modes.mission.note_detour()
                why = "Turning away from interference" if now.interference_ahead else "Going round a known zone"
                decision.news.append((WARNING, why))
        elif guard.duty is Duty.WATCHING and before is Duty.HANDING_BACK and not guard.lapsed:
            decision.news.append((NOTICE, "Flight handed back to PX4"))
        if (
            guard.duty is Duty.WATCHING
            and guard.note not in ("", note, ON_THE_GROUND, TOUCHING_DOWN)
            and not guard.lapsed
        ):
            decision.news.append((CRITICAL, f"Not stepping in: {guard.note}"))
        if estimate and itinerary and not now.status.armed:
            self._check_speed(now_s, itinerary, estimate, decision)

    def _protect(self, now_s: float, estimate: Estimate | None, decision: Decision) -> None:
        helm, protection = self.helm, self.protection
        needed = (helm.engaged or bool(helm.guard and helm.guard.distrusts)) and not self._touchdown.is_down
        protection.update(now_s, estimate, needed, helm.is_ours)
        if estimate is None or self._origin is None:
            return
        # Our estimate drifts on the ground too, and PX4 does not disarm while it seems to be moving.
        if not self._touchdown.is_down and (fields := protection.position(now_s, estimate, self._origin, self._ekf2_m)):
            decision.messages.append(("aux_global_position", fields))

    @property
    def _ekf2_m(self) -> complex | None:
        local = self._local
        if local is None or self._origin is None or not local.xy_valid:
            return None
        if not math.isfinite(local.x + local.y + local.ref_lat + local.ref_lon):
            return None
        return self._origin.to_map(*MapOrigin(local.ref_lat, local.ref_lon).from_local(local.x, local.y))

    def _may_hand_back(self, takeover: Takeover, estimate: Estimate) -> bool:
        on_course = self.modes.response is Response.MISSION and self.modes.mission.is_clear(estimate.position_m)
        if estimate.alarm or not (takeover.is_landing or (on_course and takeover.is_in_place)):
            return False
        if self.altitude.error_m or self.failsafes.position_lost or (ekf2_m := self._ekf2_m) is None:
            return False
        # Valid is not the same as true: EKF2 may still be on the false position.
        near = abs(ekf2_m - estimate.position_m - estimate.attack_m) < AGREEMENT_M + estimate.error_bound_m / 4
        aligned = abs(heading_rad(estimate.to_autopilot)) < AGREEMENT_RAD
        return near and aligned and abs(complex(self._local.vy, self._local.vx) - estimate.velocity_mps) < AGREEMENT_MPS

    def _check_speed(self, now_s: float, itinerary: Itinerary, estimate: Estimate, decision: Decision) -> None:
        """The escape time of the first estimates is too short."""
        self._settled_s = (
            min(self._settled_s, now_s) if estimate.stance is Stance.PARKED and not estimate.alarm else math.inf
        )
        mission = itinerary.plan.mission  # not the whole plan, whose home may come later
        if now_s - self._settled_s > SETTLING_S and mission is not self._warned_of and itinerary.top_speed_mps:
            self._warned_of, safe_mps = mission, undoable_speed_mps(estimate, self._parameters)
            if safe_mps < SLOWEST_MPS:
                decision.news.append((WARNING, f"Little time to escape a zone: {estimate.escape_time_s:.0f} s"))
            elif (speed_mps := itinerary.top_speed_mps) > safe_mps + 0.5:
                decision.news.append((WARNING, f"Too fast to escape in time: {speed_mps:.0f} m/s, over {safe_mps:.0f}"))
