"""Seeded noise, drawn in blocks because NumPy is slow at single numbers."""

import math
from collections.abc import Iterator

import numpy as np


def planar_normals(rng: np.random.Generator) -> Iterator[complex]:
    """Each axis has a standard deviation of 1."""
    while True:
        yield from rng.standard_normal(4096).view(complex).tolist()


class Wander:
    """A first-order Gauss-Markov process in the plane."""

    def __init__(self, normals: Iterator[complex], sigma: float, time_s: float, step_s: float) -> None:
        self._normals, self._kept = normals, math.exp(-step_s / time_s)
        self._kick = sigma * math.sqrt(1 - self._kept**2)
        self._value = sigma * next(normals)

    def step(self) -> complex:
        self._value = self._kept * self._value + self._kick * next(self._normals)
        return self._value
