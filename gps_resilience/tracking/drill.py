"""Keeps the zones of an active drill out of the flight that follows it."""

from copy import deepcopy

from gps_resilience.records import Estimate, SignalSample, Zone
from gps_resilience.tracking.field_tracker import FieldTracker


class DrilledTracker:
    def __init__(self, real: FieldTracker) -> None:
        self._real = self._current = real

    def add_signal(self, sample: SignalSample) -> None:
        self._current.add_signal(sample)

    def add_height(self, height_m: float) -> None:
        self._current.add_height(height_m)

    def add_estimate(self, estimate: Estimate) -> tuple[Zone, ...] | None:
        if not estimate.is_drilled:
            self._current = self._real
        elif self._current is self._real:
            self._current = deepcopy(self._real)
        return self._current.add_estimate(estimate)
