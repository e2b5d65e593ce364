"""The navigation filter's state, and the Kalman update. Variances are for one axis."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import Quaternion, Vector3, compose, from_rotation_vector, normalised
from gps_resilience.records import DragModel

# East and north, unless said.
POSITION = slice(0, 2)
VELOCITY = slice(2, 4)
ATTITUDE = slice(4, 7)  # its error, as a small turn about east, north and up; the mean is always 0
TILT, YAW = slice(4, 6), 6
GYRO_BIAS = slice(7, 10)  # body axes
FORCE_BIAS = slice(10, 12)  # the accelerometer's, forward and left
ROTOR_OFFSET = slice(12, 14)  # the sideways force that is read in still air, forward and left
WIND = slice(14, 16)  # as a force, since a hover shows neither the wind's speed nor the drag alone
GUST = slice(16, 18)  # likewise
DRAG, CURVATURE = 18, 19  # see records.DragModel
WANDER = slice(20, 22)  # the speed at which the receiver's position moves apart from its velocity
LAG = 22  # the receiver's position is this much older than its velocity
AUTOPILOT = slice(23, 26)  # the error of the autopilot's attitude, like ATTITUDE
AUTOPILOT_TILT, COMPASS = slice(23, 25), 25
OFFSET = slice(26, 28)  # how far the fixes have stepped; exactly 0 until they do
GAINS = 28  # the first of four pairs; see aids.py
FLOW_BIAS = slice(36, 38)  # forward and left
SIZE = 38

LEAST_DRAG_PER_S = 0.08
IDENTITY = np.eye(SIZE)


class NoiseLevels(NamedTuple):
    """The noise levels of this flight. They are learned from trusted GPS only."""

    imu: float  # inertial error against a typical vehicle's
    gust_mps2: float
    accuracy_m: float  # the receiver's own absolute error, which no amount of filtering removes
    drag_uncertainty: float = 1.0  # 1 for an airframe that has not been calibrated
    aliasing_rad2ps: Vector3 = (0.0, 0.0, 0.0)  # the drift, about each body axis, that dropped gyro samples cause


@dataclass(frozen=True, eq=False)
class State:
    time_s: float
    attitude: Quaternion  # from body axes to `map`, by this filter and not by EKF2
    mean: Floats
    covariance: Floats

    def vector(self, part: slice) -> complex:
        return complex(self.mean.item(part.start), self.mean.item(part.start + 1))

    def variance(self, part: slice) -> float:
        """Along the worse axis of the ellipse."""
        (east, cross), (_, north) = self.covariance[part, part].tolist()
        return (east + north) / 2 + math.hypot((east - north) / 2, cross)

    @property
    def position_m(self) -> complex:
        return self.vector(POSITION)

    @property
    def velocity_mps(self) -> complex:
        return self.vector(VELOCITY)

    @property
    def drag_per_s(self) -> float:
        return self.mean.item(DRAG)

    @property
    def air(self) -> DragModel:
        return DragModel(self.vector(WIND) + self.vector(GUST), self.drag_per_s, self.mean.item(CURVATURE))

    def unsteady_mps2(self, levels: NoiseLevels) -> float:
        """The force that gusts and model errors scale with: the wind's, and the uncertain part of our own drag."""
        own_mps2 = levels.drag_uncertainty * self.drag_per_s * self.velocity_mps
        return math.hypot(abs(self.vector(WIND)), abs(own_mps2))

    def error_bound_m(self, accuracy_m: float) -> float:
        """The 99% radius. A receiver reports its accuracy for both axes together."""
        return BOUND_SIGMAS * math.sqrt(self.variance(POSITION) + accuracy_m**2 / 2)

    def inflated(self, *parts: tuple[slice | int, float]) -> "State":
        """With these variances added."""
        added = np.zeros(SIZE)
        for part, variance in parts:
            added[part] += variance
        return State(self.time_s, self.attitude, self.mean, self.covariance + np.diag(added))


class Innovation(NamedTuple):
    """A measurement less its prediction, with what the Kalman update needs. `output` is the Jacobian H."""

    residual: Floats
    output: Floats
    covariance: Floats
    weight: Floats  # the inverse of the covariance
    cross: Floats
    gain: Floats

    @property
    def chi2(self) -> float:
        """χ², with one degree of freedom for each row."""
        return float(self.residual @ self.weight @ self.residual)


def compare(
    state: State, residual: Floats, output: Floats, variances: tuple[float, ...], shared: Floats | None = None
) -> Innovation:
    """`shared` is the covariance of the state's error with the measurement's noise, if they have any."""
    rows = len(residual)
    cross = state.covariance @ output.T
    if shared is None:
        covariance = output @ cross
    else:
        cross += shared
        covariance = output @ cross + (output @ shared).T
    covariance.flat[:: rows + 1] += variances
    weight = _inverse(covariance)  # at most 4 by 4, and the detectors need it too
    return Innovation(residual, output, covariance, weight, cross, cross @ weight)


def _inverse(covariance: Floats) -> Floats:
    """Most measurements have two rows, for which the closed form takes a third of NumPy's time."""
    if len(covariance) != 2:
        return np.linalg.inv(covariance)
    (first, cross), (_, second) = covariance.tolist()
    return np.array((second, -cross, -cross, first)).reshape(2, 2) / (first * second - cross * cross)


def correct(state: State, innovation: Innovation) -> State:
    """Joseph's form, multiplied out. It holds for any gain, also one with rows held at 0."""
    gain = innovation.gain
    half = gain @ (innovation.cross.T - innovation.covariance @ gain.T / 2)
    mean = state.mean + gain @ innovation.residual
    attitude = normalised(compose(from_rotation_vector(*mean[ATTITUDE].tolist()), state.attitude))
    mean[ATTITUDE] = 0.0
    mean[DRAG], mean[CURVATURE] = max(mean.item(DRAG), LEAST_DRAG_PER_S), max(mean.item(CURVATURE), 0.0)
    return State(state.time_s, attitude, mean, state.covariance - (half + half.T))
