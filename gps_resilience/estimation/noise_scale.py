"""Learns in flight how good this vehicle's inertial data is."""

import math

from gps_resilience.estimation.inertial_filter import VELOCITY, Innovation

DRIFT_TIME_S = 3.0
FIRST_LEARNING_TIME_S, LEARNING_TIME_S = 2.0, 20.0
FIRST_CAUTION = 2.0  # the vehicle may be much worse than its parameter says
LOWEST, HIGHEST = 0.55, 10.0
AIM = 0.7  # the scale is only known roughly, so the model is kept a little wider than the evidence


class NoiseScale:
    """GPS corrections to the velocity, summed over a few seconds, are the drift that GPS took out."""

    def __init__(self, start: float) -> None:
        self.value = min(start * FIRST_CAUTION, HIGHEST)
        self._learning_s = FIRST_LEARNING_TIME_S
        self._drift_mps = 0j
        self._expected_m2ps2 = 0.0

    def rewind(self, value: float) -> None:
        """Unlearn what an attack taught."""
        self.value, self._drift_mps, self._expected_m2ps2 = value, 0j, 0.0

    def update(self, interval_s: float, innovation: Innovation) -> None:
        gain = innovation.gain[VELOCITY]
        kept = math.exp(-interval_s / DRIFT_TIME_S)
        self._drift_mps = kept * self._drift_mps + complex(gain @ innovation.residual)
        self._expected_m2ps2 = kept**2 * self._expected_m2ps2 + float((gain @ innovation.covariance @ gain.conj()).real)
        # The cap keeps an attack from teaching the filter to expect it.
        surprise = min(abs(self._drift_mps) ** 2 / (AIM * self._expected_m2ps2), 5.0)
        growth = math.exp(0.5 * min(interval_s, 1.0) / self._learning_s * (surprise - 1))
        self._learning_s = min(self._learning_s + interval_s / 2, LEARNING_TIME_S)
        self.value = min(max(self.value * growth, LOWEST), HIGHEST)
