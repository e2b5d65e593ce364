"""Keeps a copy of PX4's mission, geofence, rally points and home, read over MAVLink whenever they change."""

import math
from dataclasses import replace
from typing import Any

from gps_resilience.px4.flight_plan import FENCE_LIST, MISSION_LIST, RALLY_LIST, FlightPlan, Item, item_of
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.mavlink import AUTOPILOT_COMPONENT, Link

RETRY_S, RETRIES = 0.7, 5
SETTLE_S = 1.0  # a ground station sends mission and fence one after the other, and PX4 serves one transfer at a time
SILENT_S = 5.0
HEADER_BYTES = 10
LISTS = {FENCE_LIST: "fence_items", RALLY_LIST: "rally_items", MISSION_LIST: "mission"}  # the long one last
TOTAL, CHECKSUMS = slice(2, 4), slice(6, 18)  # in MISSION_CURRENT; pymavlink does not know the second yet


class PlanReader:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.plan = FlightPlan()
        self.current = 0  # the item that PX4 is flying to
        self._wanted: list[int] = []
        self._signature: bytes | None = None
        self._items: list[Item] = []
        self._count: int | None = None
        self._now_s = 0.0
        self._asked_s = self._heard_s = self._home_asked_s = -math.inf
        self._tries = 0
        for name, callback in (
            ("MISSION_CURRENT", self._on_current),
            ("MISSION_COUNT", self._on_count),
            ("MISSION_ITEM_INT", self._on_item),
            ("HOME_POSITION", self._on_home),
        ):
            link.listen(name, callback)

    @property
    def is_current(self) -> bool:
        return self._signature is not None and not self._wanted and self._now_s - self._heard_s < SILENT_S

    @property
    def is_reading(self) -> bool:
        return self._count is not None

    def update(self, now_s: float) -> None:
        self._now_s = now_s
        self._link.poll()
        if self._wanted and now_s - self._asked_s > RETRY_S:
            self._tries += 1
            self._count = None if self._tries > RETRIES else self._count
            self._ask()
        if self.plan.home is None and self._signature is not None and now_s - self._home_asked_s > SILENT_S:
            self._home_asked_s, dialect = now_s, self._link.dialect
            self._link.send_command(dialect.MAV_CMD_REQUEST_MESSAGE, dialect.MAVLINK_MSG_ID_HOME_POSITION)

    def _ask(self) -> None:
        self._asked_s, address = self._now_s, (self._link.system_id, AUTOPILOT_COMPONENT)
        if self._count is None:
            self._link.mav.mission_request_list_send(*address, self._wanted[0])
        elif len(self._items) < self._count:
            self._link.mav.mission_request_int_send(*address, len(self._items), self._wanted[0])
        else:
            which = self._wanted.pop(0)
            self._link.mav.mission_ack_send(*address, 0, which)
            self._count = None
            if repr(items := tuple(self._items)) != repr(self.plan.items(which)):  # NaN equals nothing
                changes: dict[str, Any] = {LISTS[which]: items}
                self.plan = replace(self.plan, **changes)
            if self._wanted:
                self._ask()

    def _on_current(self, message: Any) -> None:
        self.current, self._heard_s = message.seq, self._now_s
        frame = bytes(message.get_msgbuf())
        payload = frame[HEADER_BYTES : HEADER_BYTES + frame[1]].ljust(CHECKSUMS.stop, b"\0")
        if (signature := payload[TOTAL] + payload[CHECKSUMS]) != self._signature:
            self._signature, self._wanted, self._count = signature, list(LISTS), None
            self._asked_s = self._now_s + SETTLE_S

    def _on_count(self, message: Any) -> None:
        if self._wanted and message.mission_type == self._wanted[0] and self._count is None:
            self._count, self._items, self._tries = message.count, [], 0
            self._ask()

    def _on_item(self, message: Any) -> None:
        expected = self._count is not None and message.mission_type == self._wanted[0]
        if expected and message.seq == len(self._items):
            self._items.append(item_of(message))
            self._tries = 0
            self._ask()

    def _on_home(self, message: Any) -> None:
        home = MapOrigin(message.latitude * 1e-7, message.longitude * 1e-7, message.altitude * 1e-3)
        if home != self.plan.home:
            self.plan = replace(self.plan, home=home)
