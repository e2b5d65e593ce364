"""The simulated PX4's way through its mission items, and its camera trigger. The rules are those of PX4 1.16."""

import math
from collections import Counter
from collections.abc import Sequence

from gps_resilience.px4 import flight_plan
from gps_resilience.px4.flight_plan import FlightPlan, Stop
from gps_resilience.sim.scenario import ORIGIN

USUAL_SPACING_M = 25.0  # for a camera that runs by the clock


class Trigger:
    def __init__(self) -> None:
        self.photos, self._running, self._spacing_m = 0, False, USUAL_SPACING_M
        self._last_m: complex | None = None

    def obey(self, command: int, values: Sequence[float]) -> None:
        if command == flight_plan.TRIGGER_DISTANCE and values[0] > 0:
            self._spacing_m = values[0]
        item = flight_plan.Item(command, flight_plan.NO_PLACE, (values[0], values[1], values[2], 0.0), 0.0, 0.0, 0.0)
        self._running, self._last_m = item.starts_camera, None

    def pause(self) -> None:
        self._running = False

    def move(self, position_m: complex) -> None:
        if self._running and (self._last_m is None or abs(position_m - self._last_m) >= self._spacing_m):
            self.photos, self._last_m = self.photos + 1, position_m


class Sequencer:
    def __init__(self, plan: FlightPlan, home_m: complex) -> None:
        self._items, self._stops = plan.mission, {stop.number: stop for stop in plan.stops(ORIGIN, home_m)}
        self.item, self.trigger = 0, Trigger()
        self._jumps: Counter[int] = Counter()
        self._stayed_s = 0.0
        self._interrupted = self._replays = False

    @property
    def finished(self) -> bool:
        return bool(self._stops) and self.item >= len(self._items)

    @property
    def goes_on(self) -> bool:
        """There is more to fly after this item."""
        return any(number > self.item for number in self._stops)

    def select(self, item: int) -> None:
        if item != self.item and 0 <= item < len(self._items):
            self._interrupted, self.item, self._stayed_s = False, item, 0.0
            if self._replays:
                self._replay()

    def leave(self) -> None:
        self._interrupted, self._replays = True, False
        self.trigger.pause()

    def resume(self) -> None:
        """With the camera running, it goes back a waypoint. It starts the camera again only after the first one."""
        stop, earlier = self._stops.get(self.item), [number for number in self._stops if number < self.item]
        if self._interrupted and stop and stop.camera and earlier:
            self.item = earlier[-1]
        self._interrupted, self._replays = False, True

    def stop(self) -> Stop | None:
        """The place to fly to. Items on the way to it are carried out."""
        for _ in self._items:  # a jump may lead to itself
            if self.item in self._stops or self.finished:
                break
            item, self.item = self._items[self.item], self.item + 1
            if item.command in flight_plan.TRIGGERS:
                self.trigger.obey(item.command, item.parameters)
            elif item.command == flight_plan.JUMP and math.isfinite(target := item.parameters[0]):
                self._jumps[self.item] += 1
                if self._jumps[self.item] <= item.parameters[1] or item.parameters[1] < 0:
                    self.item = max(int(target), 0)
        return self._stops.get(self.item)

    def stay(self, interval_s: float) -> None:
        """Call this while the vehicle is at the stop."""
        self._stayed_s += interval_s
        if self._stayed_s > (item := self._items[self.item]).stay_s:
            self.item = len(self._items) if item.command == flight_plan.RETURN_HOME else self.item + 1
            self._stayed_s = 0.0
            if self._replays:
                self._replay()

    def _replay(self) -> None:
        self._replays = False
        triggers = [item for item in self._items[: self.item] if item.command in flight_plan.TRIGGERS]
        if triggers and triggers[-1].starts_camera:
            self.trigger.obey(triggers[-1].command, triggers[-1].parameters)
