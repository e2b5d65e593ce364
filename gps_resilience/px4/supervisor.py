"""Everything that the mode switch decides, without ROS: who flies, what is sent to PX4, and what the pilot is told."""

import math
from dataclasses import dataclass, field
from typing import Any

from gps_resilience.control.mission import undoable_speed_mps
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.response import Response
from gps_resilience.parameters import Parameters
from gps_resilience.px4 import flight_plan
from gps_resilience.px4.flight_plan import FlightPlan, Item, Stop
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.guard import Duty, Guard, Situation
from gps_resilience.px4.herald import CRITICAL, NOTICE, WARNING
from gps_resilience.px4.itinerary import Itinerary
from gps_resilience.px4.offboard import HEARTBEAT, Offboard
from gps_resilience.px4.status import HOLD, Failsafes
from gps_resilience.records import Command, Estimate, Mode, Stance
from gps_resilience.spatial import heading_rad

AGREEMENT_M, AGREEMENT_MPS, AGREEMENT_RAD = 3.0, 1.0, 0.35
ENDINGS = (flight_plan.RETURN_HOME, flight_plan.LAND)


@dataclass
class Decision:
    mode: Mode
    cause: str
    command: Command | None = None
    messages: list[tuple[str, dict[str, Any]]] = field(default_factory=list)  # for PX4, by topic
    news: list[tuple[int, str]] = field(default_factory=list)  # for the pilot, by severity


