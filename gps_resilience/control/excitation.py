"""The excitation manoeuvre: a small unpredictable sway, which true fixes follow and a broadcast cannot."""

import cmath
import math

from gps_resilience.records import Estimate

AMPLITUDE_MPS = 0.8
SHORTEST_S, SPREAD_S = 0.9, 0.5
SPREAD_RAD = 1.6  # each sway goes roughly back on the last, so the vehicle stays within a metre or two


class Excitation:
    def __init__(self) -> None:
        self._velocity_mps, self._until_s = complex(AMPLITUDE_MPS), -math.inf

    def velocity_mps(self, estimate: Estimate) -> complex:
        """The velocity to add to the one that the controller wants."""
        if not estimate.wants_excitation:
            return 0j
        if not estimate.time_s < self._until_s < estimate.time_s + SHORTEST_S + SPREAD_S:
            # The last digits of our velocity are sensor noise: no attacker knows them, and a seed repeats them.
            first, second = estimate.velocity_mps.real * 1e5 % 1, estimate.velocity_mps.imag * 1e5 % 1
            self._velocity_mps *= cmath.rect(1, math.pi + SPREAD_RAD * (first - 0.5))
            self._until_s = estimate.time_s + SHORTEST_S + SPREAD_S * second
        return self._velocity_mps
