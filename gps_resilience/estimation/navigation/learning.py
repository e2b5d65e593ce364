"""The filter's noise levels, learned from how far trusted measurements have had to correct it."""

import numpy as np

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Entry
from gps_resilience.estimation.navigation.noise_meters import LevelLearner
from gps_resilience.estimation.navigation.state import Innovation, NoiseLevels
from gps_resilience.geometry.planar import Floats
from gps_resilience.parameters import Parameters
from gps_resilience.records import LandedState

FIRST_GUST_MPS2, GUSTS_MPS2 = 0.15, (0.05, 1.0)
FIRST_CAUTION = 1.5  # the vehicle may be much worse than its parameter says
IMU_LEVELS = (1.0, 25.0)
LEAST_DRAG_UNCERTAINTY = 0.3


def first_levels(parameters: Parameters, accuracy_m: float) -> NoiseLevels:
    doubt = min(max(3 * parameters.drag_spread_per_s / parameters.drag_per_s, LEAST_DRAG_UNCERTAINTY), 1.0)
    return NoiseLevels(
        min(FIRST_CAUTION * parameters.imu_noise_scale, IMU_LEVELS[1]), FIRST_GUST_MPS2, accuracy_m, doubt
    )


class Learning:
    def __init__(self, parameters: Parameters, time_s: float) -> None:
        self._imu = LevelLearner(IMU_LEVELS[0] * min(parameters.imu_noise_scale, 1.0), IMU_LEVELS[1])
        self._gust, self._learned_s = LevelLearner(*GUSTS_MPS2), time_s

    def add(self, innovation: Innovation) -> None:
        self._gust.add(*_correction(innovation.gain[part.WIND] + innovation.gain[part.GUST], innovation))

    def after_fix(self, entry: Entry, innovation: Innovation, accuracy_m: float) -> NoiseLevels:
        interval_s, self._learned_s = min(entry.step.time_s - self._learned_s, 1.0), entry.step.time_s
        imu, gust_mps2 = entry.levels.imu, entry.levels.gust_mps2
        if entry.step.landed_state is LandedState.FLYING:  # an IMU at rest looks far better than it will fly
            self._imu.add(*_correction(innovation.gain[part.TILT], innovation))
            self.add(innovation)
            imu, gust_mps2 = self._imu.revised(imu, interval_s), self._gust.revised(gust_mps2, interval_s)
        return entry.levels._replace(imu=imu, gust_mps2=gust_mps2, accuracy_m=accuracy_m)

    def forget(self) -> None:
        self._imu.forget()
        self._gust.forget()


def _correction(gain: Floats, innovation: Innovation) -> tuple[complex, float]:
    """The correction that this gain makes to one vector, and its expected square."""
    return complex(*(gain @ innovation.residual).tolist()), float(np.vdot(gain @ innovation.covariance, gain))
