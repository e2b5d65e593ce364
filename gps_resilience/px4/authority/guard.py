"""When to take a flight from PX4, and when to give it back. PX4 takes our commands for a pilot's, so we hold back."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import MISSION_START, SET_MODE, CommandQueue
from gps_resilience.px4.status import (
    AUTOMATIC,
    DESCEND,
    HOLD,
    LAND,
    MISSION,
    MODE_ARGUMENTS,
    OFFBOARD,
    RETURN,
    TERMINATION,
    Failsafes,
    Status,
)
from gps_resilience.records import Battery, Estimate, Integrity, Reason, Stance

GUARDED = (MISSION, HOLD, RETURN, LAND)
ASKING_S, ASKING_RETRY_S = 3.0, 0.09  # PX4 refuses until it has looked at our first heartbeat
AGREEING_S = 1.0
RESUMING_S, SETTLING_S = 0.2, 1.5  # after a hand-back: until PX4 has chosen its item, and until we have heard which
UNPROVEN_S = 10.0  # fixes that came back where we are may take this long to prove themselves
ON_THE_GROUND, TOUCHING_DOWN = "it is on the ground", "PX4 is touching down"
RECOVERED_S, MOST_LAPSES = 1.0, 3


class Duty(Enum):
    WATCHING = "watching"
    STEPPING_IN = "stepping in"
    FLYING = "flying"
    HANDING_BACK = "handing back"
    STOOD_DOWN = "stood down"


class Resumption(NamedTuple):
    item: int = -1  # -1: wherever PX4 was
    turns_back: bool = False  # with its camera running, PX4 goes back a waypoint unless it is told a second time


@dataclass(frozen=True)
class Situation:
    status: Status
    failsafes: Failsafes
    estimate: Estimate | None
    engaged: bool  # PX4 is flying our setpoints
    fault: str = ""  # why we cannot fly
    landing: bool = False  # PX4 is on its final descent
    touching_down: bool = False
    carried: bool = False  # a sensor stands in for GPS, and PX4 can fly on the position that we give it
    zone_ahead: bool = False  # PX4 is about to fly into one that is known
    interference_ahead: bool = False  # into one that has done no harm yet, and is to be turned away from
    may_hand_back: bool = False  # the way on is clear, and EKF2 agrees with us
    resumption: Resumption = field(default_factory=Resumption)


class Guard:
    def __init__(self, parameters: Parameters, commands: CommandQueue) -> None:
        self._parameters, self._commands = parameters, commands
        self.duty, self.note = Duty.WATCHING, ""
        self.interrupted = HOLD
        self.lapsed = False  # a fault of ours has cut a takeover short
        self.distrusts = False  # the trouble is more than EKF2 coasts through
        self._task: int | None = None
        self._since_s, self._ready_s, self._fault_s = 0.0, math.inf, -math.inf
        self._absent, self._state_s = False, 0.0
        self._choice = self._choice_before = HOLD
        self._lapses, self._resumed = 0, Resumption()
        self._has_escaped = False  # trouble that PX4 coasts through needs no way round

    @property
    def wants_offboard(self) -> bool:
        return self.duty is Duty.STEPPING_IN

    def update(self, now_s: float, now: Situation) -> None:
        status = now.status
        chosen_anew, self._choice = status.choice != self._choice, status.choice
        self._task, self.distrusts = self._task_of(now), self._distrusts(now)
        self._fault_s, self._lapses = now_s if now.fault else self._fault_s, self._lapses * status.armed
        if now.estimate and now.estimate.alarm:
            self._has_escaped |= now.engaged
        self.lapsed &= status.armed and status.choice == OFFBOARD and self._lapses <= MOST_LAPSES
        if self.duty is Duty.STOOD_DOWN and (not status.armed or (chosen_anew and self._choice == MISSION)):
            self._become(Duty.WATCHING, now_s)
        if self.duty is Duty.WATCHING:
            self._watch(now_s, now)
        elif self.duty is Duty.STEPPING_IN:
            self._step_in(now_s, now)
        elif self.duty is not Duty.STOOD_DOWN:
            self._fly(now_s, now)

    def _task_of(self, now: Situation) -> int:
        """What PX4 is about. A failsafe changes that, unless it is only for want of a position."""
        status = now.status
        if not status.failsafe:
            return status.choice
        if status.state == DESCEND or (status.state == LAND and now.failsafes.position_lost):
            before = status.choice if self._task is None else self._task
            return RETURN if before == OFFBOARD else before
        return RETURN if status.state == HOLD else status.state  # a failsafe holds for a while before it returns

    def _distrusts(self, now: Situation) -> bool:
        estimate = now.estimate
        if estimate is None or estimate.alarm is None or not now.status.armed:
            self._state_s = math.nan
            return False
        absent = estimate.integrity is Integrity.ABSENT
        if absent != self._absent or math.isnan(self._state_s):
            self._absent, self._state_s = absent, estimate.time_s
        grace_s = self._parameters.guard_grace_s if absent else UNPROVEN_S
        coasting = estimate.time_s - self._state_s < grace_s and not (absent and now.failsafes.position_lost)
        return not (estimate.alarm.reason is Reason.GPS_LOST and coasting)

    def _watch(self, now_s: float, now: Situation) -> None:
        watched_s, alarm = now_s - self._since_s, now.estimate and now.estimate.alarm
        if self._resumed.turns_back and watched_s >= RESUMING_S:
            if now.status.state == MISSION and watched_s < SETTLING_S:
                self._commands.send(MISSION_START, self._resumed.item, tries=2, retry_s=RESUMING_S)
            self._resumed = Resumption()
        if now.status.state != MISSION:
            self._commands.cancel(MISSION_START)
        ahead = now.interference_ahead or (now.zone_ahead and self._has_escaped)
        ahead &= watched_s > SETTLING_S and now.status.state in (MISSION, RETURN)
        carried = now.carried and not now.failsafes.position_lost  # else our position is not reaching EKF2
        needed = self.lapsed or (self.distrusts and not (carried or (alarm and alarm.exit))) or ahead
        self.note = self._reason_to_hold_back(now) if needed else ""
        if needed and not self.note and now_s - self._fault_s > RECOVERED_S:
            if not self.lapsed:
                self.interrupted = LAND if now.landing and self._task == RETURN else self._task or HOLD
            self._choice_before = now.status.choice
            self._become(Duty.STEPPING_IN, now_s)
            tries = round(ASKING_S / 2 / ASKING_RETRY_S)
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD], tries=tries, retry_s=ASKING_RETRY_S)

    def _step_in(self, now_s: float, now: Situation) -> None:
        """A command that has been sent may yet be obeyed, so the heartbeat goes on until the time is up."""
        if now.engaged:
            self.lapsed = False
            self._become(Duty.FLYING, now_s)
        elif now.status.choice not in (self._choice_before, OFFBOARD):
            self._become(Duty.STOOD_DOWN, now_s, "the pilot has taken over")
        elif now.fault:
            self._become(Duty.WATCHING, now_s)
        elif now_s - self._since_s > ASKING_S:
            self._become(Duty.STOOD_DOWN, now_s, "PX4 did not give us offboard mode")
        elif now.status.choice != OFFBOARD and self._reason_to_hold_back(now):
            self._commands.cancel(SET_MODE)

    def _fly(self, now_s: float, now: Situation) -> None:
        self._ready_s = min(self._ready_s, now_s) if now.may_hand_back else math.inf
        if not now.engaged:
            self._let_go(now_s, now)
        elif self.duty is Duty.FLYING and now_s - self._ready_s >= AGREEING_S:
            self._become(Duty.HANDING_BACK, now_s)
            self._resumed = now.resumption
            if now.resumption.item >= 0:
                self._commands.send(MISSION_START, now.resumption.item, tries=1)
            else:
                self._commands.send(SET_MODE, *MODE_ARGUMENTS[self.interrupted], tries=1)
        elif self.duty is Duty.HANDING_BACK and now_s - self._since_s > ASKING_S / 2:
            self._become(Duty.FLYING, now_s)  # it was refused, and is asked again if all is still well

    def _let_go(self, now_s: float, now: Situation) -> None:
        """A mission that ends with a Return may have become one by the time that we hear."""
        choice = now.status.choice
        if choice == OFFBOARD:  # a failsafe, whether for a fault of ours or not
            self.lapsed, self._lapses, self._resumed = bool(now.fault), self._lapses + bool(now.fault), Resumption()
            self._become(Duty.WATCHING, now_s, now.fault)
        elif self.duty is Duty.HANDING_BACK and choice in (self.interrupted, RETURN):
            self._become(Duty.WATCHING, now_s)
        else:
            self._become(Duty.STOOD_DOWN, now_s, "the pilot has taken over")

    def _reason_to_hold_back(self, now: Situation) -> str:
        status, failsafes = now.status, now.failsafes
        airborne = now.estimate is not None and now.estimate.stance is Stance.FLYING and status.flown
        unguarded = self._task not in GUARDED and not (self.lapsed and self._task == OFFBOARD)
        acting = status.failsafe and not failsafes.position_lost
        reasons = (
            (status.state == TERMINATION or failsafes.broken, "PX4 has found a failure"),
            (bool(now.fault), now.fault),
            (unguarded and self._task in AUTOMATIC, "this mode is not guarded"),
            (unguarded, "the pilot is flying"),
            (acting and failsafes.battery is not Battery.FINE, "a battery failsafe is acting"),
            (acting and failsafes.geofence, "a geofence failsafe is acting"),
            (not airborne, ON_THE_GROUND),
            (now.touching_down, TOUCHING_DOWN),
        )
        return next((reason for applies, reason in reasons if applies), "")

    def _become(self, duty: Duty, now_s: float, note: str = "") -> None:
        self.duty, self.note, self._since_s, self._ready_s = duty, note, now_s, math.inf
        self._resumed = self._resumed if duty is Duty.WATCHING else Resumption()
        self._commands.cancel(SET_MODE)
        self._commands.cancel(MISSION_START)
