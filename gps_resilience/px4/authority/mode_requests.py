"""Turns the arbiter's request into PX4's commands. One that is no longer requested is not sent again."""

import math

from gps_resilience.px4.authority.arbiter import Authority, Request
from gps_resilience.px4.authority.commands import MISSION_START, SET_MODE, CommandQueue
from gps_resilience.px4.authority.session import FlightSession
from gps_resilience.px4.authority.takeover import Resumption
from gps_resilience.px4.status import LAND, MISSION, MODE_ARGUMENTS, OFFBOARD, Status

OFFBOARD_TRIES, OFFBOARD_RETRY_S = 17, 0.09  # PX4 refuses until it has looked at our first heartbeat
LAND_TRIES, LAND_RETRY_S = 50, 0.3
RESUMING_S = 0.2  # after a hand-back, until PX4 has chosen its item


class ModeRequests:
    def __init__(self, commands: CommandQueue) -> None:
        self._commands = commands
        self._request: Request | None = None
        self._resumption, self._resumed_s = Resumption(), math.inf

    def update(self, now_s: float, request: Request | None, status: Status | None, session: FlightSession) -> None:
        before, self._request, commands = self._request, request, self._commands
        in_mission = status is not None and status.state == MISSION and session.state.authority is Authority.PX4
        if request is not before and before is not None:
            commands.cancel(SET_MODE)
        if request is not before or not (in_mission or request is Request.RESUME):
            commands.cancel(MISSION_START)
        if request is not before:
            is_due = before is Request.RESUME and self._resumption.turns_back
            self._resumed_s = now_s if is_due else math.inf
            self._send(request, session)
        elif now_s - self._resumed_s >= RESUMING_S:
            self._resumed_s = math.inf
            if in_mission:
                commands.send(MISSION_START, self._resumption.item, tries=2, retry_s=RESUMING_S)

    def _send(self, request: Request | None, session: FlightSession) -> None:
        if request is Request.OFFBOARD:
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[OFFBOARD], tries=OFFBOARD_TRIES, retry_s=OFFBOARD_RETRY_S)
        elif request is Request.LAND:
            self._commands.send(SET_MODE, *MODE_ARGUMENTS[LAND], tries=LAND_TRIES, retry_s=LAND_RETRY_S)
        elif request is Request.RESUME:
            self._resumption = session.takeover.resumption if session.takeover else Resumption()
            if self._resumption.item >= 0:
                self._commands.send(MISSION_START, self._resumption.item, tries=1)
            else:
                self._commands.send(SET_MODE, *MODE_ARGUMENTS[session.px4_mode], tries=1)
