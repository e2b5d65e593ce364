"""One direction of a link, which can delay and lose messages, or be down. It keeps their order."""

from collections import deque
from typing import Generic, TypeVar

import numpy as np

from gps_resilience.sim.mishaps import Links

Message = TypeVar("Message")


class Channel(Generic[Message]):
    def __init__(self, links: Links, rng: np.random.Generator) -> None:
        self._links, self._rng = links, rng
        self._queue: deque[tuple[float, Message]] = deque()
        self._now_s, self._is_down = 0.0, False

    def update(self, now_s: float, is_down: bool) -> None:
        self._now_s, self._is_down = now_s, is_down

    def send(self, message: Message) -> None:
        if not (self._is_down or (self._links.loss and self._rng.random() < self._links.loss)):
            self._queue.append((self._now_s + self._links.delay, message))

    def receive(self) -> list[Message]:
        arrived = []
        while self._queue and self._queue[0][0] <= self._now_s + 1e-6:
            arrived.append(self._queue.popleft()[1])
        return arrived
