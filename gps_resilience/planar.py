"""Horizontal vectors are complex numbers, east + 1j * north, in the `map` frame."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Vectors = NDArray[np.complexfloating]


def unit(vector: complex, default: complex = 1 + 0j) -> complex:
    length = abs(vector)
    return vector / length if length > 1e-9 else default


def limit(vector: complex, length: float) -> complex:
    size = abs(vector)
    return vector if size <= length else vector * (length / size)


def as_pair(vector: complex) -> Floats:
    return np.array([vector.real, vector.imag])
