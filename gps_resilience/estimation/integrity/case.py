"""The evidence gathered during one alarm, and whether it shows that the trouble is over.

Agreement with dead reckoning is never enough against fixes that were seen to be false, since that gate widens until it
covers any spoof. Something must also have happened that ends an attack.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass

from gps_resilience.estimation.integrity.jumps import SMALLEST_M
from gps_resilience.estimation.navigation.winds import WindShifts
from gps_resilience.planar import unit

GATE_SIGMAS, WIDE_SIGMAS = 4.0, 7.0
UNSEEN_MPS, UNSEEN_MPS2 = 1.0, 0.12  # a drag that is faster than this, or gains speed faster, is noticed
AGREEING_MPS, OWN_DRIFT_MPS2 = 0.5, 0.015
VOUCHING_TIME_S = 2.5
STEADY_MPS = 0.25
UNDONE_SHARE = 0.3
UNDONE_WIND_SHARE, GUST_MPS = 0.3, 1.1  # the rest of a drag passes for tilt
SHORTEST_DRAG_S, LASTED_MARGIN = 2.0, 1.3
MISTAKEN_MPS = 3.5  # no faster drag is ever vouched for


@dataclass(frozen=True)
class Residual:
    """A fix less our estimate, and how far apart the two may honestly be."""

    time_s: float
    position_m: complex
    velocity_mps: complex  # 0 if the receiver gives none
    sigma_m: float
    sigma_mps: float
    noise_m: float  # of the fix alone
    noise_mps: float


class Case:
    def __init__(self, onset_s: float, held_m: complex, step_m: complex) -> None:
        self.onset_s = onset_s
        self.held_m = held_m  # the small offset that the fixes had before the onset
        self.step_m = step_m  # their jumps since then, added up
        self.moved_falsely = False  # they crept or were dragged
        self.gradually = False  # and only by gaining speed, as a change of the wind also makes them seem to
        self._moved_s = onset_s  # when they last began to
        self.only_absent = False  # since they were last trusted, there has been no fix at all
        self.unseen_m = 0.0  # how far they may have dragged us while we used their motion
        self.unseen_mps = UNSEEN_MPS
        self.fresh = False  # when their motion agreed again, they had gained nothing on us
        self.returned = False  # their last jump took them back to where we are
        self._jump: tuple[Residual, WindShifts] | None = None  # just after the last one
        self._recent: deque[Residual] = deque(maxlen=64)

    def no_fix(self) -> None:
        self._recent.clear()

    def add(self, residual: Residual, jump_m: complex, wind_shifts: WindShifts) -> None:
        self.only_absent = False
        if self._jump is None and self.step_m:
            self._jump = residual, wind_shifts
        if jump_m:
            self.returned = self._is_return(residual, jump_m)
            self.step_m = 0j if self.returned else self.step_m + jump_m
            self._jump = residual, wind_shifts
            self._recent.clear()
        self._recent.append(residual)

    def add_finding(self, onset_s: float, gradual: bool) -> None:
        """The end of a drag is a jump of velocity too, and that is no new attack."""
        self.returned &= self._jump is not None and self.moved_falsely and onset_s < self._jump[0].time_s + 0.5
        self.gradually = gradual and (self.gradually or not self.moved_falsely)
        self.moved_falsely, self._moved_s = True, onset_s

    def _is_return(self, now: Residual, jump_m: complex) -> bool:
        if abs(self.step_m) > SMALLEST_M:
            undone = abs(self.step_m + jump_m) < UNDONE_SHARE * abs(self.step_m)
            taken_back = (jump_m / self.step_m).real < -0.5
            return (undone and not self.moved_falsely) or (taken_back and self.within_gate(now))
        # A drag's offset is known only through dead reckoning, which may be as wrong as the drag is long.
        no_further = abs(now.position_m) ** 2 < abs(now.position_m - jump_m) ** 2 + 6 * now.sigma_m**2
        return self.moved_falsely and no_further and self.within_gate(now)

    def within_gate(self, now: Residual) -> bool:
        return abs(now.position_m - self.held_m) < GATE_SIGMAS * now.sigma_m + self.unseen_m

    @property
    def seen_false(self) -> bool:
        return self.moved_falsely or abs(self.step_m) > SMALLEST_M

    def moves_plausibly(self, now: Residual) -> bool:
        """Our own velocity can be further out than it seems, as after an unnoticed landing, if the fixes keep it up."""
        return abs(now.velocity_mps) < GATE_SIGMAS * now.sigma_mps or self.is_vouched_for(strictly=self.moved_falsely)

    def _window(self) -> list[Residual]:
        """The last VOUCHING_TIME_S, or nothing if there has been a jump or a gap in it."""
        start_s = self._recent[-1].time_s - VOUCHING_TIME_S
        first = next((k for k in range(len(self._recent) - 1, -1, -1) if self._recent[k].time_s <= start_s), None)
        return [] if first is None else list(self._recent)[first:]

    def is_vouched_for(self, strictly: bool) -> bool:
        """Their motion has agreed with ours for a while: `strictly`, to less than any drag that would be noticed."""
        if not (window := self._window()):
            return False
        mean_mps = sum(residual.velocity_mps for residual in window) / len(window)
        noise_mps = window[-1].noise_mps / math.sqrt(len(window))
        limit_mps = self._excused_mps(window[-1]) + noise_mps if strictly else WIDE_SIGMAS * window[-1].sigma_mps
        scatter_mps = max(abs(residual.velocity_mps - mean_mps) for residual in window)
        return abs(mean_mps) < limit_mps and scatter_mps < 2 * AGREEING_MPS + 3 * window[-1].noise_mps

    def ends_unseen_drag(self, doubted_s: float) -> bool:
        """A drag that builds up slowly passes for a shift of the wind, and true fixes then look false.

        Its end is a jump of position and velocity in one direction. It counts if it makes the wind what it was, or if
        it would have begun after `doubted_s`: the onset of an earlier alarm, which may have been ended wrongly.
        """
        if not (self._jump and (window := self._window())):
            return False
        jump, wind_shifts = self._jump
        mean_mps = sum(residual.velocity_mps for residual in window) / len(window)
        # Fixes that stay in use pull our velocity after them, so the first one may show the most.
        first_mps = jump.velocity_mps if abs(jump.velocity_mps) > 3 * jump.noise_mps else 0j
        apart_mps = max(mean_mps, first_mps, key=abs)
        if window[-1].time_s - jump.time_s > 2 * VOUCHING_TIME_S or abs(apart_mps) < UNSEEN_MPS:
            return False
        lasted_s = (jump.position_m - self.held_m) / apart_mps  # real if the two point the same way
        if lasted_s.real < max(SHORTEST_DRAG_S, 2 * abs(lasted_s.imag)):
            return False
        if abs(apart_mps) < MISTAKEN_MPS and lasted_s.real < LASTED_MARGIN * (jump.time_s - doubted_s):
            return True
        undone_mps = [-(shift_mps / unit(apart_mps)).real for age_s, shift_mps in wind_shifts if age_s > lasted_s.real]
        return statistics.median(undone_mps or [0.0]) > max(GUST_MPS, UNDONE_WIND_SHARE * abs(apart_mps))

    def _excused_mps(self, now: Residual) -> float:
        """How far their velocity may differ from ours. A drag that has stopped gaining speed is soon no worse than one
        that would never have been noticed, and in the end our own velocity is no better than any slow drag's."""
        growth_mps2 = UNSEEN_MPS2 if self.gradually else OWN_DRIFT_MPS2
        return min(AGREEING_MPS + growth_mps2 * (now.time_s - self._moved_s), MISTAKEN_MPS)

    def is_steady(self) -> bool:
        """Their position has stopped creeping."""
        if not (window := self._window()):
            return False
        crept_m = abs(window[-1].position_m - window[0].position_m)
        return crept_m < STEADY_MPS * VOUCHING_TIME_S + window[-1].noise_m

    def is_no_gain(self, now: Residual) -> bool:
        """No step stands, and the fixes are nearer than the slowest drag would have taken them."""
        slowest_mps = (AGREEING_MPS + self._excused_mps(now)) / 2 if self.gradually else AGREEING_MPS
        slowest_m = slowest_mps * (now.time_s - self.onset_s)
        return abs(self.step_m) <= SMALLEST_M and abs(now.position_m - self.held_m) < slowest_m
