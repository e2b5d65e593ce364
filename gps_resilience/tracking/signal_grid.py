"""The signal strength of a whole flight, kept by place, in bounded memory."""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors

CELL_M, STOREY_M, SECTORS = 4.0, 10.0, 4  # of the heading
MOST_CELLS = 6000
GROWTH = 1.25


class SignalCells(NamedTuple):
    """Means over cells."""

    positions_m: Vectors
    heights_m: Floats
    headings: Vectors  # 0 where it is not known
    levels_db: Floats
    saturated: Floats  # the share of the samples
    sigmas_m: Floats  # of our own position


class SignalGrid:
    def __init__(self) -> None:
        self._cells: dict[tuple[int, ...], list[complex]] = {}
        self._cell_m, self.added = CELL_M, 0  # the second counts cells

    def add(
        self,
        position_m: complex,
        height_m: float,
        heading_rad: float | None,
        level_db: float,
        saturated: bool = False,
        sigma_m: float = 0.0,
    ) -> None:
        heading = 0j if heading_rad is None else complex(math.cos(heading_rad), math.sin(heading_rad))
        sector = round((heading_rad or 0.0) / math.tau * SECTORS) % SECTORS
        key = *self._square(position_m), round(height_m / STOREY_M), sector
        self.added += key not in self._cells
        sums = self._cells.setdefault(key, [0j] * 7)
        for index, value in enumerate((position_m, height_m, heading, level_db, saturated, sigma_m, 1)):
            sums[index] += value
        if len(self._cells) > MOST_CELLS:
            self._coarsen()

    def _square(self, position_m: complex) -> tuple[int, int]:
        return round(position_m.real / self._cell_m), round(position_m.imag / self._cell_m)

    def _coarsen(self) -> None:
        """The start of a long flight may be all that passed the transmitter, so nothing is dropped."""
        fine, self._cells, self._cell_m = self._cells, {}, 2 * self._cell_m
        for (_, _, *rest), sums in fine.items():
            key = *self._square(sums[0] / sums[-1]), *rest
            self._cells[key] = [old + new for old, new in zip(self._cells.get(key, [0j] * 7), sums)]

    def cells(self, most: int, quiet_db: float = -math.inf) -> SignalCells:
        """Merges the cells until there are at most `most`. A hover then counts no more than a pass."""
        sums = np.array(list(self._cells.values()), complex).reshape(-1, 7)
        means = sums[:, :6] / sums[:, 6:]
        means = means[means[:, 3].real > quiet_db]
        size_m, sectors = CELL_M, np.round(np.angle(means[:, 2]) / math.tau * SECTORS) % SECTORS
        while len(means):
            storeys = np.round(means[:, 1].real / max(size_m, STOREY_M))
            keys = np.round(means[:, 0] / size_m) + 1e6 * (SECTORS * storeys + sectors)
            found, groups = np.unique(keys, return_inverse=True)
            if len(found) <= most:
                merged = np.zeros((len(found), 6), complex)
                np.add.at(merged, groups, means)
                means = merged / np.bincount(groups)[:, None]
                break
            size_m *= max(GROWTH, math.sqrt(len(found) / most))
        positions_m, heights_m, headings, *rest = means.T
        return SignalCells(positions_m, heights_m.real, headings, *(column.real for column in rest))
