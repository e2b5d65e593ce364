"""Learns in flight how much this vehicle vibrates, how good its IMU is, and how gusty the day."""

import math

from gps_resilience.estimation.navigation.inertial import Vibration
from gps_resilience.geometry.rotations import (
    NO_TURN,
    Quaternion,
    Vector3,
    compose,
    from_rotation_vector,
    inverse,
    to_rotation_vector,
)
from gps_resilience.records import STEP_S, ImuStep, LandedState

VIBRATION_TIME_S, CALMING_TIME_S = 2.0, 0.6
CALM_SHARE, JOLT_RATIO, LEAST_RISE = 0.01, 12.0, 0.02
FORCE_MARGIN = 3.2  # aliased vibration is stronger at the low frequencies that matter than at those measured
ALIASING_WINDOW_S, ALIASING_TIME_S = 0.5, 12.0
UNFIT_RAD, FIT_RAD, UNFIT_TIME_S = 0.07, 0.02, 4.0  # of drift in one second
SUMMING_TIME_S = 1.5
FIRST_LEARNING_TIME_S, LEARNING_TIME_S = 3.0, 20.0
LARGEST_RATIO = 4.0  # an attack that is about to be noticed must not teach much first


class VibrationMeter:
    """Measures vibration from the IMU's own samples, so it also works without GPS."""

    def __init__(self) -> None:
        self._vibration = Vibration()
        self._scatter_m2ps4 = 0.0
        self._forces_mps2: list[tuple[float, float, float]] = []

    def update(self, step: ImuStep) -> Vibration:
        self._forces_mps2 = [*self._forces_mps2[-2:], step.force_mps2] if step.complete else []
        if len(self._forces_mps2) < 3:
            return self._vibration
        # Drag changes smoothly, so the second difference of the force is noise, six times over.
        noises = [FORCE_MARGIN * (a - 2 * b + c) ** 2 / 6 for a, b, c in zip(*self._forces_mps2)]
        old = self._vibration
        forward, left, up = map(_follow, (*old.force_m2ps4, old.lift_m2ps4), noises)
        roll, pitch = map(_average, old.scatter_rad2, step.turn_scatter_rad2)
        # Vibration cancels over a step, and white noise does not. The accelerometer shows which this is.
        self._scatter_m2ps4 = _average(self._scatter_m2ps4, step.force_scatter_m2ps4)
        white_per_s = min((forward + left) / FORCE_MARGIN / (self._scatter_m2ps4 + 1e-9), 1.0) / STEP_S
        self._vibration = Vibration((roll, pitch), (roll * white_per_s, pitch * white_per_s), (forward, left), up)
        return self._vibration


def _average(level: float, sample: float) -> float:
    return level + (sample - level) * STEP_S / VIBRATION_TIME_S


def _follow(level: float, sample: float) -> float:
    """A running mean that limits each sample, since one jolt is not vibration. It falls quickly in a calm."""
    share = STEP_S / (CALMING_TIME_S if sample < CALM_SHARE * level else VIBRATION_TIME_S)
    return level + (min(sample, JOLT_RATIO * level + LEAST_RISE) - level) * share


class AliasingMeter:
    """PX4 integrates every gyro sample and DDS passes on only some, so a rotor near that rate reads as a slow turn.

    Nothing in our own samples shows this. The drift from the autopilot's attitude does, while GPS is good.
    """

    def __init__(self) -> None:
        self._since: Quaternion | None = None
        self._turn: Quaternion = NO_TURN
        self._steps = self._windows = 0
        self._unfit_share = 0.0  # of the recent windows; one upset does not count
        self.is_unfit = False  # our tilt drifts faster than a spoofer could tilt EKF2's

    def interrupt(self) -> None:
        self._since = None

    def revised(self, drift_rad2ps: Vector3, step: ImuStep, bias_radps: list[float]) -> Vector3:
        if self._since and step.complete and not step.reset_rad and step.landed_state is LandedState.FLYING:
            turn_rad = (turn - bias * STEP_S for turn, bias in zip(step.turn_rad, bias_radps))
            self._turn, self._steps = compose(self._turn, from_rotation_vector(*turn_rad)), self._steps + 1
            if self._steps * STEP_S < ALIASING_WINDOW_S - 1e-6:
                return drift_rad2ps
            apart_rad = to_rotation_vector(compose(inverse(step.attitude), compose(self._since, self._turn)))
            self._windows += 1
            is_unfit = math.hypot(*apart_rad[:2]) ** 2 / ALIASING_WINDOW_S > FIT_RAD**2
            self._unfit_share += (is_unfit - self._unfit_share) * ALIASING_WINDOW_S / UNFIT_TIME_S
            share = max(1 / self._windows, ALIASING_WINDOW_S / ALIASING_TIME_S)
            x, y, z = (old + share * (new**2 / ALIASING_WINDOW_S - old) for old, new in zip(drift_rad2ps, apart_rad))
            drift_rad2ps = x, y, z
            lasts = self._unfit_share > (0.2 if self.is_unfit else 0.5)
            self.is_unfit = lasts and max(x, y) > (FIT_RAD if self.is_unfit else UNFIT_RAD) ** 2
        self._since, self._turn, self._steps = step.attitude, NO_TURN, 0
        return drift_rad2ps


class LevelLearner:
    """Learns a noise level by comparing the filter's recent corrections with their expected size."""

    def __init__(self, lowest: float, highest: float) -> None:
        self._lowest, self._highest = lowest, highest
        self._learning_s = FIRST_LEARNING_TIME_S
        self.forget()

    def forget(self) -> None:
        self._sum, self._expected = 0j, 0.0

    def add(self, correction: complex, expected: float) -> None:
        self._sum += correction
        self._expected += expected

    def revised(self, level: float, interval_s: float) -> float:
        ratio = min(abs(self._sum) ** 2 / self._expected, LARGEST_RATIO) if self._expected > 0 else 1.0
        level *= math.exp(0.5 * interval_s / self._learning_s * (ratio - 1))
        kept = math.exp(-interval_s / SUMMING_TIME_S)
        self._sum, self._expected = kept * self._sum, kept**2 * self._expected
        self._learning_s = min(self._learning_s + interval_s / 2, LEARNING_TIME_S)
        return min(max(level, self._lowest), self._highest)
