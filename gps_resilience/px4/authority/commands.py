"""VehicleCommands, repeated until PX4 acknowledges them. Nothing here waits."""

import math
from dataclasses import dataclass
from typing import Any

from gps_resilience.px4.status import Status

SET_MODE, SET_HOME, MISSION_START, ARM, SENSOR_ENABLE = 176, 179, 300, 400, 43006
ACCEPTED, TEMPORARILY_REJECTED, IN_PROGRESS = 0, 1, 5
RETRY_S = 1.0
COMPANION_COMPONENT = 191


@dataclass
class _Pending:
    values: tuple[float, ...]
    tries_left: int
    retry_s: float
    component: int | None
    sent_s: float = -math.inf


class CommandQueue:
    def __init__(self) -> None:
        self._pending: dict[int, _Pending] = {}
        self.failure = ""
        self.results: dict[int, int] = {}  # PX4's last answer to each command

    def send(
        self, command: int, *values: float, tries: int = 5, retry_s: float = RETRY_S, component: int | None = None
    ) -> None:
        """With a `component`, it is sent as PX4's own, which PX4 passes on to a camera. 0 is every component."""
        self.results.pop(command, None)
        self._pending[command] = _Pending(values, tries, retry_s, component)

    def cancel(self, command: int) -> None:
        self._pending.pop(command, None)

    def acknowledge(self, command: int, result: int, component: int = COMPANION_COMPONENT) -> None:
        """The topic also carries the answers meant for the ground station."""
        is_ours = component in (0, COMPANION_COMPONENT) and command in self._pending
        if is_ours and result not in (TEMPORARILY_REJECTED, IN_PROGRESS):
            del self._pending[command]
            self.results[command] = result
            self.failure = "" if result == ACCEPTED else f"PX4 refused command {command} (result {result})"

    def due(self, now_s: float, status: Status | None) -> list[dict[str, Any]]:
        """The fields of each message to publish now."""
        system_id = status.system_id if status else 0
        messages: list[dict[str, Any]] = []
        for command, pending in list(self._pending.items()):
            if 0 <= now_s - pending.sent_s < pending.retry_s:
                continue
            if pending.tries_left == 0:
                del self._pending[command]
                self.failure = f"PX4 did not accept command {command}" if pending.component is None else self.failure
                continue
            pending.sent_s, pending.tries_left = now_s, pending.tries_left - 1
            values = {f"param{number}": float(value) for number, value in enumerate(pending.values, 1)}
            route = {"target_system": system_id, "target_component": 1, "source_system": system_id}
            route |= {"source_component": COMPANION_COMPONENT, "from_external": pending.component is None}
            route |= {} if pending.component is None else {"target_component": pending.component}
            messages.append({"command": command, **values, **route})
        return messages
