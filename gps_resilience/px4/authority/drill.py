"""Starts and ends a drill. In an active one, the safety monitor watches its limits."""

import math
from copy import copy, deepcopy
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.arbiter import Authority
from gps_resilience.px4.authority.commands import SET_MODE, CommandQueue
from gps_resilience.px4.authority.session import FlightSession
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.pilot_inputs import PilotInputs
from gps_resilience.px4.link.safety_monitor import DRILL_TEXTS
from gps_resilience.px4.link.status_text import NOTICE, WARNING
from gps_resilience.px4.status import HOLD, MISSION, MODE_ARGUMENTS, OFFBOARD, Status
from gps_resilience.records import DrillOrder, Estimate, LandedState

STARTING_S = 1.5  # until the estimator must have begun it
ENDING_S = 1.5  # for this long after the end, the estimator is told, and PX4 is asked for Hold
FRESH_S = 0.7  # PX4 sends its status twice a second, and on each change
HOVERING_MPS = 1.5
CLEAR_M = 2.0  # above the lowest height, at the start
TEXTS = {**DRILL_TEXTS, "asked": "Drill ended as asked", "fault": "Drill ended: the guard has a fault"}


class DrillRunner:
    def __init__(self, parameters: Parameters, supervisor: Supervisor, link: Link | None) -> None:
        if parameters.drill == "active" and not (parameters.guard and link):
            raise UserError("an active drill needs guard mode and mavlink_url")
        self._parameters, self._supervisor, self._link = parameters, supervisor, link
        self._pilot = PilotInputs(link, parameters.drill_channel) if link and parameters.drill != "none" else None
        self._is_active, self.is_running = parameters.drill == "active", False
        self._started_s = self._ended_s = -math.inf
        self._kept: FlightSession | None = None  # the session from before an active drill
        self._mode, self._lowest_down_m = HOLD, math.nan
        self._modes_to_leave: set[int] = set()
        self._commands, self._status_texts = CommandQueue(), list[tuple[int, str]]()

    @property
    def is_flying(self) -> bool:
        """True during an active drill, in which the guard flies."""
        return self.is_running and self._is_active

    def start(self, now_s: float, estimate: Estimate | None) -> str:
        """Returns why it is refused, if it is. `estimate` is None if there is none that can be flown on."""
        if refusal := self._refusal(now_s, estimate):
            self._status_texts.append((WARNING, f"No drill: {refusal}"))
            return refusal
        self.is_running, self._started_s = True, now_s
        self._status_texts.append(
            (NOTICE, f"Drill: {self._parameters.drill} {self._parameters.drill_attack}. Real GPS is good")
        )
        now, session = self._supervisor.now, self._supervisor.session
        if self._is_active and now.status:
            self._kept, self._mode = copy(session), now.status.intended_mode
            self._kept.modes = deepcopy(session.modes)
            self._lowest_down_m = now.local.z + session.altitude.height_m - self._parameters.drill_lowest_m
        return ""

    def _refusal(self, now_s: float, estimate: Estimate | None) -> str:
        if self._parameters.drill == "none":
            return "not allowed at launch"
        if self.is_running or now_s - self._ended_s < ENDING_S:
            return "one is still running"
        if estimate is None or estimate.landed_state is not LandedState.FLYING:
            return "not in flight"
        return "GPS is not good" if estimate.has_trouble else self._refusal_to_fly(estimate) * self._is_active

    def _refusal_to_fly(self, estimate: Estimate) -> str:
        settings, now, session = self._parameters, self._supervisor.now, self._supervisor.session
        status, percent = now.status, self._pilot.battery_percent if self._pilot else None
        is_watching = session.state.authority is Authority.PX4 and not session.stopped and now.local is not None
        needs = (
            (status and status.state in (MISSION, HOLD) and not status.failsafe, "select Mission or Hold"),
            # A Go To is flown in Hold, so selecting Hold would not stop it.
            (status and (status.state == MISSION or abs(estimate.velocity_mps) < HOVERING_MPS), "a Go To is under way"),
            (is_watching and now.has_position and not now.is_landing, "the guard is not ready"),
            (not self._supervisor.protection.is_feeding, "PX4 is not using GPS"),
            (self._pilot and self._pilot.is_heard, "no MAVLink link"),
            (session.altitude.height_m > settings.drill_lowest_m + CLEAR_M, "too low"),
            (abs(estimate.velocity_mps) < settings.drill_speed_mps, "too fast"),
            (percent is None or percent > settings.drill_battery_percent, "the battery is low"),
        )
        return next((text for met, text in needs if not met), "")

    def end(self, now_s: float, reason: str, is_said: bool = False) -> None:
        """`reason` is a key of TEXTS."""
        if not self.is_running:
            return
        self.is_running, self._ended_s = False, now_s
        self._status_texts += [(WARNING, TEXTS[reason])] * (not is_said)
        sessions, kept, self._kept = self._supervisor.sessions, self._kept, None
        self._modes_to_leave = {OFFBOARD, self._mode} - {HOLD} if kept and reason != "drill-mode" else set()
        if kept and kept.armed_us == sessions.session.armed_us:
            kept.stopped, sessions.session = sessions.session.stopped, kept

    def watch(self, now_s: float, estimate: Estimate | None) -> None:
        """Call this before the supervisor's step, so that a drill never takes over a mode that the pilot chose."""
        switched_on = self._pilot.take_switch() if self._pilot else None
        if switched_on:
            self.start(now_s, estimate)
        elif self.is_running and (reason := "asked" if switched_on is False else self._reason_to_end(now_s, estimate)):
            self.end(now_s, reason)

    def _reason_to_end(self, now_s: float, estimate: Estimate | None) -> str:
        status, age_s = self._supervisor.vehicle.fresh(now_s, "vehicle_status"), now_s - self._started_s
        if self._is_active and status:
            expected = OFFBOARD if self._supervisor.now.status and self._supervisor.now.status.offboard else self._mode
            if status.nav_state not in (expected, OFFBOARD):
                return "drill-mode"
        if estimate is None or (self._is_active and (status is None or self._supervisor.session.stopped)):
            return "fault"
        if estimate.drill.has_trouble if estimate.drill else estimate.has_trouble:
            return "drill-gps"
        if estimate.drill is None and age_s > STARTING_S:
            return "fault"
        is_over = age_s > self._parameters.drill_time_s or estimate.landed_state is not LandedState.FLYING
        return "drill-time" * (is_over and not self._is_active)

    def follow(self, now_s: float, decision: Decision) -> None:
        """Call this after the supervisor's step."""
        if self._pilot:
            self._pilot.update(now_s)
        decision.status_texts, self._status_texts = [*self._status_texts, *decision.status_texts], []
        if self.is_running or now_s - self._ended_s < ENDING_S:
            decision.drill = DrillOrder(self._started_s, self.is_running)
        status, authority = self._supervisor.now.status, self._supervisor.session.state.authority
        if not decision.drill or authority is not Authority.PX4:
            self._modes_to_leave = set()
        elif status and status.state not in self._modes_to_leave:
            self._modes_to_leave &= {OFFBOARD}  # a request for it may still be on its way
        elif status and not status.failsafe:
            self._select_hold(now_s, status, decision)

    def _select_hold(self, now_s: float, status: Status, decision: Decision) -> None:
        """Repeated only while PX4's status is fresh, so that it cannot override the pilot's choice."""
        if self._supervisor.vehicle.age_s(now_s, "vehicle_status") < FRESH_S:
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[HOLD], tries=1)
            decision.messages += [("vehicle_command", each) for each in self._commands.due(now_s, status)]
        if self._link and now_s == self._ended_s:
            self._link.send_command(SET_MODE, *MODE_ARGUMENTS[HOLD])

    def report(self) -> dict[str, Any] | None:
        """What the safety monitor needs to watch an active drill."""
        if not (self.is_flying and self._pilot):
            return None
        heard = {"sticks": self._pilot.sticks, "battery_percent": self._pilot.battery_percent}
        return {"lowest_z": self._lowest_down_m, "has_mavlink": self._pilot.is_heard, **heard}
