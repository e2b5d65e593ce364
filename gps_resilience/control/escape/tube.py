"""How far the vehicle must plan to go to be out with probability γ, given both its own and the spoofer's covariance."""

import math
from functools import lru_cache
from itertools import product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gps_resilience import gaussian
from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.records import Zone


class Moments(NamedTuple):
    centre_m: complex
    range_m: float
    covariance_m2: list[float]  # of east, north and range, row by row


@lru_cache(maxsize=1)  # a zone lasts for several steps
def moments(zone: Zone) -> Moments:
    discs = np.ones((4, count := len(zone.ranges_m)))
    discs[0], discs[1], discs[2] = zone.centres_m.real, zone.centres_m.imag, zone.ranges_m
    *products, sums = discs.dot(discs.T).tolist()  # one call gives every sum, and NumPy's calls are what takes time
    east_m, north_m, range_m, _ = means_m = [each / count for each in sums]
    covariance_m2 = [products[i][j] / count - means_m[i] * means_m[j] for i, j in product(range(3), repeat=2)]
    return Moments(complex(east_m, north_m), range_m, covariance_m2)


def tube_size_m(zone: Zone, outward: complex, own_sigma_m: float, probability: float) -> float:
    """The paper's s(P, P^a, γ) for one Gaussian belief.

    A distance is at least its projection on `outward`, so d - r >= n'(x - x^a) - r, which is Gaussian. Then
    s = Φ^-1(γ) sqrt(n' P n + var(n' x^a + r)) is enough.
    """
    along, covariance_m2 = (outward.real, outward.imag, 1.0), moments(zone).covariance_m2
    variance_m2 = sum(row * column * each for (row, column), each in zip(product(along, along), covariance_m2))
    return NormalDist().inv_cdf(probability) * math.sqrt(own_sigma_m**2 + max(variance_m2, 0.0))


def exit_distances_m(centres_m: Vectors, ranges_m: Floats, starts_m: Vectors, headings: Vectors) -> Floats:
    """Along each line (rows), how far beyond its start each disc (columns) ends. Negative if it ends before."""
    seen_m = (centres_m - starts_m[:, None]) * headings.conj()[:, None]
    half_chord_m2 = ranges_m**2 - seen_m.imag**2
    return np.where(half_chord_m2 > 0, seen_m.real + np.sqrt(np.abs(half_chord_m2)), 0.0)


def with_own_drift(ranges_m: Floats, own_sigma_m: float) -> Floats:
    """Adds our own position error to each disc's range. This works for any belief, Gaussian or not."""
    return np.maximum(ranges_m + own_sigma_m * _even_normals(len(ranges_m)), 0.0)


@lru_cache(maxsize=8)
def _even_normals(count: int) -> Floats:
    """Evenly spread draws, in an order that is unrelated to that of the discs."""
    return gaussian.quantiles((np.arange(count) * (math.sqrt(5) - 1) / 2 + 0.5) % 1)


def quantile(distances_m: Floats, probability: float) -> Floats:
    """Per row, the order statistic that a fresh draw stays under with at least this probability."""
    count = distances_m.shape[-1]
    rank = min(math.ceil(probability * (count + 1)), count) - 1
    return np.partition(distances_m, rank, axis=-1)[..., rank]
