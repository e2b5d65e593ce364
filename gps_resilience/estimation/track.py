"""The inertial filter with a memory, so that it can be run again from before an attack."""

import cmath
import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from gps_resilience.estimation import inertial_filter
from gps_resilience.estimation.escape_time import MAX_ESCAPE_TIME_S
from gps_resilience.estimation.inertial_filter import (
    BIAS,
    BODY_BIAS,
    LAG,
    POSITION,
    SIZE,
    TURN,
    VELOCITY,
    Innovation,
    State,
)
from gps_resilience.estimation.noise_scale import Scales
from gps_resilience.planar import limit
from gps_resilience.records import STEP_S, ImuStep, VelocityFix

MEMORY_S = 15.0
LATENCY_SIGMA_S = 0.08
AID_TIMEOUT_S = 1.0
AID_PERIOD_S = 1.0  # errors of flow and VIO are correlated, so one second of samples counts as one


@dataclass
class _Entry:
    step: ImuStep
    state: State  # with every measurement up to the next step
    scales: Scales
    aid: VelocityFix | None = None


class Track:
    def __init__(self, state: State, scales: Scales) -> None:
        self.state = state
        self.scales = scales
        self._entries = deque([_Entry(ImuStep(state.time_s, 0j), state, scales)], round(MEMORY_S / STEP_S))
        self._aid: VelocityFix | None = None

    @property
    def acceleration_mps2(self) -> complex:
        step, mean = self._entries[-1].step, self.state.mean.tolist()
        bias_mps2 = mean[BODY_BIAS] * cmath.rect(1, step.heading_rad) - mean[BIAS]
        return step.delta_velocity_mps / STEP_S * (1 + mean[TURN]) + bias_mps2

    def advance(self, step: ImuStep, blind: bool) -> None:
        self._entries[-1].state = self.state
        self.state = inertial_filter.predict(self.state, step, self.scales.blind if blind else self.scales.aided)
        self._entries.append(_Entry(step, self.state, self.scales))

    def aid(self, fix: VelocityFix) -> None:
        entry = self._entries[-1]
        if entry.aid is None:
            interval_s = max(entry.step.time_s - self._aid.time_s, STEP_S) if self._aid else AID_PERIOD_S
            variance_m2ps2 = max(fix.variance_m2ps2, 0.05**2)
            entry.aid = replace(fix, variance_m2ps2=variance_m2ps2 * max(AID_PERIOD_S / interval_s, 1.0))
            aided = inertial_filter.aid(self.state, fix.velocity_mps, entry.aid.variance_m2ps2)
            if aided is not self.state:
                self.state, self._aid = aided, VelocityFix(entry.step.time_s, fix.velocity_mps, variance_m2ps2)

    def compare(
        self, time_s: float, position_m: complex, velocity_mps: complex | None, noise_m: float, noise_mps: float
    ) -> Innovation:
        """Set a fix that was true at `time_s` against the present state."""
        age_s = self.state.time_s - time_s
        gained_mps = self._gained_since(age_s)
        then_mps = self.state.velocity_mps - gained_mps
        output = np.zeros((2, SIZE), complex)
        output[0, POSITION], output[0, VELOCITY], output[0, LAG] = 1, -age_s, -then_mps
        output[1, VELOCITY], output[1, TURN], output[1, BIAS] = 1, -gained_mps, age_s
        output[1, BODY_BIAS] = cmath.rect(-age_s, self._entries[-1].step.heading_rad)
        residual = np.array([position_m - gained_mps * age_s / 2, (velocity_mps or 0j) + gained_mps])
        noise = np.diag(
            [
                noise_m**2 + (0.02 * abs(then_mps)) ** 2,
                noise_mps**2 + (LATENCY_SIGMA_S * abs(self.acceleration_mps2)) ** 2 + 0j,
            ]
        )
        rows = slice(1 if velocity_mps is None else 2)
        return inertial_filter.compare(
            self.state, (residual - output @ self.state.mean)[rows], output[rows], noise[rows, rows]
        )

    def _gained_since(self, age_s: float) -> complex:
        if age_s <= 0:
            return self._entries[-1].step.delta_velocity_mps * age_s / STEP_S
        recent = islice(reversed(self._entries), math.ceil(age_s / STEP_S))
        return sum(
            (entry.step.delta_velocity_mps * min(age_s / STEP_S - index, 1) for index, entry in enumerate(recent)), 0j
        )

    def at(self, time_s: float) -> State:
        return self._entries[self._index_before(time_s)].state

    def scales_at(self, time_s: float) -> Scales:
        return self._entries[self._index_before(time_s)].scales

    def _index_before(self, time_s: float) -> int:
        steps_back = math.ceil((self.state.time_s - time_s) / STEP_S - 1e-6)
        return min(max(len(self._entries) - 1 - steps_back, 0), len(self._entries) - 1)

    def forget_gps_after(self, time_s: float) -> None:
        """Dead-reckon again from the last state that no fix after `time_s` has touched."""
        self._entries[-1].state = self.state
        # A state holds the fixes that came during the step after it.
        first = self._index_before(time_s - STEP_S)
        self.state, self.scales = self._entries[first].state, self._entries[first].scales
        for entry in islice(self._entries, first + 1, None):
            self.state = inertial_filter.predict(self.state, entry.step, self.scales.blind)
            if entry.aid:
                self.state = inertial_filter.aid(self.state, entry.aid.velocity_mps, entry.aid.variance_m2ps2)
            entry.state = self.state

    def reopen(self) -> None:
        """Let the next fix set position and velocity outright. Its large correction would upset the other states."""
        widened = self.state.covariance + np.diag([1e4, 1e2] + [0] * (SIZE - 2))
        self.state = replace(self.state, covariance=widened)

    def time_until(self, bound_m: float, turn_mps: complex, acceleration_mps2: float) -> float:
        """How long the error bound stays within `bound_m` without GPS, while the velocity changes by `turn_mps`."""
        state, steps, heading_rad = self.state, 0, self._entries[-1].step.heading_rad
        aid = self._aid if self._aid and state.time_s - self._aid.time_s < AID_TIMEOUT_S else None
        while state.error_bound_m < bound_m and steps * STEP_S < MAX_ESCAPE_TIME_S:
            change_mps = limit(turn_mps, acceleration_mps2 * STEP_S)
            turn_mps -= change_mps
            state = inertial_filter.predict(state, ImuStep(0.0, change_mps, 0.0, heading_rad), self.scales.blind)
            steps += 1
            if aid and steps % round(AID_PERIOD_S / STEP_S) == 0:
                state = inertial_filter.aid(state, state.velocity_mps, aid.variance_m2ps2)
        return max(steps - 1, 0) * STEP_S


def turned(step: ImuStep, angle_rad: float) -> ImuStep:
    delta_mps = step.delta_velocity_mps * cmath.rect(1, angle_rad)
    return ImuStep(step.time_s, delta_mps, step.variance_m2ps2, step.heading_rad + angle_rad)
