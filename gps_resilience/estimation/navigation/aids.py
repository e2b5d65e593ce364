"""How the filter weighs a sensor that owes nothing to GPS.

A sensor of motion reads `gain * velocity`. The gain is a complex number, so it holds the errors of both scale and
heading, and it is part of the state: it is learned from GPS, forgotten with it, and its doubt is in the error bound.
"""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.state import IDENTITY, SIZE, Innovation, State, compare
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.records import MAP_PERIOD_S, Sensor

PERIOD_S = 0.5  # samples are averaged over this long
OUTLIER_CHI2 = 16.0
LEARNING_MPS = 1.0  # below this speed, the gain is not observable
POSITION_CORRELATED_S = 6.0
MOST_WANDERED = 0.2  # the largest sigma of scale that terrain can add
# A real flow sensor had no bias in cruise, and 0.17 m/s in a low hover.
FLOW_BIAS_MPS, MOST_FLOW_BIAS_MPS, FLOW_BIAS_WALK_MPS = 0.03, 0.1, 0.007


class Model(NamedTuple):
    gain: slice
    turns_with_us: bool  # it measures in body axes, so the heading enters its model
    first_sigma: float
    scale_walk: float  # in one second
    angle_walk_rad: float


MODELS = {
    Sensor.FLOW: Model(slice(part.GAINS, part.GAINS + 2), True, 0.08, 0.002, 0.0005),
    Sensor.CAMERA: Model(slice(part.GAINS + 2, part.GAINS + 4), False, 0.15, 0.001, 0.0015),
    Sensor.ODOMETRY: Model(slice(part.GAINS + 4, part.GAINS + 6), False, 2.0, 0.002, 0.002),
    Sensor.VELOCITY: Model(slice(part.GAINS + 6, part.GAINS + 8), False, 0.03, 0.001, 0.001),
}
_HEADING = [part.YAW, part.GYRO_BIAS.stop - 1, part.COMPASS]


@dataclass
class Aid:
    """One sensor's mean over a PERIOD_S: a velocity, or a position."""

    sensor: Sensor
    value: complex  # for a sensor in body axes, in those of the present heading
    since: complex  # our own change of velocity or position since the sample's time
    variance: float  # of one axis
    scale_variance: float = 0.0  # by which the scale may have changed meanwhile, beyond its usual walk
    turn_variance_rad2: float = 0.0
    in_wash: bool = False
    is_used: bool = True
    heading_rad: float | None = None  # of the vehicle, now; its variance is `turn_variance_rad2`


def gain_of(state: State, sensor: Sensor) -> complex:
    return state.vector(MODELS[sensor].gain)


def gain_sigma(state: State, sensor: Sensor) -> float:
    """One sigma of the error that the gain and our heading give, as a share of the distance."""
    model, gain = MODELS[sensor], gain_of(state, sensor)
    output = _output(model, gain, 1 + 0j)
    output[:, part.VELOCITY] = 0.0
    return math.sqrt((output @ state.covariance @ output.T).diagonal().max()) / (abs(gain) + 1e-9)


def with_first_gains(state: State, sensors: tuple[Sensor, ...] = tuple(MODELS)) -> State:
    mean, covariance = state.mean.copy(), state.covariance.copy()
    for model in map(MODELS.__getitem__, sensors):
        covariance[model.gain] = covariance[:, model.gain] = 0.0
        mean[model.gain], covariance[model.gain, model.gain] = (1.0, 0.0), model.first_sigma**2 * IDENTITY[:2, :2]
    return State(state.time_s, state.attitude, mean, covariance).inflated(
        (part.FLOW_BIAS, FLOW_BIAS_MPS**2 * (Sensor.FLOW in sensors))
    )


