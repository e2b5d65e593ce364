"""Received power against the quiet level. A constant reading is a healthy one."""

import bisect
import math
import statistics

from gps_resilience.records import SignalSample

RAISED_DB = 8.0  # a vehicle's own electronics move a receiver's gain by up to 6.6 dB
AUDIBLE_DB = 3.0
TIMEOUT_S = 7.0  # some receivers report their gain only every 5 s
LEVEL_TIME_S, MOST_SHARE = 0.5, 0.5  # no single sample counts for more
QUIETEST_S, FEWEST_S = 15, 3


class SignalMonitor:
    def __init__(self) -> None:
        self._level_db, self._last = 0.0, SignalSample(-math.inf, 0.0)
        self._quietest_db: list[float] = []  # means of a second each
        self._second_db: list[float] = []
        self._second_s = -math.inf

    def add(self, sample: SignalSample) -> None:
        if not 0 < sample.power < math.inf or sample.time_s < self._last.time_s:
            return
        level_db, interval_s = 10 * math.log10(sample.power), max(sample.time_s - self._last.time_s, 0.02)
        if sample.source != self._last.source or interval_s == math.inf:
            self._level_db, self._quietest_db, self._second_db = level_db, [], []
        self._level_db += min(-math.expm1(-interval_s / LEVEL_TIME_S), MOST_SHARE) * (level_db - self._level_db)
        self._last = sample
        self._second_db.append(level_db)
        if sample.time_s - self._second_s >= 0.95:
            bisect.insort(self._quietest_db, statistics.fmean(self._second_db))
            self._second_db, self._second_s = [], sample.time_s
            del self._quietest_db[QUIETEST_S:]

    def floor_db(self, time_s: float) -> float | None:
        """A transmitter only ever adds power. None: there is no sensor."""
        known = len(self._quietest_db) >= FEWEST_S and time_s - self._last.time_s < TIMEOUT_S
        return self._quietest_db[(len(self._quietest_db) - 1) // 2] if known else None

    def excess_db(self, time_s: float) -> float:
        floor_db = self.floor_db(time_s)
        return 0.0 if floor_db is None else self._level_db - floor_db
