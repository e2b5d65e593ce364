"""Rotor drag as an airspeed sensor. Thrust is along the rotors' axis, so any sideways force is drag."""

import math

import numpy as np

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.inertial import Prediction, Vibration
from gps_resilience.estimation.navigation.state import SIZE, Innovation, State, compare
from gps_resilience.geometry.planar import unit
from gps_resilience.records import GRAVITY_MPS2, STEP_S, ImuStep, LandedState

FLOOR_MPS2 = 0.2  # turbulence, in one step's mean
MISFIT_SHARE = 0.13  # of the force: no airframe is the same from all sides
TURNING_M = 0.1  # the IMU is not at the centre of mass; times the squared rate of turn
LIFT_SHARE = 0.4  # of the weight; further from it than this, the rotors are not in ordinary flight
CLIPPED_M2PS2 = 0.01
MISFIT_SHARE_PER_STEP, MISFIT_SIGMAS = 0.2, 2.5
TRUSTED_MISFIT_SIGMAS = 1.6
MISFIT_WIND_SHARE = 0.1
UPSET_SIGMAS, UPSET_MPS2 = 1.3, 1.0
DRAGGIER_SIGMAS, DRAGGIER_PER_S, UNKNOWN_PER_S = 1.0, 0.08, 0.12
MOVING_MPS, MANOEUVRE_MPS, STEADY_TIME_S = 1.0, 2.8, 5.0


def holds(step: ImuStep, vibration: Vibration) -> bool:
    lifting = _lift_off_by_mps2(step, vibration) < LIFT_SHARE * GRAVITY_MPS2
    return step.landed_state is LandedState.FLYING and lifting and step.complete and step.variance_m2ps2 < CLIPPED_M2PS2


def _lift_off_by_mps2(step: ImuStep, vibration: Vibration) -> float:
    """How far the lift is from the weight, beyond what vibration explains."""
    return abs(step.force_mps2[2] - GRAVITY_MPS2) - 2 * math.sqrt(vibration.lift_m2ps4)


def misfit_variance_m2ps4(air_mps2: float, rate_rad2ps2: float) -> float:
    return FLOOR_MPS2**2 + (MISFIT_SHARE * air_mps2) ** 2 + (TURNING_M * rate_rad2ps2) ** 2


def weigh(
    prediction: Prediction, step: ImuStep, vibration: Vibration, misfit: complex, gps_trusted: bool
) -> tuple[Innovation, State, complex]:
    """The innovation, the state that it applies to, and `misfit`, the recent mean residual in standard deviations.

    The IMU has just measured any change of velocity. So a lasting misfit is a gust front, a change of load or the
    ground, and it widens the wind instead of moving the vehicle. That is done sooner when GPS
    can tell which it was: blind, each widening gives up some of what holds the velocity.
    """
    innovation = compare_drag(prediction, step, vibration)
    sigmas_mps2 = np.sqrt(innovation.covariance.diagonal())
    misfit += MISFIT_SHARE_PER_STEP * (complex(*(innovation.residual / sigmas_mps2).tolist()) - misfit)
    state, inflations = prediction.state, list[tuple[slice | int, float]]()
    if (excess := abs(misfit) ** 2 - (TRUSTED_MISFIT_SIGMAS if gps_trusted else MISFIT_SIGMAS) ** 2) > 0:
        size_m2ps4 = excess * float(sigmas_mps2.prod())
        inflations += [(part.GUST, size_m2ps4), (part.WIND, MISFIT_WIND_SHARE * size_m2ps4)]
    if gps_trusted and abs(misfit) > DRAGGIER_SIGMAS:
        # An airframe may have several times the expected drag. Far less drag is what a carry-off looks like.
        for_more_drag = complex(*innovation.output[:, part.DRAG].tolist())
        if abs(for_more_drag) > MOVING_MPS and (misfit / unit(for_more_drag)).real > DRAGGIER_SIGMAS:
            inflations.append((part.DRAG, DRAGGIER_PER_S**2))
    if not inflations:
        return innovation, state, misfit
    state = state.inflated(*inflations)
    return compare_drag(prediction._replace(state=state), step, vibration), state, misfit


def is_upset(innovation: Innovation, misfit: complex) -> bool:
    """True if the misfit is far larger than a carry-off builds up before it is detected."""
    return abs(misfit) > UPSET_SIGMAS and abs(misfit) * math.sqrt(innovation.covariance.trace() / 2) > UPSET_MPS2


def can_learn(state: State, steady_mps: complex) -> bool:
    """Only a change of speed shows the drag.

    In steady flight gusts pass for a lack of drag, which is worth the risk only while the drag is quite unknown.
    """
    unknown = state.covariance[part.DRAG, part.DRAG] > UNKNOWN_PER_S**2
    return abs(state.velocity_mps - steady_mps) > (MOVING_MPS if unknown else MANOEUVRE_MPS)


def compare_drag(prediction: Prediction, step: ImuStep, vibration: Vibration) -> Innovation:
    """force = axes' (1 + curvature |d|) d + offset, with d = wind + gust - drag * velocity."""
    state = prediction.state
    values = state.mean.tolist()
    drag, curvature = values[part.DRAG], values[part.CURVATURE]
    velocity_mps = complex(*values[part.VELOCITY]) - prediction.delta_velocity_mps / 2
    linear_mps2 = complex(*values[part.WIND]) + complex(*values[part.GUST]) - drag * velocity_mps
    size_mps2 = abs(linear_mps2)
    gain = 1 + curvature * size_mps2

    output, residual = np.zeros((2, SIZE)), np.zeros(2)
    for row, axis in enumerate(map(complex, *prediction.axes[:2, :2].tolist())):
        along_mps2 = linear_mps2 / axis * abs(axis) ** 2
        slope = gain * axis + curvature * along_mps2.real * linear_mps2 / (size_mps2 + 1e-9)
        residual[row] = step.force_mps2[row] - gain * along_mps2.real - values[part.ROTOR_OFFSET][row]
        output[row, part.VELOCITY] = -drag * slope.real, -drag * slope.imag
        output[row, part.YAW] = gain * along_mps2.imag
        output[row, part.ROTOR_OFFSET.start + row] = 1.0
        output[row, part.WIND.start : part.CURVATURE + 1] = (
            *(slope.real, slope.imag) * 2,
            -(slope.conjugate() * velocity_mps).real,
            size_mps2 * along_mps2.real,
        )
    rate_rad2ps2 = sum(turn * turn for turn in step.turn_rad) / STEP_S**2
    common = misfit_variance_m2ps4(size_mps2, rate_rad2ps2)
    # The same samples have just been integrated. Where they are noisy, this takes that noise out of the velocity again.
    shared = np.zeros((SIZE, 2))
    shared[part.VELOCITY] = -STEP_S * prediction.axes[:2, :2] * vibration.force_m2ps4
    forward_m2ps4, left_m2ps4 = vibration.force_m2ps4
    return compare(state, residual, output, (common + forward_m2ps4, common + left_m2ps4), shared)
