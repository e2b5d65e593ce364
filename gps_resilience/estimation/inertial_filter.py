"""A Kalman filter for real sensors, driven by measured acceleration.

Both axes share one complex state, so a heading error is a linear term. Variances are for both axes together.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from gps_resilience.planar import Vectors
from gps_resilience.records import STEP_S, ImuStep

POSITION, VELOCITY, BIAS, TURN, WANDER, LAG, BODY_BIAS = range(7)
SIZE = 7
# BIAS: tilt error, as an acceleration. BODY_BIAS: the accelerometer's, which turns with the nose.
# TURN: true acceleration = (1 + TURN) * measured. Its imaginary part is the heading error.
# WANDER: the speed at which the receiver's position moves apart from its velocity.
# LAG: the receiver's position is this much older than its velocity.

BIAS_SIGMA_MPS2, BIAS_TIME_S = 0.06, 10.0
BODY_BIAS_SIGMA_MPS2 = 0.08
TURN_SIGMA, TURN_TIME_S = 0.1, 150.0
WANDER_TIME_S = 12.0
LAG_SIGMA_S = 0.05
VELOCITY_WALK_M2PS3 = 0.1**2
MANOEUVRE_WALK_S = 0.06**2  # times the squared acceleration: scale and alignment errors that TURN misses
SPEED_WALK_PER_S = 0.012**2  # times the squared speed: accelerometer errors grow with tilt and rotor load

_STEADY = np.diag([1, 1, *(math.exp(-STEP_S / time) for time in (BIAS_TIME_S, TURN_TIME_S, WANDER_TIME_S)), 1, 1 + 0j])
_STEADY[POSITION, [VELOCITY, BIAS, WANDER]] = STEP_S, -(STEP_S**2) / 2, STEP_S
_STEADY[VELOCITY, BIAS] = -STEP_S


@dataclass(frozen=True, eq=False)
class State:
    time_s: float
    mean: Vectors
    covariance: Vectors
    accuracy_m: float  # the receiver's own absolute error, which no amount of filtering removes

    @property
    def position_m(self) -> complex:
        return complex(self.mean[POSITION])

    @property
    def velocity_mps(self) -> complex:
        return complex(self.mean[VELOCITY])

    @property
    def drift_variance_m2(self) -> float:
        return float(self.covariance[POSITION, POSITION].real)

    @property
    def error_bound_m(self) -> float:
        return math.sqrt(math.log(100) * (self.drift_variance_m2 + self.accuracy_m**2))


@dataclass(frozen=True, eq=False)
class Innovation:
    """A measurement set against a state. Rows are position then velocity, or one of them."""

    residual: Vectors
    output: Vectors
    noise: Vectors
    covariance: Vectors
    weight: Vectors  # the inverse of the covariance
    gain: Vectors


def wander_sigma_mps(accuracy_m: float) -> float:
    return 0.04 + 0.08 * accuracy_m


def start(time_s: float, position_m: complex, velocity_mps: complex, accuracy_m: float, noise_scale: float) -> State:
    sigmas = [accuracy_m, 2.0, 2 * BIAS_SIGMA_MPS2 * noise_scale, TURN_SIGMA, wander_sigma_mps(accuracy_m)]
    sigmas += [LAG_SIGMA_S, BODY_BIAS_SIGMA_MPS2]
    mean = np.array([position_m, velocity_mps, 0, 0, 0, 0, 0], complex)
    return State(time_s, mean, np.diag(np.square(sigmas)).astype(complex), accuracy_m)


def transition(step: ImuStep) -> Vectors:
    matrix = _STEADY.copy()
    matrix[VELOCITY, TURN] = step.delta_velocity_mps
    matrix[POSITION, TURN] = step.delta_velocity_mps * STEP_S / 2
    matrix[VELOCITY, BODY_BIAS] = cmath.rect(STEP_S, step.heading_rad)
    return matrix


def predict(state: State, step: ImuStep, noise_scale: float) -> State:
    matrix = transition(step)
    mean = matrix @ state.mean
    mean[:BIAS] += matrix[:BIAS, TURN]
    walk = (
        VELOCITY_WALK_M2PS3 * noise_scale**2
        + MANOEUVRE_WALK_S * abs(step.delta_velocity_mps / STEP_S) ** 2
        + SPEED_WALK_PER_S * abs(state.velocity_mps) ** 2
    )
    # Whatever upsets the IMU, or makes the autopilot reset its yaw, also upsets its tilt, and that lasts.
    upset_m2ps4 = 0.02 * min(step.variance_m2ps2, 1.0) + min(abs(step.yaw_reset_rad), 0.1) ** 2
    covariance = matrix @ state.covariance @ matrix.conj().T
    covariance.flat[:: SIZE + 1] += (
        (0.03 + 0.04 * state.accuracy_m) ** 2 * STEP_S,
        walk * STEP_S + step.variance_m2ps2,
        2 * STEP_S / BIAS_TIME_S * BIAS_SIGMA_MPS2**2 * noise_scale + upset_m2ps4,
        2 * STEP_S / TURN_TIME_S * TURN_SIGMA**2 + min(abs(step.yaw_reset_rad), 1.0) ** 2,
        2 * STEP_S / WANDER_TIME_S * wander_sigma_mps(state.accuracy_m) ** 2,
        1e-7,
        1e-6,
    )
    return State(step.time_s, mean, covariance, state.accuracy_m)


def compare(state: State, residual: Vectors, output: Vectors, noise: Vectors) -> Innovation:
    cross = state.covariance @ output.conj().T
    covariance = output @ cross + noise
    weight = np.linalg.inv(covariance)  # at most 2 by 2, and the detector needs it too
    return Innovation(residual, output, noise, covariance, weight, cross @ weight)


def correct(state: State, innovation: Innovation, accuracy_m: float | None = None) -> State:
    """The Joseph form, which stays positive definite."""
    kept = np.eye(SIZE) - innovation.gain @ innovation.output
    covariance = kept @ state.covariance @ kept.conj().T + innovation.gain @ innovation.noise @ innovation.gain.conj().T
    mean = state.mean + innovation.gain @ innovation.residual
    return State(state.time_s, mean, covariance, state.accuracy_m if accuracy_m is None else accuracy_m)


def aid(state: State, velocity_mps: complex, variance_m2ps2: float) -> State:
    """Fuse a relative sensor's velocity, unless it is more than four sigma out."""
    output = np.eye(1, SIZE, VELOCITY, complex)
    found = compare(state, np.array([velocity_mps - state.velocity_mps]), output, np.array([[variance_m2ps2 + 0j]]))
    return correct(state, found) if abs(found.residual[0]) ** 2 < 16 * found.covariance[0, 0].real else state