class Supervisor:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.modes, self.offboard = ModeLogic(parameters), Offboard(parameters)
        self.guard = Guard(parameters, self.offboard.commands) if parameters.guard else None
        self.failsafes = Failsafes()
        self.cruise_speed_mps = 0.0  # PX4's own, if it is known
        self.itinerary: Itinerary | None = None
        self._origin: MapOrigin | None = None
        self._local: Any = None
        self._stops: list[Stop] = []
        self._passed = self._skipped = 0
        self._warned_of: tuple[Item, ...] = ()

    def set_origin(self, origin: MapOrigin) -> None:
        self._origin, self.itinerary = origin, Itinerary(origin)

    def set_local_position(self, message: Any) -> None:
        self._local = message
        self.offboard.altitude.update(message)

    def tick(self, now_s: float, estimate: Estimate | None, fault: str) -> Decision:
        """`fault` says why the controller cannot fly now, if it cannot."""
        offboard, guard = self.offboard, self.guard
        decision, trusted = Decision(Mode.STANDBY, ""), estimate is not None and estimate.alarm is None
        self._take_bearings(estimate)
        offboard.altitude.check(now_s, trusted or estimate is None)
        offboard.update(now_s, fault, trusted, wanted=guard is None or guard.wants_offboard)
        decision.mode, decision.cause = offboard.mode, offboard.cause
        if guard:
            self._guard(now_s, guard, estimate, fault, decision)
            offboard.update(now_s, fault, trusted, guard.wants_offboard)  # the first heartbeat goes with the command
        if not offboard.engaged or offboard.altitude.on_ground:
            self.modes.restart()
        if offboard.engaged and estimate:
            command = decision.command = self.modes.step(estimate, offboard.altitude.climbing, offboard.clearance_m)
            decision.mode, decision.cause = command.mode, command.cause
            self._follow_stops(decision)
            decision.messages.append(("trajectory_setpoint", offboard.setpoint(now_s, command, estimate.to_autopilot)))
        if offboard.heartbeat:
            decision.messages.append(("offboard_control_mode", HEARTBEAT))
        system_id = offboard.status.system_id if offboard.status else 0
        decision.messages += [("vehicle_command", fields) for fields in offboard.commands.due(now_s, system_id)]
        return decision

    def _take_bearings(self, estimate: Estimate | None) -> None:
        mission, altitude, status = self.modes.mission, self.offboard.altitude, self.offboard.status
        self.modes.battery = self.failsafes.battery
        if (status and not status.armed) or math.isnan(altitude.home_m):
            # Started in flight, it takes PX4's origin for the ground, which is where PX4 was switched on.
            altitude.home_m = 0.0 if status is None or status.armed else altitude.down_m
        if estimate:
            self.modes.observe(estimate)
        if self.itinerary:
            mission.fence = self.itinerary.fence
            # PX4 may correct its home in flight, by a spoofed position too.
            if estimate and not estimate.alarm and not self.offboard.engaged and (home_m := self.itinerary.home_m):
                mission.trail.move_home(home_m)

    def _guard(self, now_s: float, guard: Guard, estimate: Estimate | None, fault: str, decision: Decision) -> None:
        offboard, itinerary, before, note = self.offboard, self.itinerary, guard.duty, guard.note
        if offboard.status is None or itinerary is None:
            return
        landing = bool(estimate and estimate.alarm and itinerary.is_landing(estimate.alarm.entry.position_m))
        upcoming = self._stops[min(self._passed, len(self._stops) - 1)].number if self._passed else -1
        may_hand_back = offboard.engaged and estimate is not None and self._may_hand_back(estimate)
        guard.update(
            now_s,
            Situation(
                offboard.status, self.failsafes, estimate, offboard.engaged, fault, landing, may_hand_back, upcoming
            ),
        )
        if guard.duty is Duty.STEPPING_IN and before is not Duty.STEPPING_IN:
            self._take_over_stops(itinerary, guard.interrupted)
        elif guard.duty is Duty.FLYING and before is Duty.STEPPING_IN:
            self._keep_height()
        elif guard.duty is Duty.WATCHING and before is Duty.HANDING_BACK:
            decision.news.append((NOTICE, "Flight handed back to PX4"))
        if guard.duty is Duty.WATCHING and guard.note and guard.note != note:
            decision.news.append((CRITICAL, f"Not stepping in: {guard.note}"))
        if estimate and not offboard.status.armed:
            self._check_speed(itinerary.plan, estimate, decision)

        if guard.duty is Duty.STOOD_DOWN and offboard.mode is not Mode.LANDED:
            decision.mode, decision.cause = Mode.RELEASED, f"{guard.note}; select Mission to be guarded again"
        elif guard.duty is Duty.WATCHING and fault:
            decision.mode, decision.cause = Mode.STANDBY, fault
        elif guard.duty is not Duty.STOOD_DOWN:
            decision.mode, decision.cause = Mode.GUARD, ", since ".join(filter(None, (guard.duty.value, guard.note)))

    def _take_over_stops(self, itinerary: Itinerary, interrupted: int) -> None:
        mission = self.modes.mission
        self._stops, self._passed, self._skipped = itinerary.stops(interrupted, mission.trail.home_m or 0j), 0, 0
        lands = bool(self._stops) and self._stops[-1].command in ENDINGS
        mission.set_waypoints([stop.position_m for stop in self._stops], survey=interrupted != HOLD, lands_at_end=lands)

    def _keep_height(self) -> None:
        if self._passed < len(self._stops) and (stop := self._stops[self._passed]).command != flight_plan.LAND:
            self.offboard.altitude.rise_to(stop.height_m, before_moving=stop.command == flight_plan.TAKEOFF)

    def _follow_stops(self, decision: Decision) -> None:
        mission = self.modes.mission
        if self.guard is None or mission.passed == self._passed:
            return
        for stop in self._stops[mission.passed - (mission.skipped - self._skipped) : mission.passed]:
            # Ground stations count from 1.
            name = f"item {stop.number + 1}" if stop.number >= 0 else "the next item"
            decision.news.append((WARNING, f"Skipping {name}: it is in the zone"))
        self._passed, self._skipped = mission.passed, mission.skipped
        self._keep_height()

    def _may_hand_back(self, estimate: Estimate) -> bool:
        local, is_clear = self._local, self.modes.mission.is_clear(estimate.position_m)
        if (
            estimate.alarm
            or self.modes.response is not Response.MISSION
            or not is_clear
            or self.offboard.altitude.error_m
        ):
            return False
        if self.guard and self.guard.interrupted == HOLD and self._passed < len(self._stops):
            return False  # PX4 would hold wherever it is given the vehicle
        if self.failsafes.position_lost or local is None or self._origin is None or not local.xy_valid:
            return False
        if not math.isfinite(local.x + local.y + local.ref_lat + local.ref_lon):
            return False
        # Valid is not the same as true: EKF2 may still be on the false position.
        ekf2_m = self._origin.to_map(*MapOrigin(local.ref_lat, local.ref_lon).from_local(local.x, local.y))
        near = abs(ekf2_m - estimate.position_m - estimate.attack_m) < AGREEMENT_M + estimate.error_bound_m / 4
        aligned = abs(heading_rad(estimate.to_autopilot)) < AGREEMENT_RAD
        return near and aligned and abs(complex(local.vy, local.vx) - estimate.velocity_mps) < AGREEMENT_MPS

    def _check_speed(self, plan: FlightPlan, estimate: Estimate, decision: Decision) -> None:
        speed_mps = plan.speed_mps or self.cruise_speed_mps
        settled = estimate.stance is Stance.PARKED and estimate.escape_time_s > 0 and not estimate.alarm
        if plan.mission and settled and plan.mission != self._warned_of and speed_mps:
            self._warned_of = plan.mission  # not the whole plan, whose fence and home come later
            if speed_mps > (safe_mps := undoable_speed_mps(estimate, self._parameters)):
                text = f"Too fast to escape in time: {speed_mps:.0f} m/s, over {max(safe_mps, 0):.0f}"
                decision.news.append((WARNING, text))
