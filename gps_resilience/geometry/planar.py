"""Horizontal vectors are complex numbers, east + 1j * north, in the `map` frame."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Vectors = NDArray[np.complexfloating]
POINTS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def unit(vector: complex, default: complex = 1 + 0j) -> complex:
    length = abs(vector)
    return vector / length if length > 1e-9 else default


def limit(vector: complex, length: float) -> complex:
    size = abs(vector)
    return vector if size <= length else vector * (length / size)


def as_pair(vector: complex) -> Floats:
    return np.array([vector.real, vector.imag])


def compass_deg(direction: complex) -> float:
    """Clockwise from north."""
    return math.degrees(math.atan2(direction.real, direction.imag)) % 360


def compass_point(direction: complex) -> str:
    return POINTS[round(compass_deg(direction) / 360 * len(POINTS)) % len(POINTS)]
