"""When to take a flight from PX4, and when to give it back. PX4 takes our commands for a pilot's, so we hold back."""

import math
from dataclasses import dataclass
from enum import Enum

from gps_resilience.parameters import Parameters
from gps_resilience.px4.commands import MISSION_START, SET_MODE, CommandQueue
from gps_resilience.px4.status import HOLD, MISSION, MODE_ARGUMENTS, OFFBOARD, RETURN, TERMINATION, Failsafes, Status
from gps_resilience.records import Battery, Estimate, Reason, Stance

GUARDED = (MISSION, HOLD, RETURN)
ASKING_S, ASKING_RETRY_S = 3.0, 0.09  # PX4 refuses until it has looked at our first heartbeat
AGREEING_S = 1.0


class Duty(Enum):
    WATCHING = "watching"
    STEPPING_IN = "stepping in"
    FLYING = "flying"
    HANDING_BACK = "handing back"
    STOOD_DOWN = "stood down"


@dataclass(frozen=True)
class Situation:
    status: Status
    failsafes: Failsafes
    estimate: Estimate | None
    engaged: bool  # PX4 is flying our setpoints
    fault: str  # why we cannot fly
    landing: bool  # PX4 is on its final descent
    may_hand_back: bool  # the way on is clear, and EKF2 agrees with us
    next_item: int  # to resume at; -1: wherever PX4 was


class Guard:
    def __init__(self, parameters: Parameters, commands: CommandQueue) -> None:
        self._parameters, self._commands = parameters, commands
        self.duty, self.note = Duty.WATCHING, ""
        self.interrupted = HOLD
        self._since_s, self._ready_s = 0.0, math.inf
        self._choice = HOLD

    @property
    def wants_offboard(self) -> bool:
        return self.duty is Duty.STEPPING_IN

    def update(self, now_s: float, now: Situation) -> None:
        chosen_anew, self._choice = now.status.choice != self._choice, now.status.choice
        if self.duty is Duty.STOOD_DOWN and (not now.status.armed or (chosen_anew and self._choice == MISSION)):
            self._become(Duty.WATCHING, now_s)
        if self.duty is Duty.WATCHING:
            self._watch(now_s, now)
        elif self.duty is Duty.STEPPING_IN:
            self._step_in(now_s, now)
        elif self.duty is not Duty.STOOD_DOWN:
            self._fly(now_s, now)

    def _watch(self, now_s: float, now: Situation) -> None:
        needed = self._needs_action(now)
        self.note = self._reason_to_hold_back(now) if needed else ""
        if needed and not self.note:
            self.interrupted = now.status.choice
            self._become(Duty.STEPPING_IN, now_s)
            tries = round(ASKING_S / 2 / ASKING_RETRY_S)
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD], tries=tries, retry_s=ASKING_RETRY_S)

    def _step_in(self, now_s: float, now: Situation) -> None:
        """A command that has been sent may yet be obeyed, so the heartbeat goes on until the time is up."""
        if now.engaged:
            self._become(Duty.FLYING, now_s)
        elif now.status.choice not in (self.interrupted, OFFBOARD):
            self._become(Duty.STOOD_DOWN, now_s, "the pilot has taken over")
        elif now_s - self._since_s > ASKING_S:
            self._become(Duty.STOOD_DOWN, now_s, "PX4 did not give us offboard mode")
        elif now.status.choice != OFFBOARD and self._reason_to_hold_back(now):
            self._commands.cancel(SET_MODE)

    def _fly(self, now_s: float, now: Situation) -> None:
        self._ready_s = min(self._ready_s, now_s) if now.may_hand_back else math.inf
        if not now.engaged:
            if self.duty is Duty.HANDING_BACK and now.status.choice == self.interrupted:
                self._become(Duty.WATCHING, now_s)
            else:
                why = "the pilot has taken over" if now.status.choice != OFFBOARD else now.fault or "a failsafe"
                self._become(Duty.STOOD_DOWN, now_s, why)
        elif self.duty is Duty.FLYING and now_s - self._ready_s >= AGREEING_S:
            self._become(Duty.HANDING_BACK, now_s)
            if self.interrupted == MISSION and now.next_item >= 0:
                self._commands.send(MISSION_START, now.next_item, tries=1)
            else:
                self._commands.send(SET_MODE, *MODE_ARGUMENTS[self.interrupted], tries=1)
        elif self.duty is Duty.HANDING_BACK and now_s - self._since_s > ASKING_S / 2:
            self._become(Duty.FLYING, now_s)  # it was refused, and is asked again if all is still well

    def _needs_action(self, now: Situation) -> bool:
        estimate = now.estimate
        if estimate is None or estimate.alarm is None or estimate.alarm.exit or not now.status.armed:
            return False
        # EKF2 coasts through a short loss of fix, and most are short.
        in_grace = estimate.time_s - estimate.alarm.raised_s < self._parameters.guard_grace_s
        return not (estimate.alarm.reason is Reason.GPS_LOST and in_grace and not now.status.failsafe)

    @staticmethod
    def _reason_to_hold_back(now: Situation) -> str:
        status, failsafes = now.status, now.failsafes
        airborne = now.estimate is not None and now.estimate.stance is Stance.FLYING and status.flown
        reasons = (
            (status.choice not in GUARDED, "the pilot is flying"),
            (status.state == TERMINATION or failsafes.broken, "PX4 has found a failure"),
            (status.failsafe and failsafes.battery is not Battery.FINE, "a battery failsafe is acting"),
            (failsafes.geofence, "the geofence is breached"),
            (not airborne, "it is on the ground"),
            (now.landing, "PX4 is landing"),
            (bool(now.fault), now.fault),
        )
        return next((reason for applies, reason in reasons if applies), "")

    def _become(self, duty: Duty, now_s: float, note: str = "") -> None:
        self.duty, self.note, self._since_s, self._ready_s = duty, note, now_s, math.inf
        self._commands.cancel(SET_MODE)
        self._commands.cancel(MISSION_START)