def weigh(state: State, aid: Aid, accuracy_m: float, gps_in_use: bool) -> tuple[State, Innovation]:
    """The innovation, and the state that it applies to.

    Beside GPS a sensor only learns, so that no fault of its own can move the estimate, or make true fixes look false.
    Without GPS it learns nothing, since nothing then tells its error from the vehicle's motion.
    """
    if model := MODELS.get(aid.sensor):
        state, innovation = _weigh_motion(state, aid, model)
        learned = np.zeros(SIZE, bool)
        learned[_HEADING] = learned[model.gain] = abs(state.velocity_mps) > LEARNING_MPS or not gps_in_use
        learned[part.FLOW_BIAS] = True
        innovation.gain[~learned if gps_in_use else learned] = 0.0
    else:
        innovation = _weigh_position(state, aid, accuracy_m)
        innovation.gain[:] *= not gps_in_use
    # An outlier is down-weighted and not rejected, since the estimate may be what is wrong.
    innovation.gain[:] *= aid.is_used * OUTLIER_CHI2 / max(innovation.chi2, OUTLIER_CHI2)
    return state, innovation


def _weigh_position(state: State, aid: Aid, accuracy_m: float) -> Innovation:
    """The estimate shares the receiver's absolute error, so that is added to the measurement's variance."""
    apart_m, variance_m2 = aid.value + aid.since - state.position_m, aid.variance + accuracy_m**2 / 2
    rows = [(0, apart_m.real, variance_m2), (1, apart_m.imag, variance_m2)]
    if aid.heading_rad is not None:
        turn_rad = math.remainder(aid.heading_rad - heading_rad(state.attitude), math.tau)
        rows.append((part.YAW, turn_rad, aid.turn_variance_rad2))
    indices, residual, variances = zip(*rows)
    # This many fixes share one error.
    sharing = POSITION_CORRELATED_S / (MAP_PERIOD_S if aid.sensor is Sensor.MAP else PERIOD_S)
    variances = tuple(variance * sharing for variance in variances)
    return compare(state, np.array(residual), IDENTITY[list(indices)], variances)


def _weigh_motion(state: State, aid: Aid, model: Model) -> tuple[State, Innovation]:
    gain, velocity_mps = gain_of(state, aid.sensor), state.velocity_mps - aid.since
    scale_variance = min(
        aid.scale_variance, max(MOST_WANDERED**2 - state.variance(model.gain) / (abs(gain) ** 2 + 1e-9), 0.0)
    )
    walks = PERIOD_S * model.scale_walk**2 + scale_variance, PERIOD_S * model.angle_walk_rad**2 + aid.turn_variance_rad2
    covariance = state.covariance.copy()
    covariance[model.gain, model.gain] += _times(gain) * walks @ _times(gain).T
    state = State(state.time_s, state.attitude, state.mean, covariance)
    to_map = cmath.rect(1, heading_rad(state.attitude) * model.turns_with_us)
    measured, output = aid.value * to_map, _output(model, gain, velocity_mps)
    if aid.sensor is Sensor.FLOW:
        walks_on = state.variance(part.FLOW_BIAS) < MOST_FLOW_BIAS_MPS**2
        state = state.inflated((part.FLOW_BIAS, PERIOD_S * FLOW_BIAS_WALK_MPS**2 * walks_on))
        measured, output[:, part.FLOW_BIAS] = measured - state.vector(part.FLOW_BIAS) * to_map, _times(to_map)
    variance = aid.variance + 2 * state.variance(model.gain) * state.variance(part.VELOCITY)
    residual = np.array([measured - gain * velocity_mps]).view(float)
    return state, compare(state, residual, output, (variance,) * 2)


def _output(model: Model, gain: complex, velocity_mps: complex) -> Floats:
    output = np.zeros((2, SIZE))
    output[:, part.VELOCITY], output[:, model.gain] = _times(gain), _times(velocity_mps)
    if model.turns_with_us:
        output[:, part.YAW] = (gain * velocity_mps).imag, -(gain * velocity_mps).real
    return output


def _times(factor: complex) -> Floats:
    return np.array([[factor.real, -factor.imag], [factor.imag, factor.real]])
