"""What the nodes, the simulator and replay need of an estimator."""

from typing import Protocol

from gps_resilience.estimation.aiding.intake import Sample
from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.drill import DrilledEstimator
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.paper_estimator import PaperEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import Advisory, BaroSample, Estimate, GpsFix, ImuStep, SignalSample, Sky

Measurement = ImuStep | GpsFix | SignalSample | Sky | Sample | BaroSample | Advisory


class Estimator(Protocol):
    def add_imu(self, step: ImuStep) -> Estimate | None: ...
    def add_gps(self, fix: GpsFix) -> Estimate | None: ...
    def add_signal(self, sample: SignalSample | Sky) -> None: ...
    def add_other(self, sample: Sample | Advisory) -> None: ...
    def add_baro(self, sample: BaroSample) -> None: ...
    def add_command(self, acceleration_mps2: complex) -> None: ...
    def trust_gps(self) -> None: ...
    def checkpoint(self) -> Checkpoint | None: ...


def make_estimator(parameters: Parameters, saved: Checkpoint | None = None) -> Estimator:
    if parameters.profile == "paper":
        return PaperEstimator(parameters)
    real = FieldEstimator(parameters, saved)
    return real if parameters.drill == "none" else DrilledEstimator(parameters, real)


def feed(estimator: Estimator, measurement: Measurement) -> Estimate | None:
    if isinstance(measurement, ImuStep):
        return estimator.add_imu(measurement)
    if isinstance(measurement, GpsFix):
        return estimator.add_gps(measurement)
    if isinstance(measurement, SignalSample | Sky):
        estimator.add_signal(measurement)
    elif isinstance(measurement, BaroSample):
        estimator.add_baro(measurement)
    else:
        estimator.add_other(measurement)
    return None
