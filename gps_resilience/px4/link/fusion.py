"""Keeps a spoof out of EKF2, and always lets GPS back in.

A journal is written before GPS is cut and removed once PX4 confirms that it is back, so a restart after a crash finds
what to restore. With a MAVLink link, a process of its own restores it within seconds of a crash or a stall.
"""

import math
import os
from pathlib import Path
from typing import Any, Protocol

from gps_resilience.errors import UserError
from gps_resilience.files import user_directory, vehicle_name
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import SENSOR_ENABLE, CommandQueue
from gps_resilience.px4.link.deadman import Deadman
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, Link, ParameterLink
from gps_resilience.px4.topics import Px4Topics

PARAMETER = "EKF2_GPS_CTRL"
RETRY_S = 0.3


class Switch(Protocol):
    def read(self, now_s: float, system_id: int) -> int | None:
        """The setting as last confirmed by PX4; 0 is off."""

    def write(self, value: int) -> None: ...

    def message(self, link: Link, value: int) -> Any:
        """That does the same over MAVLink."""


class CommandSwitch:
    """PX4 1.18 and later. The setting cannot be read, so it is taken to start on."""

    def __init__(self, commands: CommandQueue) -> None:
        self._commands = commands
        self._asked: int | None = None

    def read(self, now_s: float, system_id: int) -> int | None:
        unsure = self._commands.is_pending(SENSOR_ENABLE) or (self._asked is not None and self._commands.failure)
        return None if unsure else 1 if self._asked is None else self._asked

    def write(self, value: int) -> None:
        if value != self._asked or not self._commands.is_pending(SENSOR_ENABLE):
            self._asked = value
            self._commands.send(SENSOR_ENABLE, 0, 0, value, math.nan)  # GPS, the first receiver

    def message(self, link: Link, value: int) -> Any:
        address = link.system_id, AUTOPILOT_COMPONENT
        return link.mav.command_long_encode(*address, SENSOR_ENABLE, 0, 0, 0, value, math.nan, 0, 0, 0)


class ParameterSwitch:
    def __init__(self, link: ParameterLink) -> None:
        self._link, self._asked_s = link, -math.inf

    def read(self, now_s: float, system_id: int) -> int | None:
        self._link.link.system_id = system_id
        self._link.poll()
        value = self._link.values.get(PARAMETER)
        if value is None and abs(now_s - self._asked_s) > RETRY_S:
            self._link.request(PARAMETER)
            self._asked_s = now_s
        return None if value is None else int(value)

    def write(self, value: int) -> None:
        self._link.poll()
        self._link.values.pop(PARAMETER, None)  # only an answer to this write confirms it
        self._link.set_integer(PARAMETER, value)

    def message(self, link: Link, value: int) -> Any:
        return self._link.setting(PARAMETER, value)


class FusionGuard:
    def __init__(self, switch: Switch, journal: Path, link: Link | None = None) -> None:
        self._switch, self._journal, self._link = switch, journal, link
        self._deadman = Deadman() if link else None
        self._original = int(journal.read_text()) if journal.exists() else None
        self._written: int | None = None
        self._written_s = -math.inf
        self.problem = ""

    @property
    def owes_restore(self) -> bool:
        return self._original is not None

    def update(self, now_s: float, system_id: int, cut: bool) -> None:
        current = self._switch.read(now_s, system_id)
        self.problem = f"{PARAMETER} cannot be read over MAVLink" if current is None and not self.owes_restore else ""
        if self._original is None and not (cut and current and self._remember(current)):
            return
        wanted = 0 if cut else self._original
        assert wanted is not None
        self._leave_word()
        if self._written != wanted or (current != wanted and abs(now_s - self._written_s) > RETRY_S):
            self._switch.write(wanted)
            self._written, self._written_s = wanted, now_s
        elif current == wanted and not cut:
            self._journal.unlink(missing_ok=True)
            self._original = self._written = None
            self._leave_word()

    def close(self) -> None:
        if self._deadman:
            self._deadman.close()

    def _leave_word(self) -> None:
        if self._deadman and (link := self._link):
            frame = b"" if self._original is None else self._switch.message(link, self._original).pack(link.mav)
            self._deadman.hold(link.addresses, bytes(frame))

    def _remember(self, value: int) -> bool:
        draft = self._journal.with_suffix(".new")
        try:
            with draft.open("w") as file:
                file.write(f"{value}\n")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._journal)
        except OSError as error:
            self.problem = f"GPS is left on, since {self._journal} cannot be written ({error.strerror})"
            return False
        self._original = value
        return True


def journal_path(namespace: str) -> Path:
    return user_directory("STATE", ".local/state", create=False) / f"gps_fusion-{vehicle_name(namespace)}.txt"


def make_guard(
    parameters: Parameters, px4: Px4Topics, commands: CommandQueue, link: ParameterLink | None, namespace: str
) -> FusionGuard | None:
    """A guard is also made when the option is off but an earlier run left GPS cut."""
    journal = journal_path(namespace)
    owed = journal.exists()
    if owed and not (journal.read_text().strip().isdecimal() and parameters.control):
        raise UserError(
            f"an earlier run left GPS cut from EKF2: start with control on to restore it, or set {PARAMETER} yourself "
            f"to the value in {journal} and delete that file"
        )
    if not (owed or (parameters.protects_ekf2 and (link or parameters.cut_gps_fusion))):
        return None
    user_directory("STATE", ".local/state")
    if px4.has_fusion_command:
        return FusionGuard(CommandSwitch(commands), journal, link.link if link else None)
    if link is None:
        raise UserError(f"{'restoring ' + PARAMETER if owed else 'cut_gps_fusion'} needs mavlink_url before PX4 1.18")
    return FusionGuard(ParameterSwitch(link), journal, link.link)
