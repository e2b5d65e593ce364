"""The filter's recent steps, and the comparison of a fix, which is always a little old, with them."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.navigation import drag
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.aids import Aid
from gps_resilience.estimation.navigation.inertial import Vibration
from gps_resilience.estimation.navigation.state import IDENTITY, Innovation, NoiseLevels, State, compare, correct
from gps_resilience.geometry.rotations import Quaternion, Vector3, compose, from_rotation_vector, rotate
from gps_resilience.records import GRAVITY_MPS2, STEP_S, ImuStep

LATENCY_SIGMA_S, POSITION_JITTER_S = 0.06, 0.015
FRESH_S, STALE_MPS2, STALE_SHARE = 0.5, 1.0, 0.4
_FIX_OUTPUT = np.vstack([IDENTITY[part.POSITION] + IDENTITY[part.OFFSET], IDENTITY[part.VELOCITY]])


class Reading(NamedTuple):
    """A fix, as the filter should weigh it."""

    true_s: float  # the time at which it was valid
    position_m: complex
    velocity_mps: complex | None
    noise_m: float
    noise_mps: float
    antenna_m: Vector3


@dataclass
class Entry:
    step: ImuStep
    vibration: Vibration
    state: State  # with every measurement up to the next step
    levels: NoiseLevels
    from_autopilot: Quaternion
    delta_velocity_mps: complex = 0j
    drag_missed_s: float = math.inf  # the time since the drag model last applied
    gps_trusted: bool = True
    is_noisy: bool = False  # the IMU is too noisy to learn the drag from
    flown_s: float = 0.0
    steady_mps: complex = 0j  # the velocity, smoothed
    misfit: complex = 0j
    is_aided: bool = False  # an aiding sensor is healthy
    aids: tuple[Aid, ...] = ()

    def correct(self, innovation: Innovation) -> None:
        if self.is_noisy or not (self.gps_trusted and drag.can_learn(self.state, self.steady_mps)):
            innovation.gain[part.DRAG : part.CURVATURE + 1] = 0.0
        self.state = correct(self.state, innovation)


def index_before(entries: deque[Entry], time_s: float) -> int:
    steps_back = math.ceil((entries[-1].state.time_s - time_s) / STEP_S - 1e-6)
    return min(max(len(entries) - 1 - steps_back, 0), len(entries) - 1)


def attitude_at(entries: deque[Entry], time_s: float) -> Quaternion:
    entry = entries[min(index_before(entries, time_s) + 1, len(entries) - 1)]
    share = max((time_s - entry.state.time_s) / STEP_S, -1.0)
    return compose(entry.state.attitude, from_rotation_vector(*(share * turn_rad for turn_rad in entry.step.turn_rad)))


def compare_fix(entries: deque[Entry], reading: Reading) -> Innovation:
    """Sets a fix against the present state. The rows are position, then velocity if it is there."""
    state = entries[-1].state
    age_s = state.time_s - reading.true_s
    position_m, velocity_mps, gained_mps, swing_mps = residuals(entries, reading)
    then_mps, fallen_mps = state.velocity_mps - gained_mps, GRAVITY_MPS2 * age_s
    output = _FIX_OUTPUT.copy()
    output[0, part.VELOCITY.start] = output[1, part.VELOCITY.start + 1] = -age_s
    output[:2, part.LAG] = -then_mps.real, -then_mps.imag
    output[2:, part.ATTITUDE] = (0.0, -fallen_mps, gained_mps.imag), (fallen_mps, 0.0, -gained_mps.real)
    residual = np.array([position_m - state.vector(part.OFFSET), velocity_mps]).view(float)
    position_m2 = reading.noise_m**2 + (POSITION_JITTER_S * abs(then_mps)) ** 2
    timing_mps = LATENCY_SIGMA_S * abs(entries[-1].delta_velocity_mps / STEP_S)
    # A late fix has an uncertain age, and what the IMU has added since is not exact either.
    stale_mps = (STALE_MPS2 + STALE_SHARE * abs(gained_mps)) * max(age_s - FRESH_S, 0.0)
    position_m2 += (stale_mps * age_s) ** 2
    velocity_m2ps2 = reading.noise_mps**2 + stale_mps**2 + timing_mps**2 + abs(swing_mps / 2) ** 2
    if reading.velocity_mps is None:
        return compare(state, residual[:2], output[:2], (position_m2, position_m2))
    return compare(state, residual, output, (position_m2, position_m2, velocity_m2ps2, velocity_m2ps2))


def residuals(entries: deque[Entry], reading: Reading) -> tuple[complex, complex, complex, complex]:
    """The position and velocity residuals, the velocity gained since the fix was valid, and the antenna's velocity."""
    state = entries[-1].state
    age_s = state.time_s - reading.true_s
    gained_mps, bent_m = gained_since(entries, age_s)
    then_mps = state.velocity_mps - gained_mps
    lever_m, swing_mps = _antenna(entries, reading)
    then_m = state.position_m - then_mps * age_s - bent_m - then_mps * float(state.mean[part.LAG])
    velocity_mps = 0j if reading.velocity_mps is None else reading.velocity_mps - swing_mps - then_mps
    return reading.position_m - lever_m - then_m, velocity_mps, gained_mps, swing_mps


def _antenna(entries: deque[Entry], reading: Reading) -> tuple[complex, complex]:
    """The antenna's position and velocity relative to the IMU, at the time of the fix."""
    if not any(reading.antenna_m):
        return 0j, 0j
    index = min(index_before(entries, reading.true_s) + 1, len(entries) - 1)
    entry = entries[index]
    (x, y, z), (p, q, r) = reading.antenna_m, (turn / STEP_S for turn in entry.step.turn_rad)
    east, north, _ = rotate(entry.state.attitude, q * z - r * y, r * x - p * z, p * y - q * x)
    swing_mps = complex(east, north)
    east, north, _ = rotate(entry.state.attitude, x, y, z)
    return complex(east, north) + swing_mps * (reading.true_s - entry.step.time_s), swing_mps


def gained_since(entries: deque[Entry], age_s: float) -> tuple[complex, complex]:
    """The velocity gained in the last `age_s`, and the distance that this has added."""
    if age_s <= 0:
        gained_mps = entries[-1].delta_velocity_mps * age_s / STEP_S
        return gained_mps, gained_mps * age_s / 2
    gained_mps = added_m = 0j
    for back, entry in enumerate(islice(reversed(entries), math.ceil(age_s / STEP_S))):
        share = min(age_s / STEP_S - back, 1)
        gained_mps += entry.delta_velocity_mps * share
        added_m += entry.delta_velocity_mps * share * (back + share / 2) * STEP_S
    return gained_mps, added_m
