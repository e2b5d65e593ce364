"""What the nodes, the simulator and replay need of an estimator."""

from typing import Protocol

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.drill import DrilledEstimator
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.paper_estimator import PaperEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, Measurement


class Estimator(Protocol):
    def add(self, measurement: Measurement) -> Estimate | None:
        """Returns an estimate after each IMU step, and after a fix that raises an alarm."""

    def trust_gps(self) -> None:
        """The operator says that the next fix is true."""

    def checkpoint(self) -> Checkpoint | None:
        """What a restart in flight needs."""


def make_estimator(parameters: Parameters, saved: Checkpoint | None = None) -> Estimator:
    if parameters.profile == "paper":
        return PaperEstimator(parameters)
    real = FieldEstimator(parameters, saved)
    return real if parameters.drill == "none" else DrilledEstimator(parameters, real)
