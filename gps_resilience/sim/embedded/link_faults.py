"""Faults of the link between the embedded vehicle and the nodes, for testing the responses to them."""

import math
from collections import defaultdict, deque
from typing import Any

Fields = dict[str, Any]
KINDS = ("drop", "nan", "reorder", "thin", "lag")


class LinkFaults:
    def __init__(self) -> None:
        self.stamp_offset_s = 0.0
        self._until_s: dict[tuple[str, str], float] = {}
        self._held: dict[str, Fields] = {}
        self._queued: dict[str, deque[Fields]] = defaultdict(deque)

    def start(self, time_s: float, kind: str, topic: str, duration_s: float) -> None:
        """`topic` may be `all`."""
        if kind not in KINDS:
            raise ValueError(f"unknown fault {kind}")
        self._until_s[kind, topic] = time_s + duration_s

    def is_on(self, time_s: float, kind: str, topic: str) -> bool:
        return any(time_s < self._until_s.get((kind, name), -math.inf) for name in (topic, "all"))

    def pass_on(self, time_s: float, topic: str, fields: Fields) -> list[Fields]:
        thinned = self.is_on(time_s, "thin", topic) and (time_s % 1.0 < 0.3 or round(time_s * 100) % 2 == 1)
        if thinned or self.is_on(time_s, "drop", topic):
            return []
        if self.is_on(time_s, "nan", topic):
            fields = {name: _spoiled(value) for name, value in fields.items()}
        if self.is_on(time_s, "lag", topic):  # a quarter of the time nothing is passed on, and it is never made up
            self._queued[topic].append(fields)
            return [self._queued[topic].popleft()] if round(time_s * 100) % 4 else []
        if topic in self._held:
            return [fields, self._held.pop(topic)]
        if self.is_on(time_s, "reorder", topic):
            self._held[topic] = fields
            return []
        return [fields]


def _spoiled(value: Any) -> Any:
    return [math.nan] * len(value) if isinstance(value, list) else math.nan if isinstance(value, float) else value
