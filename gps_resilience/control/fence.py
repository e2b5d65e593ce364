"""A geofence: which headings would cross it, and how hard the vehicle must brake for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gps_resilience.control.goal import VELOCITY_GAIN_PER_S, approach_speed_mps
from gps_resilience.geometry.planar import Vectors, limit
from gps_resilience.records import Estimate

MARGIN_M = 1.5
RETURNING_MPS = 1.5  # the speed back inside, after a breach
CIRCLE_SIDES = 32


@dataclass(frozen=True, eq=False)
class Area:
    corners_m: Vectors
    inclusion: bool

    @classmethod
    def circle(cls, centre_m: complex, radius_m: float, inclusion: bool) -> "Area":
        """The polygon errs on the allowed side."""
        radius_m = radius_m if inclusion else radius_m / np.cos(np.pi / CIRCLE_SIDES)
        return cls(centre_m + radius_m * np.exp(2j * np.pi * np.arange(CIRCLE_SIDES) / CIRCLE_SIDES), inclusion)

    @cached_property
    def sides_m(self) -> Vectors:
        """From each corner to the next."""
        return np.roll(self.corners_m, -1) - self.corners_m

    def allows(self, position_m: complex) -> bool:
        """By the winding number: from inside, the sides subtend a whole turn."""
        seen_m = self.corners_m - position_m
        return bool(abs(np.angle((seen_m + self.sides_m) * seen_m.conj()).sum()) > np.pi) == self.inclusion

    def nearest_m(self, position_m: complex) -> Vectors:
        """The nearest point on each side."""
        along = ((position_m - self.corners_m) * self.sides_m.conj()).real / (np.abs(self.sides_m) ** 2 + 1e-9)
        return self.corners_m + along.clip(0, 1) * self.sides_m


class Fence:
    """As in PX4, the vehicle must be inside every inclusion area and outside every exclusion area."""

    def __init__(self, areas: Sequence[Area] = ()) -> None:
        self.areas = tuple(areas)

    def contains(self, position_m: complex) -> bool:
        """Whether the vehicle may be at this position."""
        return all(area.allows(position_m) for area in self.areas)

    def bars(self, position_m: complex, headings: Vectors, reach_m: float) -> NDArray[np.bool_]:
        """Whether each heading crosses the fence within `reach_m`. An area that is already breached is ignored."""
        barred = np.zeros(len(headings), bool)
        for area in self.areas:
            if area.allows(position_m):
                starts_m = (area.corners_m - position_m) * headings.conj()[:, None]
                ends_m = np.roll(starts_m, -1, axis=1)  # exactly the next start, so that no corner is missed
                crosses = (starts_m.imag > 0) != (ends_m.imag > 0)
                share = starts_m.imag / np.where(crosses, starts_m.imag - ends_m.imag, 1.0)
                at_m = starts_m.real + share * (ends_m.real - starts_m.real)
                barred |= (crosses & (at_m > 0) & (at_m < reach_m)).any(axis=1)
        return barred

    def allow(self, estimate: Estimate, wanted_mps2: complex, limit_mps2: float) -> complex:
        """The wanted acceleration, changed as little as lets the vehicle stop short of every side."""
        for towards, room_m in self._walls(estimate.position_m):
            closing_mps = (estimate.velocity_mps / towards).real
            allowed_mps = (
                approach_speed_mps(room_m, np.inf, limit_mps2 / 2) if room_m > 0 else max(room_m, -RETURNING_MPS)
            )
            excess_mps2 = (wanted_mps2 / towards).real - VELOCITY_GAIN_PER_S * (allowed_mps - closing_mps)
            wanted_mps2 = limit(wanted_mps2 - max(excess_mps2, 0.0) * towards, limit_mps2)
        return wanted_mps2

    def _walls(self, position_m: complex) -> list[tuple[complex, float]]:
        """The forbidden direction and the room left, for the two nearest sides of each area. The nearest comes last."""
        walls = []
        for area in self.areas:
            to_sides_m = sorted((area.nearest_m(position_m) - position_m).tolist(), key=abs)
            sign = 1 if area.allows(position_m) else -1
            for to_side_m in to_sides_m[: 2 if sign > 0 else 1]:
                if abs(to_side_m) > 1e-6:
                    walls.append((sign * to_side_m / abs(to_side_m), sign * abs(to_side_m) - MARGIN_M))
        return sorted(walls, key=lambda wall: -wall[1])
