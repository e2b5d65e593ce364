"""PX4's parameters, for the commands that run on the ground. Each call waits for its answer."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.px4.link.mavlink import Link, ParameterLink

TRIES, WAIT_S = 8, 0.4
SILENT_ROUNDS = 3  # PX4 does not answer for a parameter that it lacks
HEARTBEAT_S = 1.5  # they come once a second


class NoAnswerError(UserError):
    def __init__(self) -> None:
        super().__init__("PX4 does not answer over MAVLink; check the address and the link")


class Autopilot:
    def __init__(self, link: Link) -> None:
        self.link, self._parameters = link, ParameterLink(link)
        self._values = self._parameters.values
        self._known: list[str] = []  # a parameter that it has answered for
        self._armed, self._heartbeat_s = False, -HEARTBEAT_S
        link.listen("HEARTBEAT", self._on_heartbeat)

    def _on_heartbeat(self, message: Any) -> None:
        self._armed = bool(message.base_mode & self.link.dialect.MAV_MODE_FLAG_SAFETY_ARMED)
        self._heartbeat_s = time.monotonic()

    def ask(self, send: Callable[[], object], is_answered: Callable[[], object], tries: int | None = None) -> bool:
        for _ in range(tries or TRIES):
            send()
            give_up_s = time.monotonic() + WAIT_S
            while time.monotonic() < give_up_s:
                self.link.poll()
                self.link.system_id = self.link.system_id or min(self.link.autopilots, default=0)
                if is_answered():
                    return True
                time.sleep(0.01)
        return False

    def check_link(self, names: Sequence[str] = ()) -> None:
        """By a parameter that PX4 is known to have, or at first by any of these."""
        asked = self._known or names
        for name in asked:
            self._values.pop(name, None)
        if not self.ask(lambda: list(map(self._parameters.request, asked)), lambda: self._values.keys() & asked):
            raise NoAnswerError
        self._known = [min(self._values.keys() & asked)]

    def read(self, wanted: Sequence[str]) -> dict[str, float]:
        """Those that PX4 has. One counts as lacking only if the link worked before and after each request for it."""
        self.check_link(wanted)

        def missing() -> list[str]:
            return [name for name in wanted if name not in self._values]

        silent_rounds = 0
        while (before := missing()) and silent_rounds < SILENT_ROUNDS:
            self.ask(lambda: list(map(self._parameters.request, missing())), lambda: not missing(), tries=1)
            self.check_link()
            silent_rounds += missing() == before
        return {name: self._values[name] for name in wanted if name in self._values}

    def write(self, name: str, value: float) -> None:
        """Returns once PX4 has said that it holds this value. An `int` is for an integer parameter."""
        self._values.pop(name, None)
        message = self._parameters.setting(name, value)
        if not self.ask(lambda: self.link.mav.send(message), lambda: self._values.get(name) == value):
            kept = self._values.get(name)
            raise NoAnswerError if kept is None else UserError(f"PX4 keeps {name} at {kept:g}, and not {value:g}")

    def is_armed(self) -> bool:
        if not self.ask(lambda: None, lambda: time.monotonic() - self._heartbeat_s < HEARTBEAT_S):
            raise NoAnswerError
        return self._armed

    def identity(self) -> str:
        """The board's serial number. Most vehicles have the same system id, which stands in if it gives none."""
        link, versions = self.link, list[Any]()
        link.listen("AUTOPILOT_VERSION", versions.append)
        request = link.dialect.MAV_CMD_REQUEST_MESSAGE, link.dialect.MAVLINK_MSG_ID_AUTOPILOT_VERSION
        self.ask(lambda: link.send_command(*request), lambda: versions)
        self.check_link()
        return f"{versions[0].uid:016x}" if versions and versions[0].uid else f"system-{link.system_id}"
