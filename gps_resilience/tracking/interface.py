"""What the nodes and the simulator need of a tracker."""

from typing import Protocol

from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, SignalSample, Zone
from gps_resilience.tracking.drill import DrilledTracker
from gps_resilience.tracking.field_tracker import FieldTracker
from gps_resilience.tracking.paper_tracker import PaperTracker


class Tracker(Protocol):
    def add_signal(self, sample: SignalSample) -> None: ...
    def add_height(self, height_m: float) -> None: ...
    def add_estimate(self, estimate: Estimate) -> tuple[Zone, ...] | None: ...


def make_tracker(parameters: Parameters) -> Tracker:
    if parameters.profile == "paper":
        return PaperTracker(parameters)
    return DrilledTracker(FieldTracker(parameters)) if parameters.drill == "active" else FieldTracker(parameters)
