"""How long the error bound would stay inside a limit without GPS. A small model of one axis makes that cheap."""

import math

import numpy as np

from gps_resilience.estimation.escape_time import BOUND_SIGMAS, MAX_ESCAPE_TIME_S
from gps_resilience.estimation.navigation import aids, drag, inertial
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.estimation.navigation.state import SIZE, State
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import to_matrix
from gps_resilience.records import GRAVITY_MPS2, STEP_S

INTERVAL_S = 0.5
# Errors of position, velocity, acceleration and its rate; of the steady force of the air, and of the gust.
POSITION, VELOCITY, ACCELERATION, JERK, WIND, GUST = range(6)
_TRANSITION = np.eye(6)
_TRANSITION[:4, :4] = [
    [INTERVAL_S ** (j - i) / math.factorial(j - i) if j >= i else 0 for j in range(4)] for i in range(4)
]


def time_until(
    navigator: Navigator, aiding: list[aids.Aid], bound_m: float, turn_mps: float, acceleration_mps2: float
) -> float:
    """The time until the bound passes `bound_m`, in a turn of `turn_mps`, since manoeuvres add drift.

    `aiding` has the last mean of each sensor that can be counted on.
    """
    state, levels, vibration = navigator.state, navigator.levels, navigator.vibration
    covariance, transition = _one_axis(state), _TRANSITION.copy()
    transition[GUST, GUST] = math.exp(-INTERVAL_S / inertial.GUST_TIME_S)
    force_m2ps4, air_mps2 = max(vibration.force_m2ps4), state.unsteady_mps2(levels)
    misfit_m2ps4 = drag.misfit_variance_m2ps4(air_mps2, 0.0)
    drift = np.zeros(6)
    # Drag takes most of the accelerometer's noise out again.
    drift[VELOCITY] = STEP_S * force_m2ps4 * misfit_m2ps4 / (force_m2ps4 + misfit_m2ps4)
    drift[VELOCITY] += inertial.VELOCITY_WALK_MPS**2 * levels.imu
    drift[ACCELERATION] = GRAVITY_MPS2**2 * max(inertial.turn_drifts_rad2ps(levels, vibration)[:2])
    drift[WIND] = inertial.WIND_WALK_MPS2**2
    drift[GUST] = 2 / inertial.GUST_TIME_S * inertial.gust_variance_m2ps4(air_mps2, levels)
    sensors = []
    if navigator.has_drag:
        output = np.array([0, -state.mean[part.DRAG], 0, 0, 1, 1])
        sensors.append((output, (force_m2ps4 + misfit_m2ps4) * STEP_S / INTERVAL_S))
    shares = []  # of the distance, by which each sensor of motion may be wrong
    for aid in aiding:
        if aid.sensor in aids.MODELS:
            variance_m2ps2 = aid.variance / abs(aids.gain_of(state, aid.sensor)) ** 2
            sensors.append((np.eye(6)[VELOCITY], variance_m2ps2 * aids.PERIOD_S / INTERVAL_S))
            shares.append(aids.gain_sigma(state, aid.sensor))
        elif BOUND_SIGMAS**2 * (aid.variance + levels.accuracy_m**2) < bound_m**2:
            return MAX_ESCAPE_TIME_S

    allowed_m2 = (bound_m / BOUND_SIGMAS) ** 2 - levels.accuracy_m**2 / 2
    heading_rad2 = min(shares) ** 2 if shares else state.covariance[part.YAW, part.YAW]
    noise, turn_s = np.diag(drift * INTERVAL_S), turn_mps / acceleration_mps2
    time_s, spread_m2 = 0.0, covariance[POSITION, POSITION]
    while spread_m2 < allowed_m2 and time_s < MAX_ESCAPE_TIME_S:
        covariance = transition @ covariance @ transition.T + noise
        turning_s = min(max(turn_s - time_s, 0.0), INTERVAL_S)
        covariance[VELOCITY, VELOCITY] += turning_s * (inertial.MANOEUVRE_WALK_S * acceleration_mps2) ** 2
        for output, variance in sensors:
            cross = covariance @ output
            covariance -= cross[:, None] * (cross / (cross @ output + variance))
        time_s += INTERVAL_S
        # A wrong heading turns the whole change of course, and a sensor's wrong gain the whole way.
        turned_m = abs(state.velocity_mps) * time_s if shares else turn_mps * max(time_s - turn_s / 2, 0.0)
        before_m2, spread_m2 = spread_m2, covariance[POSITION, POSITION] + heading_rad2 * turned_m**2
        if spread_m2 >= allowed_m2:
            return float(time_s - INTERVAL_S * (spread_m2 - allowed_m2) / (spread_m2 - before_m2))
    return time_s


def _one_axis(state: State) -> Floats:
    """The mean over east and north."""
    axes, gravity = to_matrix(state.attitude), GRAVITY_MPS2 * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0]])
    errors = np.zeros((6, 2, SIZE))
    for row, where in ((POSITION, part.POSITION), (VELOCITY, part.VELOCITY), (WIND, part.WIND), (GUST, part.GUST)):
        errors[row, :, where] = np.eye(2)
    errors[ACCELERATION, :, part.ATTITUDE], errors[ACCELERATION, :, part.FORCE_BIAS] = gravity, -axes[:2, :2]
    errors[JERK, :, part.GYRO_BIAS] = -gravity @ axes
    errors[WIND, :, part.ROTOR_OFFSET], errors[WIND, :, part.DRAG] = axes[:2, :2], -state.mean[part.VELOCITY]
    east, north = errors[:, 0], errors[:, 1]
    return (east @ state.covariance @ east.T + north @ state.covariance @ north.T) / 2
