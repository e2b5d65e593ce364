"""Carries the state forward by the gyro and the accelerometer. The constants are fitted to real flights."""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.aids import with_first_gains
from gps_resilience.estimation.navigation.state import IDENTITY, SIZE, Innovation, NoiseLevels, State, compare
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import Quaternion, compose, from_rotation_vector, rotate, to_matrix
from gps_resilience.parameters import Parameters
from gps_resilience.records import FAULT_VARIANCE_M2PS2, GRAVITY_MPS2, STEP_S, GpsFix, ImuStep, LandedState

# Each WALK is the growth of a standard deviation in one second.
VELOCITY_WALK_MPS = 0.025
MANOEUVRE_WALK_S = 0.04  # times the acceleration: errors of scale and alignment
TILT_WALK_RAD = 0.0006
TURN_WALK_S = 0.0025  # times the rate of turn, likewise
ALIASING_MARGIN = 1.5  # the drift is measured against the autopilot, which shares some of our noise
CORRECTIONS_RAD = 0.001  # this much of the drift from the autopilot is the autopilot correcting itself
GYRO_BIAS_SIGMA_RADPS, GYRO_BIAS_WALK_RADPS = 0.0017, 4e-5
FORCE_BIAS_SIGMA_MPS2, FORCE_BIAS_WALK_MPS2 = 0.1, 0.003
ROTOR_OFFSET_SIGMA_MPS2, ROTOR_OFFSET_WALK_MPS2 = 0.4, 0.002
WIND_SIGMA_MPS2, WIND_WALK_MPS2 = 1.5, 0.02
GUST_TIME_S, USUAL_GUST_MPS2 = 5.0, 0.1
GUST_SHARE = 0.15  # of the air's force, on top of the learned level
ROCKING_MPS = 0.24  # likewise, times the rate of roll and pitch
DRAG_WALK_PER_S = 0.001
CURVATURE_SIGMA_S2PM = 0.05
WANDER_TIME_S = 12.0
LAG_SIGMA_S = 0.04
COMPASS_SIGMA_RAD, COMPASS_TIME_S = 0.08, 150.0
AUTOPILOT_WALK_RAD = 0.0045
GAP_TILT_RAD = 0.004  # for each step that has to borrow the autopilot's attitude
CLIPPED_TURN_RAD2 = 0.01  # per m²/s² of the step's variance, since clipping affects the gyro too
JOLT_RATIO = 3.0  # gyro scatter beyond this many times the usual is a jolt, and does not cancel
RESTING_RADPS, STANDING_MPS = 0.004, 0.3
START_TILT_RAD = 0.03
FASTEST_MPS = 40.0  # over the ground; no multicopter on a mission is faster, even downwind

_STEADY = np.eye(SIZE)
_STEADY[part.POSITION, part.VELOCITY] = _STEADY[part.POSITION, part.WANDER] = STEP_S * np.eye(2)
_STEADY[part.GUST, part.GUST] *= math.exp(-STEP_S / GUST_TIME_S)
_STEADY[part.WANDER, part.WANDER] *= math.exp(-STEP_S / WANDER_TIME_S)
_STEADY[part.COMPASS, part.COMPASS] *= math.exp(-STEP_S / COMPASS_TIME_S)


class Vibration(NamedTuple):
    """The IMU's noise in one step, as read from its own samples."""

    scatter_rad2: tuple[float, float] = (0.0, 0.0)  # of roll and pitch, if the gyro's scatter were white noise
    white_rad2ps: tuple[float, float] = (0.0, 0.0)  # the drift from as much of that as is white
    force_m2ps4: tuple[float, float] = (0.0, 0.0)  # forward and left
    lift_m2ps4: float = 0.0


class Prediction(NamedTuple):
    state: State
    transition: Floats
    delta_velocity_mps: complex
    axes: Floats  # the body's in `map`, as columns, in mid-step


def wander_sigma_mps(accuracy_m: float) -> float:
    """How fast a receiver's position strays from its own velocity. It grows faster than the reported accuracy."""
    return 0.03 + 0.05 * accuracy_m + 0.005 * accuracy_m**2


def position_walk_m(accuracy_m: float) -> float:
    return 0.02 + 0.03 * accuracy_m + 0.005 * accuracy_m**2


def _gustiness(levels: NoiseLevels) -> float:
    """Below 1 in air that has been steadier than usual."""
    return min(levels.gust_mps2 / USUAL_GUST_MPS2, 1.0)


