"""Gaussian hypotheses about a spoofer, drawn as the equally likely discs that the planner works with."""

from pathlib import Path

import numpy as np

from gps_resilience import gaussian
from gps_resilience.geometry.planar import Floats
from gps_resilience.records import Zone

EAST, NORTH, RANGE, EAST_SPEED, NORTH_SPEED = range(5)
DISCS = 256
# The same draws every time, so that a plan does not jitter with the sampling.
_NORMALS = gaussian.quantiles(np.loadtxt(Path(__file__).with_name("sobol.txt")) / 2**30)


def draw(weights: Floats, means: Floats, covariances: Floats) -> Floats:
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(DISCS) + 0.5) / DISCS).clip(max=len(weights) - 1)
    size = min(means.shape[1], 5)
    roots = np.linalg.cholesky(covariances[:, :size, :size])
    return means[chosen, :size] + (roots[chosen] @ _NORMALS[:, :size, None])[..., 0]


def to_zone(time_s: float, entered_s: float, discs: Floats, located: bool, suspected: bool = False) -> Zone:
    centres_m = discs[:, EAST] + 1j * discs[:, NORTH]
    velocities_mps = discs[:, EAST_SPEED] + 1j * discs[:, NORTH_SPEED] if discs.shape[1] > 3 else 0 * centres_m
    location_m = region_m2 = None
    if located:
        location_m = complex(centres_m.mean())
        offsets_m = discs[:, :2] - discs[:, :2].mean(axis=0)
        spread_m2 = offsets_m.T @ offsets_m / DISCS + 1e-9 * np.eye(2)
        distances = (offsets_m * np.linalg.solve(spread_m2, offsets_m.T).T).sum(axis=1)
        region_m2 = spread_m2 * np.quantile(distances, 0.95)
    ranges_m = np.maximum(discs[:, RANGE], 1.0)
    return Zone(time_s, entered_s, centres_m, ranges_m, velocities_mps, location_m, region_m2, suspected=suspected)
