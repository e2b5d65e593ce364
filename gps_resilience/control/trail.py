"""The way that the vehicle came, which is the one way known to be clear."""

import numpy as np

SPACING_M = 10.0
NEAR_M = 15.0
MAX_CRUMBS = 5000


class Trail:
    def __init__(self) -> None:
        self.crumbs_m: list[complex] = []
        self._has_home = False  # after a start in flight, the first crumb is only where the nodes started

    @property
    def home_m(self) -> complex | None:
        return self.crumbs_m[0] if self._has_home else None

    def start_at(self, home_m: complex) -> None:
        self.restore([home_m], has_home=True)

    def move_home(self, home_m: complex) -> None:
        self.restore([home_m, *self.crumbs_m[self._has_home :]], has_home=True)

    def shift(self, by_m: complex) -> None:
        self.crumbs_m = [crumb_m + by_m for crumb_m in self.crumbs_m]

    def restore(self, crumbs_m: list[complex], has_home: bool) -> None:
        self.crumbs_m, self._has_home = crumbs_m, has_home and bool(crumbs_m)

    def extend(self, position_m: complex) -> None:
        """Loops are cut out as they close."""
        if not self.crumbs_m or abs(position_m - self.crumbs_m[-1]) > SPACING_M:
            self._cut_back(position_m, SPACING_M)
            self.crumbs_m.append(position_m)
            if len(self.crumbs_m) > MAX_CRUMBS:
                self.crumbs_m = self.crumbs_m[::2]

    def way_back(self, position_m: complex, doubt_m: float) -> tuple[complex, float]:
        """The next point to make for, and at least how far it is to home from here.

        A bend that is smaller than our own `doubt_m` cannot be followed, so it is cut.
        """
        if self._cut_back(position_m, max(NEAR_M, doubt_m / 2)) and len(self.crumbs_m) > 1:
            self.crumbs_m.pop()
        next_m = self.crumbs_m[-1]
        return next_m, abs(next_m - position_m) + abs(self.crumbs_m[0] - next_m)

    def _cut_back(self, position_m: complex, radius_m: float) -> bool:
        """To the earliest crumb that is this near, if any."""
        near = np.flatnonzero(np.abs(np.array(self.crumbs_m, complex) - position_m) < radius_m)
        if len(near):
            del self.crumbs_m[near[0] + 1 :]
        return bool(len(near))