def gust_variance_m2ps4(air_mps2: float, levels: NoiseLevels, rocking_radps: float = 0.0) -> float:
    return levels.gust_mps2**2 + (GUST_SHARE * _gustiness(levels) * air_mps2) ** 2 + (ROCKING_MPS * rocking_radps) ** 2


def turn_drifts_rad2ps(levels: NoiseLevels, vibration: Vibration) -> list[float]:
    """About each body axis."""
    roll, pitch, yaw = (max(drift - CORRECTIONS_RAD**2, 0.0) for drift in levels.aliasing_rad2ps)
    # In yaw, most of it is the autopilot following its compass.
    drifts = ALIASING_MARGIN * roll, ALIASING_MARGIN * pitch, ALIASING_MARGIN * min(yaw, roll, pitch)
    whites = (*vibration.white_rad2ps, min(vibration.white_rad2ps))
    return [(TILT_WALK_RAD * levels.imu) ** 2 + max(drift, white) for drift, white in zip(drifts, whites)]


def compare_at_rest(state: State, step: ImuStep) -> Innovation | None:
    """A parked vehicle shows its gyro's bias outright, unless it is being moved."""
    rates_radps = np.array(step.turn_rad) / STEP_S - state.mean[part.GYRO_BIAS]
    if (
        step.landed_state is not LandedState.PARKED
        or not step.complete
        or np.abs(rates_radps).max() > 3 * RESTING_RADPS
    ):
        return None
    return compare(state, rates_radps, IDENTITY[part.GYRO_BIAS], (RESTING_RADPS**2,) * 3)


def compare_on_the_ground(state: State) -> Innovation:
    """A zero-velocity update, for a vehicle on the ground without GPS."""
    return compare(state, -state.mean[part.VELOCITY], IDENTITY[part.VELOCITY], (STANDING_MPS**2,) * 2)


def start(step: ImuStep, fix: GpsFix, levels: NoiseLevels, parameters: Parameters) -> State:
    mean, sigmas = np.zeros(SIZE), np.zeros(SIZE)
    mean[:4] = np.array([fix.position_m, fix.velocity_mps or 0j]).view(float)
    mean[part.DRAG], mean[part.CURVATURE] = parameters.drag_per_s, parameters.drag_curvature_s2pm
    for where, sigma in (
        (part.POSITION, fix.position_accuracy_m),
        (part.VELOCITY, 2.0),
        (part.TILT, START_TILT_RAD),
        (part.GYRO_BIAS, GYRO_BIAS_SIGMA_RADPS),
        (part.FORCE_BIAS, FORCE_BIAS_SIGMA_MPS2),
        (part.ROTOR_OFFSET, ROTOR_OFFSET_SIGMA_MPS2),
        (part.WIND, WIND_SIGMA_MPS2),
        (part.GUST, levels.gust_mps2),
        (part.DRAG, parameters.drag_spread_per_s),
        (part.CURVATURE, CURVATURE_SIGMA_S2PM * min(parameters.drag_spread_per_s / 0.1, 1.0)),
        (part.WANDER, wander_sigma_mps(fix.position_accuracy_m)),
        (part.LAG, LAG_SIGMA_S),
        (part.AUTOPILOT_TILT, START_TILT_RAD),
    ):
        sigmas[where] = sigma
    covariance = np.diag(sigmas**2)
    # Our heading starts as the autopilot's, and so with the same error.
    headings = np.ix_([part.YAW, part.COMPASS], [part.YAW, part.COMPASS])
    covariance[headings] = COMPASS_SIGMA_RAD**2 * np.array([[1.01, 1.0], [1.0, 1.0]])
    return with_first_gains(State(step.time_s, step.attitude, mean, covariance))


