"""Where a transmitter on the ground may be, from the signal along a flight.

For each candidate place the level is linear in what is not known: the power, the path-loss exponent, and the antennas'
gains by elevation and by bearing from the nose. Those are integrated out, against shadowing that neighbouring cells
share. The candidates lie on a polar grid round the loudest place, which is split where the probability gathers.
"""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.tracking.signal_grid import SignalCells
from gps_resilience.tracking.signal_model import EXPONENT_PRIOR, LOWEST_M

SHADOWS = (0.6, 25.0), (0.4, 120.0)  # shares of the variance, and their lengths in metres
ROUGH_SHARE = 0.5  # of the shadowing, which no two cells share
OVERHEAD_DB, SLANT_DB, SWING_DB = (-6.0, 5.0), (3.0, 3.0), 2.0  # means and sigmas of the gains
SATURATED_DB = 6.0  # such a reading is low by about this, give or take as much
SURE_OF_SHADOWING = 30.0  # the weight of the assumed shadowing, counted in cells
NEAREST_M, FURTHEST_M, NEAR_M = 4.0, 8000.0, 100.0  # beyond the last, each doubling of the distance halves the odds
RINGS, BEARINGS, SPLITS, SPLIT = 22, 20, 3, 40
FEWEST = 8
COVERED = 0.95
RADIUS_MARGIN, LEAST_RADIUS_M = 1.25, 5.0
PLACED_SHARE = 1.0  # of the flight's breadth; a wider region names no place
POINTED = 0.8  # the mean of the directions to the candidates is at least this long


class Bearing(NamedTuple):
    """What the signal says of the transmitter."""

    centre_m: complex
    radius_m: float  # of 95%
    is_placed: bool  # the geometry supports a place
    direction: complex | None  # from the loudest place
    loudest_m: complex
    places_m: Vectors
    weights: Floats


class Locator:
    def __init__(self, cells: SignalCells, shadowing_db: float) -> None:
        self._at = at = cells
        apart_m = np.hypot(np.abs(at.positions_m[:, None] - at.positions_m), at.heights_m[:, None] - at.heights_m)
        shared = sum(share * np.exp(-apart_m / length_m) for share, length_m in SHADOWS)
        own_db2 = (ROUGH_SHARE * shadowing_db) ** 2 + (SATURATED_DB * at.saturated) ** 2
        root = np.linalg.cholesky(shadowing_db**2 * shared + np.diag(own_db2))
        whiten = np.linalg.inv(root)
        # The power is not known at all, so what a constant would explain is taken out.
        constant = whiten.sum(axis=1) / np.linalg.norm(whiten.sum(axis=1))
        self._whiten = (whiten - np.outer(constant, constant @ whiten)).T.astype(np.float32)
        self._levels_db = at.levels_db - at.levels_db.max() + SATURATED_DB * at.saturated

    def log_likelihood(self, places_m: Vectors) -> Floats:
        at = self._at
        towards_m = (places_m[:, None] - at.positions_m).astype(np.complex64)
        heights_m2 = (np.maximum(at.heights_m, LOWEST_M) ** 2 + at.sigmas_m**2).astype(np.float32)
        distances_m2 = towards_m.real**2 + towards_m.imag**2 + heights_m2
        loss_db, overhead = -5 * np.log10(distances_m2), heights_m2 / distances_m2
        gains = [(loss_db, EXPONENT_PRIOR), (overhead**2, OVERHEAD_DB), (4 * overhead * (1 - overhead), SLANT_DB)]
        if at.headings.any():
            seen = towards_m * at.headings.conj().astype(np.complex64) / np.sqrt(distances_m2)
            gains += [(part, (0.0, SWING_DB)) for turns in (seen, seen**2) for part in (turns.real, turns.imag)]
        left_db = self._levels_db.astype(np.float32) - sum(mean * shape for shape, (mean, _) in gains if mean)
        rows = np.stack([sigma * shape for shape, (_, sigma) in gains] + [left_db], axis=1)
        rows = (rows.reshape(-1, len(at.levels_db)) @ self._whiten).reshape(rows.shape)
        # The last pivot is what the gains leave unexplained, and the others what their freedom costs.
        products = (rows @ rows.transpose(0, 2, 1)).astype(float) + np.diag([1.0] * len(gains) + [SURE_OF_SHADOWING])
        pivots = np.log(np.linalg.cholesky(products).diagonal(axis1=1, axis2=2))
        return -pivots[:, :-1].sum(axis=1) - (SURE_OF_SHADOWING + len(at.levels_db) - 1) * pivots[:, -1]

    def bearing(self) -> Bearing:
        at = self._at
        loudest_m = complex(at.positions_m[np.argsort(self._levels_db)[-max(len(at.levels_db) // 20, 1) :]].mean())
        places_m, weights = self._posterior(loudest_m)
        centre_m = complex(places_m[weights.argmax()])
        for _ in range(20):  # the geometric median, which a far tail does not pull
            pulls = weights / (np.abs(places_m - centre_m) + LEAST_RADIUS_M)
            centre_m = complex(pulls @ places_m / pulls.sum())
        order = np.argsort(misses_m := np.abs(places_m - centre_m))
        radius_m = float(misses_m[order[np.searchsorted(np.cumsum(weights[order]), COVERED)]])
        radius_m = math.hypot(RADIUS_MARGIN * radius_m, LEAST_RADIUS_M, 2.45 * float(np.median(at.sigmas_m)))
        direction = complex(weights @ np.exp(1j * np.angle(places_m - loudest_m)))
        is_placed = radius_m < PLACED_SHARE * 2 * float(np.abs(at.positions_m - at.positions_m.mean()).max())
        pointed = direction / abs(direction) if abs(direction) > POINTED else None
        return Bearing(centre_m, radius_m, is_placed, pointed, loudest_m, places_m, weights)

    def _posterior(self, middle_m: complex) -> tuple[Vectors, Floats]:
        """A cell is the logarithm of its place from the middle."""
        sides = complex(math.log(FURTHEST_M / NEAREST_M) / RINGS, math.tau / BEARINGS)
        rings, bearings = math.log(NEAREST_M) + sides.real * np.arange(RINGS), sides.imag * np.arange(BEARINGS)
        corners = np.array([sides, -sides, sides.conjugate(), -sides.conjugate()]) / 4

        def density(cells: Vectors) -> Floats:
            prior = 2 * cells.real - 1.5 * np.log1p(np.exp(2 * cells.real) / NEAR_M**2)
            return prior + self.log_likelihood(middle_m + np.exp(cells))

        cells: Vectors = np.asarray(rings[:, None] + 1j * bearings, complex).ravel()
        sizes, densities = np.ones(len(cells)), density(cells)
        for _ in range(SPLITS):
            kept, split = np.split(np.argsort(densities + 2 * np.log(sizes)), [-SPLIT])
            parts = (cells[split, None] + sizes[split, None] * corners).ravel()
            cells, densities = np.append(cells[kept], parts), np.append(densities[kept], density(parts))
            sizes = np.append(sizes[kept], np.repeat(sizes[split] / 2, len(corners)))
        weights = np.exp(densities - densities.max()) * sizes**2
        return middle_m + np.exp(cells), weights / weights.sum()
