"""What the nodes and the simulator need of a tracker."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Protocol

from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, SignalSample, Zone
from gps_resilience.tracking.field_tracker import FieldTracker
from gps_resilience.tracking.paper_tracker import PaperTracker


class Tracker(Protocol):
    def update(
        self, estimate: Estimate, signals: Sequence[SignalSample] = (), height_m: float | None = None
    ) -> tuple[Zone, ...] | None:
        """Takes the samples since the last estimate, and the height above the take-off. None: no zone has changed."""


class DrilledTracker:
    """Runs an active drill on a copy, so that its zones stay out of the flight that follows."""

    def __init__(self, real: FieldTracker) -> None:
        self._real = self._current = real

    def update(
        self, estimate: Estimate, signals: Sequence[SignalSample] = (), height_m: float | None = None
    ) -> tuple[Zone, ...] | None:
        if not estimate.is_drilled:
            self._current = self._real
        elif self._current is self._real:
            self._current = deepcopy(self._real)
        return self._current.update(estimate, signals, height_m)


def make_tracker(parameters: Parameters) -> Tracker:
    if parameters.profile == "paper":
        return PaperTracker(parameters)
    return DrilledTracker(FieldTracker(parameters)) if parameters.drill == "active" else FieldTracker(parameters)
