"""Switches EKF2's GPS off and on, and says what PX4 reads back.

The setting to restore is journalled before the cut, so that a restart after a crash finds it.
"""

import math
import re
from abc import ABC, abstractmethod
from functools import lru_cache
from pathlib import Path
from typing import Any

from gps_resilience.px4.authority.commands import ACCEPTED, SENSOR_ENABLE, CommandQueue
from gps_resilience.px4.link.mavlink import Link, ParameterLink
from gps_resilience.storage.state_file import Storage
from gps_resilience.storage.user_files import state_folder, vehicle_name

PARAMETER = "EKF2_GPS_CTRL"
HEADING_BIT = 8  # dual-antenna heading may be the vehicle's only one, so a cut leaves it on
RETRY_S, POLL_S, SILENT_S = 0.3, 1.0, 3.5


def journal_path(namespace: str) -> Path:
    return state_folder() / f"gps_fusion-{vehicle_name(namespace)}.txt"


@lru_cache(maxsize=4)
def journalled_setting(text: str | None) -> int | None:
    """None if there is no journal, or it is damaged."""
    digits = re.fullmatch(r"\s*(\d{1,2})\s*", text or "", re.ASCII)
    return int(digits[1]) if digits and 0 < int(digits[1]) < 16 else None


class GpsSwitch(ABC):
    def __init__(self, journal: Storage) -> None:
        self.journal = journal
        self._setting = journalled_setting(journal.text)  # with GPS on
        self._sent_s, self._sent_on = -math.inf, True

    @property
    def is_journalled(self) -> bool:
        return journalled_setting(self.journal.text) is not None

    def update(self, now_s: float, journal: bool, write_on: bool | None) -> None:
        self.journal.write(f"{self._setting}\n" if journal and self._setting else None)
        waited_s = abs(now_s - self._sent_s)
        if write_on is not None and (write_on != self._sent_on or waited_s > RETRY_S):
            self._sent_s, self._sent_on = now_s, write_on
            self._write(write_on)
        elif waited_s > POLL_S:
            self._sent_s = now_s
            self._poll()

    @abstractmethod
    def take_reading(self, now_s: float) -> bool | None:
        """Whether GPS is on, if PX4 has said so since the last call."""

    @abstractmethod
    def is_reachable(self, now_s: float) -> bool:
        """True if a cut can be made now, and undone later."""

    @abstractmethod
    def restoring_message(self, link: Link) -> Any:
        """For the safety monitor to send over MAVLink; None if the setting is not known."""

    @abstractmethod
    def _write(self, on: bool) -> None: ...

    @abstractmethod
    def _poll(self) -> None: ...


class ParameterSwitch(GpsSwitch):
    """The switch of PX4 before 1.18: the parameter EKF2_GPS_CTRL."""

    def __init__(self, journal: Storage, link: ParameterLink) -> None:
        super().__init__(journal)
        self._link, self._heard_s = link, -math.inf
        self.reads_on: bool | None = None  # the last reading

    def take_reading(self, now_s: float) -> bool | None:
        if (value := self._link.values.pop(PARAMETER, None)) is None:
            return None
        self._heard_s, self.reads_on = now_s, bool(int(value) & ~HEADING_BIT)
        self._setting = int(value) if self.reads_on else self._setting
        return self.reads_on

    def is_reachable(self, now_s: float) -> bool:
        return abs(now_s - self._heard_s) < SILENT_S and self._setting is not None and not self.journal.problem

    def restoring_message(self, link: Link) -> Any:
        return None if self._setting is None else self._link.setting(PARAMETER, self._setting)

    def _write(self, on: bool) -> None:
        if self.reads_on is None:  # after a restart, the boot file or the user may have set it already
            self._poll()
        elif self._setting is not None:
            self._link.set_integer(PARAMETER, self._setting if on else self._setting & HEADING_BIT)

    def _poll(self) -> None:
        self._link.request(PARAMETER)


class CommandSwitch(GpsSwitch):
    """From PX4 1.18. The setting cannot be read, so an acknowledgement stands for it, and a cut is sent again."""

    def __init__(self, journal: Storage, commands: CommandQueue) -> None:
        super().__init__(journal)
        self._commands, self._setting = commands, 1

    def take_reading(self, now_s: float) -> bool | None:
        return self._sent_on if self._commands.results.pop(SENSOR_ENABLE, None) == ACCEPTED else None

    def is_reachable(self, now_s: float) -> bool:
        return not self.journal.problem

    def restoring_message(self, link: Link) -> Any:
        return link.command(SENSOR_ENABLE, 0, 0, 1, math.nan)

    def _write(self, on: bool) -> None:
        self._commands.send(SENSOR_ENABLE, 0, 0, on, math.nan, tries=1)  # GPS, the first receiver

    def _poll(self) -> None:
        if not self._sent_on:
            self._write(False)
