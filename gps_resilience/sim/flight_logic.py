"""What the nodes before the mode switch hold, wired together without ROS."""

from collections.abc import Sequence
from dataclasses import dataclass

from gps_resilience.control.escape.planners import make_planner
from gps_resilience.control.escape.ways import Planner
from gps_resilience.control.modes import ModeLogic
from gps_resilience.estimation.interface import Estimator, make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.records import BaroSample, Estimate, GpsFix, LandedState, Measurement, Mode, SignalSample, Zone
from gps_resilience.sim.physics.vehicles import RawImu
from gps_resilience.sim.physics.world import Sensed, Truth
from gps_resilience.sim.scores.scoring import Sample
from gps_resilience.tracking.interface import Tracker, make_tracker
from gps_resilience.vision.views import Picture


@dataclass
class FlightLogic:
    estimator: Estimator
    tracker: Tracker
    planner: Planner

    def __post_init__(self) -> None:
        self._integrator = ImuIntegrator()
        self._zones: tuple[Zone, ...] = ()
        self._gps_m: complex | None = None
        self._height_m: float | None = None
        self._signals: list[SignalSample] = []  # of the last step
        self._promised = False

    @classmethod
    def build(cls, parameters: Parameters) -> "FlightLogic":
        return cls(make_estimator(parameters), make_tracker(parameters), make_planner(parameters))

    def sense(
        self, measurements: Sequence[Sensed | Measurement], landed_state: LandedState = LandedState.FLYING
    ) -> Estimate | None:
        """What the sensor adapter and the estimator do with one step's measurements."""
        integrator, estimate = self._integrator, None
        integrator.landed_state, self._signals = landed_state, []
        for measurement in measurements:
            if isinstance(measurement, RawImu):
                integrator.add_attitude(measurement.time_s, measurement.attitude, measurement.resets, measurement.reset)
                for step in integrator.add_sample(measurement.time_s, measurement.gyro_radps, measurement.force_mps2):
                    estimate = self.estimator.add(step)
                continue
            assert not isinstance(measurement, Picture), "pictures are for the camera node"
            self.estimator.add(measurement)
            if isinstance(measurement, GpsFix):
                self._gps_m = measurement.position_m
            elif isinstance(measurement, SignalSample):
                self._signals.append(measurement)
            elif isinstance(measurement, BaroSample):
                self._height_m = measurement.height_m
        return estimate

    def look_ahead(self, estimate: Estimate, modes: ModeLogic) -> None:
        """What the tracker and the escape node do."""
        if (zones := self.tracker.update(estimate, self._signals, self._height_m)) is not None:
            self._zones = zones
        modes.zones, modes.plan = self._zones, self.planner.plan(estimate, self._zones, modes.goal_m or 0j)
        self._promised = modes.plan is not None and modes.plan.timely

    def sample(self, truth: Truth, estimate: Estimate, mode: Mode, cause: str) -> Sample:
        power = self._signals[-1].power if self._signals else None
        return Sample(truth, estimate, self._zones, mode, cause, self._gps_m, power, self._promised)
