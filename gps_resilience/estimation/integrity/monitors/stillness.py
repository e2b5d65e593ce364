"""Scores fixes that stand far stiller than this vehicle has ever hovered.

In a hover on a still broadcast, the autopilot has nothing to correct and flies off in seconds, so smoothly that the IMU
shows little. The first sign is that the fixes' velocity stops wandering.
"""

from collections import deque

import numpy as np

LATELY, FEWEST, MEMORY = 20, 20, 300  # bins
QUIET_SHARE = 0.3  # the usual motion is taken from the quietest part of the hovering so far, of this size
HOVERING_MPS, MOST_USUAL_MPS = 0.5, 0.15
LEAST_USUAL_MPS = 0.08  # a vehicle that hovers as well as this can really be still
STILL_MPS, SHORTEST_S, UNSEEN_S = 0.3, 2.0, 14.0
STILLER = np.array([[4.0], [10.0], [25.0]])  # than the usual, in variance


class Stillness:
    def __init__(self) -> None:
        self._bins: deque[tuple[float, float, float]] = deque(maxlen=MEMORY)
        self._last_mps, self._moved_s = 0j, -np.inf

    def add(self, time_s: float, velocity_mps: complex) -> None:
        self._bins.append((time_s, abs(velocity_mps) ** 2, abs(velocity_mps - self._last_mps) ** 2))
        self._last_mps, self._moved_s = velocity_mps, time_s if abs(velocity_mps) > STILL_MPS else self._moved_s

    def still_since_s(self, velocity_mps: complex, has_followed: bool) -> float:
        """Since when the fixes have stood still. If they once followed the vehicle, that is at most UNSEEN_S ago."""
        is_still = self._bins and abs(velocity_mps) < STILL_MPS and self._bins[-1][0] - self._moved_s > SHORTEST_S
        unseen_s = UNSEEN_S if has_followed else np.inf
        return max(self._moved_s, self._bins[-1][0] - unseen_s) if is_still else np.inf

    def weigh(self) -> tuple[float, float]:
        """The evidence that the velocity has lately been noise about 0, not its usual walk; and since when."""
        if len(self._bins) < LATELY + FEWEST:
            return 0.0, 0.0
        times_s, speeds_m2ps2, changes_m2ps2 = np.array(self._bins)[::-1].T
        hovering_m2ps2 = np.sort(changes_m2ps2[LATELY:][speeds_m2ps2[LATELY:] < HOVERING_MPS**2])
        if len(hovering_m2ps2) < FEWEST:
            return 0.0, 0.0
        quiet_m2ps2 = hovering_m2ps2[round(QUIET_SHARE * len(hovering_m2ps2))]
        usual_m2ps2 = min(quiet_m2ps2 / -np.log1p(-QUIET_SHARE), MOST_USUAL_MPS**2)
        if usual_m2ps2 < LEAST_USUAL_MPS**2:
            return 0.0, 0.0
        walked = np.minimum(changes_m2ps2[:LATELY] / usual_m2ps2, 1.0)
        weights = 2 * (np.log(STILLER) - STILLER * speeds_m2ps2[:LATELY] / usual_m2ps2 + walked)
        since = weights.cumsum(axis=1).max(axis=0)
        return max(float(since.max()), 0.0), float(times_s[since.argmax()])
