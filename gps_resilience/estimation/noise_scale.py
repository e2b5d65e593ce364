"""Learns in flight how good this vehicle's inertial data is."""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.inertial_filter import VELOCITY, Innovation

DRIFT_TIMES_S = np.array([1.0, 2.5])
CONTRAST = np.array([1.0, -1.0]) / DRIFT_TIMES_S
FIRST_LEARNING_TIME_S, LEARNING_TIME_S = 2.0, 20.0
FIRST_FORGIVING_S = 6.0  # a calm spell says less than a rough one
FIRST_CAUTION = 1.7  # the vehicle may be much worse than its parameter says
LOWEST_SHARE, HIGHEST = 0.55, 10.0
AIM = 0.9  # the scale is only known roughly, so the model is kept a little wider than the evidence


class Scales(NamedTuple):
    """Inertial error against a typical vehicle's."""

    aided: float  # while GPS is fused
    blind: float  # for dead reckoning, where steady pulls count too


class NoiseScale:
    """GPS corrections to the velocity, summed over a few seconds, are the drift that GPS took out.

    Two such sums are set against each other so that a steady pull cancels. A drag-off is one, and it must not teach
    the filter to expect it.
    """

    def __init__(self, start: float) -> None:
        self._learning_s, self._lowest = FIRST_LEARNING_TIME_S, LOWEST_SHARE * start
        self.rewind(Scales(*[min(start * FIRST_CAUTION, HIGHEST)] * 2))

    def rewind(self, scales: Scales) -> None:
        self.scales, self._slow_surprise = scales, (scales.blind / scales.aided) ** 2
        self._drifts_mps, self._expected_m2ps2 = np.zeros(2, complex), np.zeros((2, 2))

    def update(self, interval_s: float, innovation: Innovation) -> None:
        gain, interval_s = innovation.gain[VELOCITY], min(interval_s, 1.0)
        correction_m2ps2 = float((gain @ innovation.covariance @ gain.conj()).real)
        if self._learning_s == FIRST_LEARNING_TIME_S and correction_m2ps2 > 1.0:
            return  # the first fix sets the velocity, and tells nothing of drift
        kept = np.exp(-interval_s / DRIFT_TIMES_S)
        self._drifts_mps = kept * self._drifts_mps + gain @ innovation.residual
        self._expected_m2ps2 = kept[:, None] * self._expected_m2ps2 * kept + correction_m2ps2
        surprise = min(abs(CONTRAST @ self._drifts_mps) ** 2 / (AIM * CONTRAST @ self._expected_m2ps2 @ CONTRAST), 5.0)
        learning_s = self._learning_s if surprise > 1 else max(self._learning_s, FIRST_FORGIVING_S)
        aided = min(
            max(self.scales.aided * math.exp(0.5 * interval_s / learning_s * (surprise - 1)), self._lowest), HIGHEST
        )
        slow = min(abs(self._drifts_mps[1]) ** 2 / (AIM * self._expected_m2ps2[1, 1]), 9.0)
        self._slow_surprise += (slow - self._slow_surprise) * interval_s / LEARNING_TIME_S
        self.scales = Scales(aided, aided * math.sqrt(max(self._slow_surprise, 1.0)))
        self._learning_s = min(self._learning_s + 0.7 * interval_s, LEARNING_TIME_S)
