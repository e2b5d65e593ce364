"""Each constellation's C/N0 against what has been usual for it.

A jammer lowers them all, and so does a bridge, but only for seconds. A spoofer sends some and drowns the others.
"""

import math

from gps_resilience.records import Constellation, Sky

FEWEST, BEST = 4, 3  # satellites in view, and those that give a constellation its level
GOOD_DBHZ = 33.0  # one that has never been stronger says nothing by falling
WELL_DB, FALLEN_DB, GONE_DB = 6.0, 8.0, 15.0
RISING_S, SINKING_S = 10.0, 300.0  # for learning what is usual
SHADED_S, SETTLED_S = 12.0, 3.0
FEWEST_GONE = 2  # a payload can drown one band
TIMEOUT_S = 10.0


def strength_dbhz(constellation: Constellation) -> float:
    return sum(sorted(constellation.levels_dbhz)[-BEST:]) / BEST


class SkyMonitor:
    def __init__(self) -> None:
        self._usual_dbhz: dict[str, float] = {}
        self._time_s = -math.inf
        self._fall_db, self._captured = 0.0, False
        self._since_s = dict.fromkeys(("fallen", "deaf", "split", "well"), math.inf)

    def add(self, sky: Sky) -> None:
        if not sky.time_s >= self._time_s:
            return
        interval_s, self._time_s = min(sky.time_s - self._time_s, TIMEOUT_S), sky.time_s
        levels_dbhz = {each.name: strength_dbhz(each) for each in sky.constellations if len(each.levels_dbhz) >= FEWEST}
        for name, level_dbhz in levels_dbhz.items():
            if level_dbhz > GOOD_DBHZ:
                self._usual_dbhz.setdefault(name, level_dbhz)
        falls_db = {name: self._usual_dbhz[name] - levels_dbhz[name] for name in levels_dbhz.keys() & self._usual_dbhz}
        if not falls_db:
            return
        self._fall_db, least_db = max(falls_db.values()), min(falls_db.values())
        for name, holds in (
            ("fallen", self._fall_db > FALLEN_DB),
            ("deaf", least_db > GONE_DB),
            ("split", least_db < WELL_DB and sum(fall_db > GONE_DB for fall_db in falls_db.values()) >= FEWEST_GONE),
            ("well", self._fall_db < FALLEN_DB),
        ):
            self._since_s[name] = min(self._since_s[name], sky.time_s) if holds else math.inf
        self._captured = (self._captured or self._lasts("split", SETTLED_S)) and not self._lasts("well", SETTLED_S)
        if self._fall_db < WELL_DB and not self._captured:
            for name, fall_db in falls_db.items():
                self._usual_dbhz[name] -= fall_db * interval_s / (SINKING_S if fall_db > 0 else RISING_S)

    def _lasts(self, name: str, duration_s: float) -> bool:
        return self._time_s - self._since_s[name] >= duration_s

    def _is_fresh(self, time_s: float) -> bool:
        return time_s - self._time_s < TIMEOUT_S

    def is_falling(self, time_s: float) -> bool:
        return self._is_fresh(time_s) and self._fall_db > FALLEN_DB

    def lasting_fall_db(self, time_s: float) -> float:
        return self._fall_db * (self._is_fresh(time_s) and self._lasts("fallen", SHADED_S))

    def is_jammed(self, time_s: float, loud: bool) -> bool:
        """Shade adds no power, so with a `loud` signal there is no need to wait."""
        return self._is_fresh(time_s) and self._lasts("deaf", 0.0 if loud else SHADED_S)

    def is_captured(self, time_s: float) -> bool:
        return self._is_fresh(time_s) and self._captured
