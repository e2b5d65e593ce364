"""What a drill needs to hear over MAVLink: the pilot's switch and sticks, and the battery."""

import math
from typing import Any

from gps_resilience.px4.link.mavlink import Link

OFF_US, ON_US = (800, 1300), (1700, 2200)  # a channel that is lost or unused is outside both
REQUEST_PERIOD_S, STICKS_PERIOD_US = 10.0, 100_000
SILENT_S = 3.0


class PilotInputs:
    def __init__(self, link: Link, channel: int) -> None:
        self._link, self._channel = link, channel
        self.sticks: list[int] | None = None  # pitch, roll, throttle and yaw, in thousandths
        self.battery_percent: int | None = None
        self._is_on: bool | None = None
        self._switched: bool | None = None
        self._now_s, self._heard_s, self._asked_s = 0.0, -math.inf, -math.inf
        link.listen("RC_CHANNELS", self._on_channels)
        link.listen("MANUAL_CONTROL", lambda said: setattr(self, "sticks", [said.x, said.y, said.z, said.r]))
        link.listen("SYS_STATUS", self._on_status)

    def _on_status(self, message: Any) -> None:
        self._heard_s = self._now_s
        self.battery_percent = message.battery_remaining if message.battery_remaining >= 0 else None

    def _on_channels(self, message: Any) -> None:
        """A switch that is on at boot starts nothing until it has been off."""
        pulse_us = getattr(message, f"chan{self._channel}_raw", 0)
        for is_on, (low_us, high_us) in ((False, OFF_US), (True, ON_US)):
            if low_us <= pulse_us <= high_us and is_on != self._is_on:
                self._switched, self._is_on = None if self._is_on is None else is_on, is_on

    @property
    def is_heard(self) -> bool:
        return self._now_s - self._heard_s < SILENT_S

    def take_switch(self) -> bool | None:
        """The switch's new position, or None if it has not moved."""
        switched, self._switched = self._switched, None
        return switched

    def update(self, now_s: float) -> None:
        """PX4 sends the sticks on a companion's link only when it is asked."""
        self._now_s, link, dialect = now_s, self._link, self._link.dialect
        if link.system_id and abs(now_s - self._asked_s) > REQUEST_PERIOD_S:
            self._asked_s = now_s
            link.send_command(
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL, dialect.MAVLINK_MSG_ID_MANUAL_CONTROL, STICKS_PERIOD_US
            )
