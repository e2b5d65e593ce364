"""Scores fixes that are not in use against our dead reckoning.

Fixes come in segments, each ended by a jump or a gap, and an attack can end only where a segment does. So the place of
the fixes is scored at the start of a segment, and our growing uncertainty never excuses it later.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterator

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    DISPLACED,
    DRIFTING,
    FALSE_HEIGHT,
    FALSE_TIME,
    HYSTERESIS,
    Hypothesis,
    Observation,
    Score,
    Scoreboard,
    either,
    fit,
    fit_anywhere,
)
from gps_resilience.estimation.navigation.navigator import Navigator

# The prior odds of each hypothesis at the start of a segment, on the scale of a score.
BROADCAST_ODDS, DRIFTING_ODDS = 16.0, -6.0
DISPLACED_ODDS, DISPLACED_AGAIN_ODDS = -8.0, -1.0  # the second after a jump, or a spoofer that followed the vehicle
# The prior odds that the last segment was an unseen carry-off. Up to UNSEEN_MPS, a faster one is less often unseen.
UNSEEN_ODDS, UNSEEN_ODDS_SPM, UNSEEN_MPS, EXCLUDED_ODDS = -2.5, -1.0, 2.0, 2.0
CREPT_ODDS = -6.0  # or that its position had crept from its velocity
WIND_SHARE = 0.6  # of a carry-off is absorbed as wind, and the rest as tilt
TAKING_OVER_S = 3.0, 5.0  # with no other sign, a broadcast seldom follows a shorter gap than the first
# A broadcast stands still, or has at least this range of speeds and places to choose from.
STILL_MPS, BROADCAST_MPS, BROADCAST_M = 0.2, 5.0, 30.0
ALIGNED_RAD, SHORTEST_S, LONGEST_S, GUST_MPS, SLIP_SHARE = 0.25, 2.0, 300.0, 0.8, 0.1
POOR_MPS = 0.6
CORRELATED_S = 3.0  # our velocity errs in the same way for this long
SAME_DRIFT_S, FADING_PER_S2, MOST_FADING_PER_S = 20.0, 0.02, 1.2  # an error in our wind looks like a steady carry-off
STEADY_S, STEADY_MPS = 2.5, 0.25


class Reacquisition:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self._recent: deque[Observation] = deque()
        self._first: Observation | None = None  # since the fixes were last in use
        self.was_excluded = False  # this segment was in use until it was excluded

    def begin_segment(
        self, seen: Observation, board: Scoreboard, held_m: complex, gap_s: float, jammed: bool
    ) -> dict[Hypothesis, float]:
        """The odds of each hypothesis. `held_m` is a small offset that the fixes had."""
        last, residual_m = self._recent[-1] if self._recent else seen, seen.residual_m - held_m
        was_broadcast = board.odds(BROADCAST) > 0
        was_false = any(map(board.holds, (DRIFTING, DISPLACED, FALSE_HEIGHT, FALSE_TIME)))

        # True fixes are at our estimate, or where we would be if the last segment had been misleading us.
        here = max(fit(residual_m, seen.sigma_m), fit(seen.residual_m, seen.sigma_m))
        crept = CREPT_ODDS + fit(residual_m + seen.slip_m, math.hypot(seen.sigma_m, SLIP_SHARE * abs(seen.slip_m)))
        carried_off = self._fit_to_ended_carry_off(seen, residual_m)
        true = max(here, crept, carried_off)

        false = fit_anywhere(residual_m, seen.sigma_m)
        if was_false and not seen.jump_m:  # the same offset may have outlasted the gap
            false = either(false, fit(seen.residual_m - last.residual_m, seen.sigma_m))
        prior = DISPLACED_AGAIN_ODDS if was_false or not (gap_s or was_broadcast) else DISPLACED_ODDS
        displaced = prior + false - true

        moving = fit(seen.residual_mps, seen.sigma_mps)
        drifting = DRIFTING_ODDS + fit_anywhere(seen.residual_mps, seen.sigma_mps) - moving
        goes_on = board.odds(DRIFTING) > 0 and fit(seen.residual_mps - last.residual_mps, seen.sigma_mps) > moving
        ends_a_carry_off = displaced < 0 and (not goes_on if was_false else true == carried_off)

        # A broadcast would hardly have our velocity and our place, unless we are where it caught us and standing still.
        velocity_mps, moved_m = seen.reading.velocity_mps, seen.reading.position_m - last.reading.position_m
        elsewhere, where_caught = fit_anywhere(residual_m, BROADCAST_M), fit(moved_m, seen.sigma_m)
        odds = either(elsewhere, where_caught) - true
        if velocity_mps is not None:
            travelling = elsewhere - true + fit_anywhere(velocity_mps, BROADCAST_MPS)
            odds = either(travelling, odds + fit(velocity_mps, STILL_MPS)) - moving
        brief = gap_s and not (was_broadcast or jammed or seen.jump_m)
        share = min((gap_s - TAKING_OVER_S[0]) / (TAKING_OVER_S[1] - TAKING_OVER_S[0]), 1) if brief else 1
        self._recent.clear()
        self._first, self.was_excluded = None, False
        broadcast = BROADCAST_ODDS * share + min(odds, BROADCAST_ODDS / 4)
        return {DISPLACED: displaced, DRIFTING: -math.inf if ends_a_carry_off else drifting, BROADCAST: broadcast}

    def _fit_to_ended_carry_off(self, seen: Observation, residual_m: complex) -> float:
        """When a carry-off ends, position and velocity jump in one direction, and the wind goes back to what it was."""
        speed_mps = abs(seen.residual_mps)
        if seen.reading.noise_mps > POOR_MPS and abs(residual_m) < UNSEEN_MPS * LONGEST_S:
            # So poor a receiver would show neither the carry-off nor its end.
            return fit_anywhere(residual_m, seen.sigma_m)
        lasted_s = residual_m / seen.residual_mps if speed_mps > 2 * seen.sigma_mps else 0j
        # A carry-off no longer than the gap had no fixes to mislead us with. That pattern is a still broadcast's.
        if not SHORTEST_S + seen.interval_s < abs(lasted_s) < LONGEST_S:
            return -math.inf
        spread_rad = math.hypot(ALIGNED_RAD, seen.reading.noise_mps / speed_mps, seen.sigma_m / abs(residual_m))
        aligned = math.log(math.tau / spread_rad**2) - (cmath.phase(lasted_s) / spread_rad) ** 2
        shift_mps = self._navigator.winds.shift_mps(self._navigator.state, abs(lasted_s), 2 * abs(lasted_s))
        sigma_mps = math.hypot(GUST_MPS, WIND_SHARE / 2 * speed_mps)
        restored = fit(shift_mps + WIND_SHARE * seen.residual_mps, sigma_mps) - fit(shift_mps, GUST_MPS)
        prior = UNSEEN_ODDS + UNSEEN_ODDS_SPM * min(speed_mps, UNSEEN_MPS)
        odds = max(prior + restored, EXCLUDED_ODDS) if self.was_excluded else prior + restored
        return fit_anywhere(residual_m, seen.sigma_m) + aligned + odds

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        now_s = seen.fix.time_s
        self._recent.append(seen)
        while len(self._recent) > 1 and self._recent[1].fix.time_s <= now_s - STEADY_S:
            self._recent.popleft()
        if seen.innovation:
            self._first = None
            return
        first = self._first = self._first or seen
        if not (self.was_excluded or board.odds(DRIFTING) > 0):
            return
        # A drift may be any, or the one that it was at first.
        age_s = now_s - first.fix.time_s
        same = fit(seen.residual_mps - first.residual_mps, seen.sigma_mps) - 2 * age_s / SAME_DRIFT_S
        odds = either(fit_anywhere(seen.residual_mps, seen.sigma_mps), same) - fit(seen.residual_mps, seen.sigma_mps)
        fading_per_s = min(FADING_PER_S2 * age_s, MOST_FADING_PER_S)
        yield Score(DRIFTING, (odds / CORRELATED_S - fading_per_s) * min(seen.interval_s, 1.0), latches=True)

        # A drift leaves an offset even when it stops, so the highest score of that offset is kept.
        false = fit_anywhere(seen.residual_m, seen.sigma_m)
        odds = DISPLACED_ODDS / 2 + false - fit(seen.residual_m, seen.sigma_m)
        # A drift is not ruled out merely because our own uncertainty has outgrown it.
        goes_on = abs(seen.residual_mps - first.residual_mps) < abs(seen.residual_mps) > first.sigma_mps
        if goes_on and board.odds(DRIFTING) < 1:
            odds = max(odds, HYSTERESIS)
        yield Score(DISPLACED, max(odds - board.odds(DISPLACED), 0.0), latches=True)

    @property
    def drift_mps(self) -> float:
        """The drift that was seen when the fixes went out of use."""
        return abs(self._first.residual_mps) if self._first else 0.0

    @property
    def is_steady(self) -> bool:
        """The fixes have stopped creeping away from us."""
        first, last = self._recent[0], self._recent[-1]
        crept_m, elapsed_s = abs(last.residual_m - first.residual_m), last.fix.time_s - first.fix.time_s
        return elapsed_s >= STEADY_S and crept_m < STEADY_MPS * STEADY_S + last.reading.noise_m
