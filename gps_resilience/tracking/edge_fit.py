"""The size of a zone that is larger than expected, from the places where it was entered.

Discs are drawn through the first and the last of those places. The others, and the track that had good GPS, weed them.
"""

import math

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.parameters import Parameters
from gps_resilience.records import Crossing, Zone
from gps_resilience.tracking.belief import DISCS
from gps_resilience.tracking.hypotheses import LARGEST_RANGE_M

LARGE_SHARE = 0.6  # of the zones that are entered twice, those beyond `max_range_m`
CANDIDATES = 1500
SEPARATION_M = 12.0  # entries that are closer than this say nothing of the curve
EDGE_SIGMA_M = 1.5
LEAST_FIT = 0.003  # if fewer candidates than this fit, the entries are of different zones
UPPER_QUANTILE = 0.85


class EdgeFit:
    def __init__(self, entries: list[Crossing], clear_m: Vectors, parameters: Parameters) -> None:
        """`clear_m` are places outside it."""
        rng = np.random.default_rng(len(entries))
        first, last = (_scattered(entry, rng) for entry in (entries[0], entries[-1]))
        half_m = (last - first) / 2
        shortest_m = max(abs(entries[-1].position_m - entries[0].position_m) / 2, parameters.min_range_m)
        self._ranges_m = np.maximum(np.geomspace(shortest_m, LARGEST_RANGE_M, CANDIDATES), np.abs(half_m))
        sides = np.resize([1j, -1j], CANDIDATES)
        depth_m = np.sqrt(self._ranges_m**2 - np.abs(half_m) ** 2)
        self._centres_m = first + half_m + sides * half_m / np.abs(half_m) * depth_m

        prior = _prior(self._ranges_m, parameters)
        self._weights = prior / prior.sum()
        for entry in entries:
            inward = (self._centres_m - entry.position_m) / self._ranges_m
            self._weights *= (inward * entry.velocity_mps.conjugate()).real > -0.1 * abs(entry.velocity_mps)
        for entry in entries[1:-1]:
            off_edge_m = np.abs(self._centres_m - entry.position_m) - self._ranges_m
            self._weights *= np.exp(-0.5 * (off_edge_m / (2 * math.hypot(entry.sigma_m, EDGE_SIGMA_M))) ** 2)
        self._margin_m = 3 * math.hypot(max(entry.sigma_m for entry in entries), EDGE_SIGMA_M)
        for place_m in clear_m.tolist():
            self.exclude(place_m)

    @property
    def fits(self) -> bool:
        return bool(self._weights.sum() > LEAST_FIT)

    def exclude(self, place_m: complex) -> None:
        self._weights *= np.abs(self._centres_m - place_m) > self._ranges_m - self._margin_m

    def zone(self, time_s: float) -> Zone:
        shares = np.cumsum(self._weights) / self._weights.sum()
        chosen = np.searchsorted(shares, (np.arange(DISCS) + 0.5) / DISCS).clip(max=CANDIDATES - 1)
        return Zone(time_s, -1.0, self._centres_m[chosen], self._ranges_m[chosen], np.zeros(DISCS, complex))

    @property
    def upper_range_m(self) -> float:
        shares = np.cumsum(self._weights) / self._weights.sum()
        return float(self._ranges_m[np.searchsorted(shares, UPPER_QUANTILE)])


def fit_edge(entries: list[Crossing], clear_m: Vectors, parameters: Parameters, fewest: int) -> EdgeFit | None:
    """Through as many of the latest entries as one disc can explain, and at least `fewest` distinct ones."""
    distinct: list[Crossing] = []
    for entry in reversed(entries):
        if all(abs(entry.position_m - other.position_m) > SEPARATION_M for other in distinct):
            distinct.insert(0, entry)
    for start in range(len(distinct) - fewest + 1):
        if (edge := EdgeFit(distinct[start:], clear_m, parameters)).fits:
            return edge if edge.upper_range_m > parameters.max_range_m else None
    return None


def _scattered(entry: Crossing, rng: np.random.Generator) -> Vectors:
    sigma_m = math.hypot(entry.sigma_m, EDGE_SIGMA_M)
    return entry.position_m + sigma_m * rng.standard_normal(2 * CANDIDATES).view(complex)


def _prior(ranges_m: Floats, parameters: Parameters) -> Floats:
    """Per candidate. They are evenly spaced in the logarithm of the range."""
    usual_span = max(math.log(parameters.max_range_m / parameters.min_range_m), 0.1)
    large_span = max(math.log(LARGEST_RANGE_M / parameters.max_range_m), 0.1)
    return np.where(ranges_m <= parameters.max_range_m, (1 - LARGE_SHARE) / usual_span, LARGE_SHARE / large_span)
