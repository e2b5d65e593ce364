"""Whether interference is worth a warning, and which way it is louder."""

import math
from collections import deque

import numpy as np

from gps_resilience.records import Interference

EASED_DB, EASED_S = 3.0, 10.0  # it is over once it has been this far under the level for this long
SPACING_M, PLACES = 6.0, 40
NEAREST_SPREAD_M = 10.0  # a track that is narrower than this says little of what lies beside it
TELLING_DB = 1.5  # one sigma of the slope's part in the levels


class InterferenceWarning:
    def __init__(self, level_db: float) -> None:
        self._level_db, self._loud_s = level_db, -math.inf
        self._track: deque[tuple[complex, float]] = deque(maxlen=PLACES)
        self._louder: complex | None = None

    def update(self, time_s: float, raised_db: float, position_m: complex) -> Interference | None:
        was_on = time_s - self._loud_s < EASED_S
        if moved := not self._track or abs(position_m - self._track[-1][0]) > SPACING_M:
            self._track.append((position_m, raised_db))
        if raised_db >= self._level_db - EASED_DB * was_on:
            self._loud_s = time_s
        elif not was_on:
            return None
        self._louder = self._slope() if moved or not was_on else self._louder
        return Interference(raised_db, self._louder)

    def _slope(self) -> complex | None:
        places_m, levels_db = (np.array(column) - np.mean(column) for column in zip(*self._track))
        spread_m = places_m.view(float).reshape(-1, 2)
        normal_m2 = spread_m.T @ spread_m + len(spread_m) * NEAREST_SPREAD_M**2 * np.eye(2)
        slope_dbpm = np.linalg.solve(normal_m2, spread_m.T @ levels_db)
        return complex(*slope_dbpm) / math.hypot(*slope_dbpm) if (spread_m @ slope_dbpm).std() > TELLING_DB else None
