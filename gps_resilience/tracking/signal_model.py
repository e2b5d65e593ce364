"""Received power in dB, as the field tracker expects it."""

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.tracking.belief import EAST, NORTH, RANGE

EXPONENT, SHADOW, LEAD = range(5, 8)  # the last is the power at the zone's edge, in dB over the quiet level
SIZE = 8
EXPONENT_PRIOR = (2.8, 0.5)  # mean and sigma; free space is 2
SHADOW_LENGTH_M, LOWEST_M = 30.0, 3.0
_NEPERS = np.log(10) / 10


def excess_db(states: Floats, positions_m: Vectors, height_m: float) -> Floats:
    """Over the quiet level (..., M), for states (..., SIZE)."""
    height_m2 = max(height_m, LOWEST_M) ** 2
    distance_m2 = (states[..., EAST, None] - positions_m.real) ** 2 + (states[..., NORTH, None] - positions_m.imag) ** 2
    nearness = np.log((states[..., RANGE, None] ** 2 + height_m2) / (distance_m2 + height_m2))
    gain_db = states[..., SHADOW, None] + states[..., LEAD, None]
    return np.logaddexp(nearness * states[..., EXPONENT, None] / 2 + _NEPERS * gain_db, 0.0) / _NEPERS
