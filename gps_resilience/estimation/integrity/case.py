"""The evidence gathered during one alarm, and whether it shows that the trouble is over.

Agreement with dead reckoning is never enough against fixes that were seen to be false, since that gate widens until it
covers any spoof. Something must also have happened that ends an attack.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from gps_resilience.estimation.integrity.jumps import SMALLEST_M
from gps_resilience.estimation.navigation.winds import WindShifts

GATE_SIGMAS, WIDE_SIGMAS = 4.0, 7.0
UNSEEN_MPS = 1.0  # a drag that is faster than this is noticed
AGREEING_MPS = 0.5
VOUCHING_TIME_S = 2.5
STEADY_MPS = 0.25
UNDONE_SHARE, UNDONE_WIND_SHARE = 0.3, 0.5
SHORTEST_DRAG_S, UNMARKED_WAIT_S, UNMARKED_MPS = 2.0, 10.0, 2.2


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
        self.only_absent = False  # since they were last trusted, there has been no fix at all
        self.unseen_m = 0.0  # how far they may have dragged us while we used their motion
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
        limit_mps = AGREEING_MPS + noise_mps if strictly else WIDE_SIGMAS * window[-1].sigma_mps
        scatter_mps = max(abs(residual.velocity_mps - mean_mps) for residual in window)
        return abs(mean_mps) < limit_mps and scatter_mps < 2 * AGREEING_MPS + 3 * window[-1].noise_mps

    def ends_unseen_drag(self, wind_shifts: WindShifts) -> bool:
        """A drag that builds up slowly passes for a shift of the wind, and true fixes then look false.

        They give themselves away by making the wind what it was, and by being as far off as such a drag would have
        left us.
        """
        if not (window := self._window()):
            return False
        now, mean_mps = window[-1], sum(residual.velocity_mps for residual in window) / len(window)
        if self._jump and now.time_s - self._jump[0].time_s < 2 * VOUCHING_TIME_S:
            jump, shifts = self._jump
            # Fixes that stay in use pull our velocity after them, so the first one may show the most.
            first_mps = jump.velocity_mps if abs(jump.velocity_mps) > 3 * jump.noise_mps else 0j
            return _undoes(jump.position_m - self.held_m, max(mean_mps, first_mps, key=abs), shifts)
        # With no jump to mark an end, a gust could be mistaken for one.
        plain = now.time_s - self.onset_s > UNMARKED_WAIT_S and abs(mean_mps) > UNMARKED_MPS
        return plain and not self.step_m and _undoes(now.position_m - self.held_m, mean_mps, wind_shifts)

    def is_steady(self) -> bool:
        """Their position has stopped creeping."""
        if not (window := self._window()):
            return False
        crept_m = abs(window[-1].position_m - window[0].position_m)
        return crept_m < STEADY_MPS * VOUCHING_TIME_S + window[-1].noise_m

    def is_no_gain(self, now: Residual) -> bool:
        """No step stands, and the fixes are nearer than the slowest drag would have taken them."""
        slowest_m = AGREEING_MPS * (now.time_s - self.onset_s)
        return abs(self.step_m) <= SMALLEST_M and abs(now.position_m - self.held_m) < slowest_m


def _undoes(apart_m: complex, apart_mps: complex, wind_shifts: WindShifts) -> bool:
    if abs(apart_mps) < UNSEEN_MPS:
        return False
    lasted_s = apart_m / apart_mps  # real if the two point the same way
    before = [(shift_mps.real, shift_mps.imag) for age_s, shift_mps in wind_shifts if age_s > lasted_s.real]
    if not before or lasted_s.real < max(SHORTEST_DRAG_S, 2 * abs(lasted_s.imag)):
        return False
    return abs(complex(*np.median(before, axis=0)) + apart_mps) < UNDONE_WIND_SHARE * abs(apart_mps)
