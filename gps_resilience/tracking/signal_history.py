"""The signal along the flight: its latest window, and what all of it says of the transmitter."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.parameters import Parameters
from gps_resilience.radio.signal import AUDIBLE_DB
from gps_resilience.records import Estimate, LandedState, SignalSample
from gps_resilience.tracking.locator import FEWEST, Bearing, Locator
from gps_resilience.tracking.signal_grid import SignalGrid

MOST_CELLS = 90  # in flight; more would hold up the zones
BEARING_PERIOD_S, NEWS_SHARE = 5.0, 0.08  # of the survey's cells


class Window(NamedTuple):
    positions_m: Vectors
    excess_db: Floats


class SignalHistory:
    def __init__(self, parameters: Parameters) -> None:
        self._shadowing_db, self.height_m = parameters.shadowing_db, parameters.takeoff_height_m
        self._grid, self._last = SignalGrid(), SignalSample(-math.inf, 0.0)
        self._waiting: deque[SignalSample] = deque(maxlen=100)
        self._samples: list[tuple[complex, float]] = []
        self._floor_db = math.inf
        self._bearing: Bearing | None = None
        self._bearing_s, self._cells = -math.inf, 0

    def add(self, sample: SignalSample) -> None:
        if 0 < sample.power < math.inf and sample.time_s >= self._last.time_s:
            if sample.source != self._last.source:
                self._grid, self._cells = SignalGrid(), 0
                self._waiting.clear()
            self._last = sample
            self._waiting.append(sample)

    def place(self, estimate: Estimate, sigma_m: float) -> None:
        """The samples since the last estimate were heard here."""
        if self._waiting and estimate.signal_floor_db is not None and estimate.landed_state is LandedState.FLYING:
            level_db = sum(10 * math.log10(sample.power) for sample in self._waiting) / len(self._waiting)
            self._floor_db, saturated = estimate.signal_floor_db, self._last.saturated
            self._grid.add(estimate.position_m, self.height_m, estimate.heading_rad, level_db, saturated, sigma_m)
            self._samples += [] if saturated else [(estimate.position_m, level_db - self._floor_db)]
        self._waiting.clear()

    def take_window(self) -> Window | None:
        samples, self._samples = self._samples, []
        return Window(*map(np.array, zip(*samples))) if samples else None

    def locator(self) -> Locator | None:
        cells = self._grid.cells(MOST_CELLS, self._floor_db + AUDIBLE_DB)
        return Locator(cells, self._shadowing_db) if len(cells.levels_db) >= FEWEST else None

    def bearing(self, time_s: float) -> Bearing | None:
        """Worked out again only when there is news."""
        if time_s - self._bearing_s >= BEARING_PERIOD_S and self._grid.added > (1 + NEWS_SHARE) * self._cells:
            self._bearing_s, self._cells, locator = time_s, self._grid.added, self.locator()
            self._bearing = locator.bearing() if locator else None
        return self._bearing
