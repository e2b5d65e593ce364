"""Does at PX4 SITL's ground station what an operator would: sets parameters, uploads the plan, and starts it."""

import math
from typing import Any

from gps_resilience.px4.authority.commands import MISSION_START
from gps_resilience.px4.flight_plan import FENCE_LIST, MISSION_LIST, FlightPlan, Item, item_fields
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, Link, ParameterLink

# An airframe file changes this default after PX4 has read its environment, so it must be set afterwards.
LATE_PARAMETERS = {"NAV_DLL_ACT": 0}
RETRY_S = 1.0
READING_S = 4.0  # for the nodes to read the plan back
ARMED_FLAG = 128


class Operator:
    def __init__(self, link: Link) -> None:
        self._link, self._parameters = link, ParameterLink(link)
        self._address = link.system_id, AUTOPILOT_COMPONENT
        self._uploads: list[tuple[int, tuple[Item, ...]]] = []
        self._last_item: int | None = None
        self._due_s = self._now_s = -math.inf
        self.has_armed = self.finished = False
        self.complaint = ""  # PX4's last
        for name, callback in (
            ("MISSION_REQUEST_INT", self._on_request),
            ("MISSION_REQUEST", self._on_request),
            ("MISSION_ACK", self._on_ack),
            ("MISSION_ITEM_REACHED", self._on_reached),
            ("STATUSTEXT", self._on_text),
            ("HEARTBEAT", self._on_heartbeat),
        ):
            link.listen(name, callback)

    def load(self, plan: FlightPlan, last_item: int) -> None:
        self._uploads, self._last_item = [(FENCE_LIST, plan.fence_items), (MISSION_LIST, plan.mission)], last_item

    def update(self, now_s: float, nodes_ready: bool) -> None:
        self._now_s = now_s
        if now_s < self._due_s or self.has_armed:
            return
        self._due_s = now_s + RETRY_S
        for name, value in LATE_PARAMETERS.items():
            if self._parameters.values.get(name) != value:  # one that is sent while PX4 boots is lost
                self._parameters.set_integer(name, value)
        if self._uploads:
            self._link.mav.mission_count_send(*self._address, len(self._uploads[0][1]), self._uploads[0][0])
        elif self._last_item is not None and nodes_ready:
            self._link.mav.command_long_send(*self._address, MISSION_START, 0, *[0] * 7)

    def _on_request(self, message: Any) -> None:
        if self._uploads and message.mission_type == self._uploads[0][0] and message.seq < len(self._uploads[0][1]):
            which, items = self._uploads[0]
            self._link.mav.mission_item_int_send(*self._address, *item_fields(items, message.seq, which))
            self._due_s = self._now_s + RETRY_S

    def _on_ack(self, message: Any) -> None:
        if self._uploads and message.type:
            self.complaint = f"PX4 refused the plan (MAV_MISSION_RESULT {message.type})"
        elif self._uploads and message.mission_type == self._uploads[0][0]:
            self._uploads.pop(0)
            self._due_s = self._now_s + (0.0 if self._uploads else READING_S)

    def _on_reached(self, message: Any) -> None:
        self.finished |= message.seq == self._last_item

    def _on_text(self, message: Any) -> None:
        if message.severity <= self._link.dialect.MAV_SEVERITY_WARNING:
            self.complaint = message.text.strip()

    def _on_heartbeat(self, message: Any) -> None:
        self.has_armed |= bool(message.base_mode & ARMED_FLAG)
