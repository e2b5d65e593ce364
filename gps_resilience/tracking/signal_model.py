"""Received power in dB, as the field tracker expects it."""

import numpy as np

from gps_resilience.planar import Floats, Vectors
from gps_resilience.tracking.belief import EAST, NORTH, RANGE

EXPONENT, HEIGHT, SHADOW, FLOOR = range(5, 9)
SIZE = 9
EXPONENT_PRIOR = (2.3, 0.3)  # mean and sigma; free space is 2
HEIGHT_PRIOR_M = (8.0, 3.0)  # between the two antennas
SHADOW_LENGTH_M = 12.0
_NEPERS = np.log(10) / 10


def spoofer_to_genuine(states: Floats, positions_m: Vectors) -> Floats:
    """The ratio of powers (..., M) for states (..., SIZE). Shadowing aside, it is 1 at the zone's edge."""
    height_m2 = states[..., HEIGHT, None] ** 2 + 1.0
    distance_m2 = (states[..., EAST, None] - positions_m.real) ** 2 + (states[..., NORTH, None] - positions_m.imag) ** 2
    nearness = (states[..., RANGE, None] ** 2 + height_m2) / (distance_m2 + height_m2)
    return np.exp(np.log(nearness) * states[..., EXPONENT, None] / 2 + _NEPERS * states[..., SHADOW, None])


def level_db(states: Floats, ratio: Floats) -> Floats:
    return states[..., FLOOR, None] + np.log1p(ratio) / _NEPERS
