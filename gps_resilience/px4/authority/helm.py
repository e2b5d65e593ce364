"""Who flies: the one owner of the heartbeat, and of the mode that is reported. The pilot always wins."""

import math

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.authority.guard import Duty, Guard, Situation
from gps_resilience.px4.authority.setpoints import Setpoints
from gps_resilience.px4.status import LAND, MISSION, MODE_ARGUMENTS, OFFBOARD, RETURN, Status
from gps_resilience.records import Mode

STATUS_TIMEOUT_S = 2.0
WARM_UP_S = 1.0  # PX4 wants a heartbeat for this long before it allows offboard mode
NOT_A_MULTICOPTER = "this vehicle is not a multicopter, and cannot be flown"


class Helm:
    """It offers to fly all the time, or with a guard only when that wants to."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self.commands = parameters, CommandQueue()
        self.setpoints = Setpoints(parameters, self.commands)
        self.guard = Guard(parameters, self.commands) if parameters.guard else None
        self.status: Status | None = None
        self.engaged = self.heartbeat = False
        self._mode, self._cause = Mode.STANDBY, "starting"
        self._situation: Situation | None = None
        self._status_s = -math.inf
        self._healthy_s: float | None = None
        self._silenced = self._asked_to_arm = False
        self._may_request = parameters.request_offboard

    @property
    def is_ours(self) -> bool:
        """We fly, or are about to."""
        return self.engaged or bool(self.guard and self.guard.wants_offboard)

    @property
    def standing(self) -> tuple[Mode, str]:
        """The mode and its cause, for as long as we do not fly."""
        guard, now = self.guard, self._situation
        if guard is None or now is None or (guard.duty is Duty.STOOD_DOWN and self._mode is Mode.LANDED):
            return self._mode, self._cause
        if guard.duty is Duty.STOOD_DOWN:
            return Mode.RELEASED, f"{guard.note}; select Mission to be guarded again"
        if guard.duty is Duty.WATCHING and guard.lapsed:
            return Mode.RELEASED, guard.note or "about to step in again"
        if guard.duty is Duty.WATCHING and now.fault:
            return Mode.STANDBY, now.fault
        return Mode.GUARD, ", since ".join(filter(None, (guard.duty.value, guard.note)))

    def set_status(self, now_s: float, status: Status) -> None:
        if self.status is None and status.armed and status.choice == OFFBOARD:
            # We have restarted in flight, and may have missed an attack: PX4's failsafe must keep the vehicle.
            self._silenced = True
            self._stop_asking()
        if self.status and status.armed and status.choice not in (self.status.choice, OFFBOARD):
            self._stop_asking()  # the pilot has just chosen something else
        self.status, self._status_s = status, now_s

    def fault(self, now_s: float, ours: str) -> str:
        """Why it cannot be flown now, if it cannot. `ours` is the controller's reason."""
        if self.status is None or now_s - self._status_s > STATUS_TIMEOUT_S:
            return "vehicle_status is silent"
        if not self.status.multicopter:
            return NOT_A_MULTICOPTER
        return ours or "vehicle_local_position gives no height" * (not math.isfinite(self.setpoints.altitude.down_m))

    def update(self, now_s: float, fault: str, gps_trusted: bool) -> None:
        """Follows PX4's word on who flies. `fault` is what the method of that name gave."""
        status = self.status
        flying = status is not None and status.offboard and status.armed
        self.setpoints.has_landed &= status is not None and status.armed and status.choice in (OFFBOARD, LAND)

        if self.engaged and (fault or not flying):
            self.engaged, self._silenced, self._mode = False, True, Mode.RELEASED
            self._cause = fault or "PX4 left offboard mode, by the pilot's choice or a failsafe"
            if self.setpoints.has_landed:
                self._mode, self._cause = Mode.LANDED, "handed to PX4 to disarm"
            self._stop_asking()
        if status and not fault and not (status.choice == OFFBOARD and status.armed):
            self._silenced = False  # only a deliberate choice can bring offboard mode back now
        # The guard asks only when nobody else is flying, so it may ask again.
        self.heartbeat = not fault and (self.is_ours if self.guard else not self._silenced)
        if not self.heartbeat or status is None:
            self._healthy_s = None
            if self.commands.is_pending(SET_MODE) or self.commands.is_pending(ARM):
                self._stop_asking()
            if self._mode is Mode.STANDBY:
                self._cause = fault or "restarted in flight; select another mode and then offboard again"
            return
        self._healthy_s = now_s if self._healthy_s is None else self._healthy_s
        if flying and not self.engaged:
            self._engage(status)
        elif not flying and self._mode is Mode.STANDBY:
            self._ask(status, gps_trusted and now_s - self._healthy_s >= WARM_UP_S)

    def consult(self, now_s: float, guard: Guard, now: Situation) -> None:
        """Call this after `update`. The first heartbeat of a takeover goes out with its command."""
        self._situation = now
        guard.update(now_s, now)
        self.update(now_s, now.fault, gps_trusted=now.estimate is not None and now.estimate.alarm is None)

    def _engage(self, status: Status) -> None:
        self.engaged = True
        self._stop_asking()
        self.setpoints.begin(is_aloft=status.flown)

    def _ask(self, status: Status, ready: bool) -> None:
        waiting_for = "arming" if status.offboard else "offboard mode"
        self._cause = self.commands.failure or f"waiting for {waiting_for}"
        if not ready or not (status.armed or status.ready_to_arm):
            return
        if status.armed and status.choice in (MISSION, RETURN, LAND):
            self._stop_asking()
            self._cause = "PX4 is flying by itself; select offboard mode, or launch with guard:=true"
        elif self._may_request and not status.offboard:
            self._may_request = False
            self.commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD])
        elif self._parameters.arm and status.offboard and not self._asked_to_arm:
            self._asked_to_arm = True
            self.commands.send(ARM, 1, tries=30)  # EKF2 may take a while to settle

    def _stop_asking(self) -> None:
        self._may_request, self._asked_to_arm = False, True
        self.commands.cancel(SET_MODE)
        self.commands.cancel(ARM)
