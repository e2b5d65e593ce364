"""Learns in flight how good this vehicle's inertial data is."""

import math

from gps_resilience.estimation.inertial_filter import VELOCITY, Innovation

DRIFT_TIME_S = 3.0
LEARNING_TIME_S = 20.0
LOWEST, HIGHEST = 0.55, 10.0
AIM = 0.7  # the scale is only known roughly, so the model is kept a little wider than the evidence


class NoiseScale:
    """GPS corrections to the velocity, summed over a few seconds, are the drift that GPS took out."""

    def __init__(self, start: float) -> None:
        self.value = start
        self._drift_mps = 0j
        self._expected_m2ps2 = 0.0

    def update(self, interval_s: float, innovation: Innovation) -> None:
        gain = innovation.gain[VELOCITY]
        kept = math.exp(-interval_s / DRIFT_TIME_S)
        self._drift_mps = kept * self._drift_mps + complex(gain @ innovation.residual)
        self._expected_m2ps2 = kept**2 * self._expected_m2ps2 + float((gain @ innovation.covariance @ gain.conj()).real)
        # The cap keeps an attack from teaching the filter to expect it.
        surprise = min(abs(self._drift_mps) ** 2 / (AIM * self._expected_m2ps2), 5.0)
        growth = math.exp(0.5 * min(interval_s, 1.0) / LEARNING_TIME_S * (surprise - 1))
        self.value = min(max(self.value * growth, LOWEST), HIGHEST)
