"""`request_offboard` and `arm`: each is asked of PX4 once, and never after anybody else has flown."""

from gps_resilience.parameters import Parameters
from gps_resilience.persistence import Persistence
from gps_resilience.px4.authority.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.status import LAND, MISSION, MODE_ARGUMENTS, OFFBOARD, RETURN, Status

WARM_UP_S = 1.0  # PX4 wants a heartbeat for this long before it allows offboard mode


class Startup:
    def __init__(self, parameters: Parameters, commands: CommandQueue) -> None:
        self._commands = commands
        self._may_request, self._may_arm = parameters.request_offboard, parameters.arm
        self._offered, self._selected, self._has_asked = Persistence(), -1, False

    def update(self, now_s: float, status: Status | None, offered: bool, trusted: bool) -> str:
        """`offered`: the heartbeat is going out, and we have not flown yet. Returns what is being waited for."""
        offered_s = self._offered.held_s(now_s, offered)
        if status is None:
            return ""
        before, self._selected = self._selected, status.intended_mode
        pilot_chose = status.armed and before not in (-1, status.intended_mode) and status.intended_mode != OFFBOARD
        if pilot_chose or (not offered and (self._has_asked or status.intended_mode == OFFBOARD) and status.armed):
            self._give_up()
        elif not offered:
            self._cancel()
        if trusted and offered_s >= WARM_UP_S and (status.armed or status.ready_to_arm):
            if status.armed and status.intended_mode in (MISSION, RETURN, LAND):
                self._give_up()
                return "PX4 is flying by itself; select offboard mode, or launch with guard:=true"
            if self._may_request and not status.offboard:
                self._may_request, self._has_asked = False, True
                self._commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD])
            elif self._may_arm and status.offboard:
                self._may_arm, self._has_asked = False, True
                self._commands.send(ARM, 1, tries=30)  # EKF2 may take a while to settle
        return self._commands.failure or f"waiting for {'arming' if status.offboard else 'offboard mode'}"

    def _give_up(self) -> None:
        self._may_request = self._may_arm = False
        self._cancel()

    def _cancel(self) -> None:
        if self._has_asked:
            self._commands.cancel(SET_MODE)
            self._commands.cancel(ARM)
            self._may_arm = self._has_asked = False
