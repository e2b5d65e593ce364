"""Scores the fixes' UTC against the autopilot's own clock."""

import math
from collections.abc import Iterator

from gps_resilience.estimation.integrity.hypotheses import FALSE_TIME, Observation, Score, Scoreboard

JITTER_S = 0.5  # of the two clocks, from one fix to the next
RATE_SHARE = 0.1  # of a gap between fixes; a simulator's clock is the worst
SIGMA_S = 0.7  # so that a receiver which learns of a few leap seconds stays under the threshold
UNDONE_SHARE, MOST_SIGMAS = 0.5, 10.0


class Utc:
    def __init__(self) -> None:
        self.stepped_s = 0.0  # the largest step that has not been undone. They do not add up, as a clock's stalls would
        self._last: tuple[float, float] | None = None  # our time, and UTC's lead on it

    def forget(self) -> None:
        self.stepped_s, self._last = 0.0, None

    def doubt_our_clock(self) -> None:
        """Across a gap in our own data, it may be our clock that has stepped."""
        self._last = None

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        fix, last = seen.fix, self._last
        if fix.utc_s is not None and math.isfinite(lead_s := fix.utc_s - fix.time_s):
            self._last = fix.time_s, lead_s
            if last and abs(step_s := lead_s - last[1]) > JITTER_S + RATE_SHARE * (fix.time_s - last[0]):
                undone = abs(self.stepped_s + step_s) < UNDONE_SHARE * abs(step_s)
                self.stepped_s = 0.0 if undone else max(self.stepped_s, step_s, key=abs)
        yield Score(FALSE_TIME, min(abs(self.stepped_s) / SIGMA_S, MOST_SIGMAS) ** 2)