def predict(
    state: State, step: ImuStep, vibration: Vibration, levels: NoiseLevels, from_autopilot: Quaternion
) -> Prediction:
    """`from_autopilot` turns the autopilot's frame into ours. It is used only to bridge a gap in the gyro's data."""
    values = state.mean.tolist()
    if step.complete:
        (x, y, z), (bias_x, bias_y, bias_z) = step.turn_rad, values[part.GYRO_BIAS]
        half = from_rotation_vector((x - bias_x * STEP_S) / 2, (y - bias_y * STEP_S) / 2, (z - bias_z * STEP_S) / 2)
        middle = compose(state.attitude, half)
        attitude = compose(middle, half)
        (x, y, z), (bias_x, bias_y) = step.force_mps2, values[part.FORCE_BIAS]
        east, north, up = rotate(middle, (x - bias_x) * STEP_S, (y - bias_y) * STEP_S, z * STEP_S)
    else:
        middle = attitude = compose(from_autopilot, step.attitude)
        gained_mps = step.delta_velocity_mps
        east, north, up = rotate(from_autopilot, gained_mps.real, gained_mps.imag, GRAVITY_MPS2 * STEP_S)

    axes, transition = to_matrix(middle), _STEADY.copy()
    mean = transition @ state.mean
    mean[:4] += (east * STEP_S / 2, north * STEP_S / 2, east, north)
    if (speed_mps := math.hypot(mean.item(2), mean.item(3))) > FASTEST_MPS:
        mean[part.VELOCITY] *= FASTEST_MPS / speed_mps
    transition[part.VELOCITY, part.ATTITUDE] = (0.0, up, -north), (-up, 0.0, east)
    transition[part.ATTITUDE, part.GYRO_BIAS] = through_axes = -STEP_S * axes
    transition[part.VELOCITY, part.FORCE_BIAS] = through_axes[:2, :2]
    noise = _process_noise(step, axes, math.hypot(east, north) / STEP_S, state.unsteady_mps2(levels), vibration, levels)
    covariance = transition @ state.covariance @ transition.T + noise
    predicted = State(step.time_s, attitude, mean, covariance)
    if step.imu_changed or (step.variance_m2ps2 >= FAULT_VARIANCE_M2PS2 and step.complete):
        predicted = predicted.inflated(
            (part.GYRO_BIAS, (GYRO_BIAS_SIGMA_RADPS / 2) ** 2),
            (part.FORCE_BIAS, FORCE_BIAS_SIGMA_MPS2**2),
            (part.ROTOR_OFFSET, FORCE_BIAS_SIGMA_MPS2**2),
        )
    return Prediction(predicted, transition, complex(east, north), axes)


def _process_noise(
    step: ImuStep, axes: Floats, acceleration_mps2: float, air_mps2: float, vibration: Vibration, levels: NoiseLevels
) -> Floats:
    velocity = STEP_S * (VELOCITY_WALK_MPS**2 * levels.imu + (MANOEUVRE_WALK_S * acceleration_mps2) ** 2)
    velocity += step.variance_m2ps2
    turn = STEP_S * (TURN_WALK_S * math.hypot(*step.turn_rad) / STEP_S) ** 2
    if not step.complete:
        turn += GAP_TILT_RAD**2 * (1 + min(step.variance_m2ps2, 25.0))
    turn += CLIPPED_TURN_RAD2 * min(step.variance_m2ps2, 1.0)
    turn += max(sum(step.turn_scatter_rad2) - JOLT_RATIO * sum(vibration.scatter_rad2), 0.0)
    rocking_radps = math.hypot(*step.turn_rad[:2]) / STEP_S
    noise = np.zeros((SIZE, SIZE))
    noise.flat[:: SIZE + 1] = (
        *(STEP_S * position_walk_m(levels.accuracy_m) ** 2,) * 2,
        *(velocity,) * 2,
        *(turn,) * 3,
        *(STEP_S * GYRO_BIAS_WALK_RADPS**2,) * 3,
        *(STEP_S * FORCE_BIAS_WALK_MPS2**2,) * 2,
        *(STEP_S * ROTOR_OFFSET_WALK_MPS2**2,) * 2,
        *(STEP_S * (WIND_WALK_MPS2 * _gustiness(levels)) ** 2,) * 2,
        *(2 * STEP_S / GUST_TIME_S * gust_variance_m2ps4(air_mps2, levels, rocking_radps),) * 2,
        STEP_S * DRAG_WALK_PER_S**2,
        1e-8,
        *(2 * STEP_S / WANDER_TIME_S * wander_sigma_mps(levels.accuracy_m) ** 2,) * 2,
        1e-7,
        *(STEP_S * AUTOPILOT_WALK_RAD**2,) * 2,
        STEP_S * (2 / COMPASS_TIME_S * COMPASS_SIGMA_RAD**2 + 2 * levels.aliasing_rad2ps[2]),
        *(0.0,) * (SIZE - part.OFFSET.start),
    )
    noise[part.ATTITUDE, part.ATTITUDE] += axes * turn_drifts_rad2ps(levels, vibration) @ axes.T * STEP_S
    level_axes = axes[:2, :2] * STEP_S
    noise[part.VELOCITY, part.VELOCITY] += level_axes * vibration.force_m2ps4 @ level_axes.T
    return noise
