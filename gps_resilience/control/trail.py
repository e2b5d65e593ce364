"""The track flown so far, which is the only way home that is known to have GPS."""

import numpy as np

from gps_resilience.control.fence import Fence

SPACING_M = 10.0
NEAR_M = 15.0
MAX_POINTS = 5000


class Trail:
    def __init__(self) -> None:
        self.points_m: list[complex] = []
        self._has_home = False  # after a start in flight, the first point is not home

    @property
    def home_m(self) -> complex | None:
        return self.points_m[0] if self._has_home else None

    def start_at(self, home_m: complex) -> None:
        self.restore([home_m], has_home=True)

    def move_home(self, home_m: complex) -> None:
        self.restore([home_m, *self.points_m[self._has_home :]], has_home=True)

    def shift(self, by_m: complex) -> None:
        self.points_m = [point_m + by_m for point_m in self.points_m]

    def restore(self, points_m: list[complex], has_home: bool) -> None:
        self.points_m, self._has_home = points_m, has_home and bool(points_m)

    def extend(self, position_m: complex) -> None:
        """Loops are cut out as they close."""
        if not self.points_m or abs(position_m - self.points_m[-1]) > SPACING_M:
            self._cut_back(position_m, SPACING_M)
            self.points_m.append(position_m)
            if len(self.points_m) > MAX_POINTS:
                self.points_m = self.points_m[::2]

    def way_back(self, position_m: complex, uncertainty_m: float, fence: Fence) -> tuple[complex, float]:
        """The next point to make for, and at least how far it is to home from here.

        A corner that is smaller than our own `uncertainty_m` cannot be followed, so it is cut.
        """
        if self._cut_back(position_m, max(NEAR_M, uncertainty_m / 2)) and len(self.points_m) > 1:
            self.points_m.pop()
        # A blind flight may have drifted across the fence, and the vehicle cannot go back there.
        while len(self.points_m) > 1 and not fence.contains(self.points_m[-1]):
            self.points_m.pop()
        next_m = self.points_m[-1]
        return next_m, abs(next_m - position_m) + abs(self.points_m[0] - next_m)

    def _cut_back(self, position_m: complex, radius_m: float) -> bool:
        """Shortens the trail to its earliest point within this radius. Returns whether there was one."""
        near = np.flatnonzero(np.abs(np.array(self.points_m, complex) - position_m) < radius_m)
        if len(near):
            del self.points_m[near[0] + 1 :]
        return bool(len(near))
