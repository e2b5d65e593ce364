"""The evidence gathered during one alarm, and whether it shows that the trouble is over.

Agreement with dead reckoning is never enough against fixes that were seen to be false, since that gate widens until it
covers any spoof. Something must also have happened that ends an attack.
"""

from collections.abc import Callable

from gps_resilience.estimation.integrity.drag_off import (
    MISTAKEN_MPS,
    UNSEEN_MPS,
    DragOff,
    Jump,
    how_long_s,
    restores_wind,
)
from gps_resilience.estimation.integrity.jumps import SMALLEST_M
from gps_resilience.estimation.integrity.residuals import Residual, Window
from gps_resilience.estimation.integrity.signature_test import Finding, Shape
from gps_resilience.estimation.navigation.winds import WindShifts

GATE_SIGMAS, WIDE_SIGMAS = 4.0, 7.0
UNSEEN_MPS2 = 0.12  # a drag that gains speed faster than this is noticed
AGREEING_MPS, OWN_DRIFT_MPS2 = 0.5, 0.015
UNDONE_SHARE, TAKEN_BACK_SHARE = 0.3, 0.5  # of a step
NO_FURTHER_CHI2 = 6.0
SAME_EVENT_S = 0.5
LONGEST_VETO_S = 45.0
LOST_SIGMA_M, LOST_SIGMAS = 25.0, 3.0


class Case:
    def __init__(
        self,
        onset_s: float,
        held_m: complex,
        step_m: complex,
        earlier: DragOff | None,
        wind_shifts: Callable[[], WindShifts],
    ) -> None:
        """`earlier` was seen in the last alarm, which may have been ended wrongly."""
        self.onset_s = onset_s
        self.held_m = held_m  # the small offset that the fixes had before the onset
        self.step_m = step_m  # their jumps since then, added up
        self.moved_falsely = False  # they crept or were dragged
        self._gradually = False  # and only by gaining speed, as a change of the wind also makes them seem to
        self._moved_s = onset_s  # when they last began to
        self.only_absent = False  # since they were last trusted, there has been no fix at all
        self.unseen_m = 0.0  # how far they may have dragged us while we used their motion
        self.unseen_mps = UNSEEN_MPS
        self._was_near = self._was_lost = False  # when their motion agreed again
        self.returned = False  # their last jump took them back to where we are
        self.has_ended_a_drag = False  # or showed that we had been taken along
        self.drag: DragOff | None = None  # the first that was seen
        self.window = Window()
        self._earlier, self._wind_shifts = earlier, wind_shifts
        self._finding: Finding | None = None  # of a drag, until the next residual gives its velocity
        self._jump: Jump | None = None  # the last

    def no_fix(self) -> None:
        self.window, self.has_ended_a_drag = Window(), False

    def add(self, now: Residual, jump_m: complex, apart_mps: complex) -> None:
        """`jump_m` is 0 for the fix that opened the case, whose jump is counted already. `apart_mps` is the velocity
        residual before the fix was used."""
        self.only_absent, before_mps = False, self.window.mean_mps
        if jump_m or (self.step_m and self._jump is None):
            sizes_m = jump_m, jump_m + self.step_m
            self._jump = Jump(
                now, sizes_m, before_mps, apart_mps - before_mps, self._wind_shifts(), self.drag or self._earlier
            )
        if jump_m:
            self.returned = self._is_return(now, jump_m)
            self.step_m = 0j if self.returned else self.step_m + jump_m
            self.window = Window()
            self._was_lost = self.has_ended_a_drag = False
        if self.drag:
            self.drag.follow(now, before_mps)
        elif finding := self._finding:
            self.drag = DragOff(finding.likeliest_onset_s, now, finding.shape is Shape.MATCHED_DRAG)
        self.window.add(now)
        self.has_ended_a_drag |= self._jump is not None and self._jump.ends_a_drag(self.window)

    def add_finding(self, finding: Finding) -> None:
        # The end of a drag is a jump of velocity too, and that is no new attack.
        at_jump = self._jump is not None and finding.likeliest_onset_s < self._jump.after.time_s + SAME_EVENT_S
        self.returned &= at_jump and self.moved_falsely
        self.has_ended_a_drag &= at_jump
        self._gradually = finding.shape is Shape.ACCELERATING_DRAG and (self._gradually or not self.moved_falsely)
        self.moved_falsely, self._moved_s = True, finding.likeliest_onset_s
        if finding.shape is not Shape.POSITION_DRAG:
            self._finding = finding

    def _is_return(self, now: Residual, jump_m: complex) -> bool:
        before_m, has_step = now.position_m - jump_m, abs(self.step_m) > SMALLEST_M
        if has_step and not self.moved_falsely and abs(self.step_m + jump_m) < UNDONE_SHARE * abs(self.step_m):
            return True
        if not self.within_gate(now):
            return False
        if has_step:
            mostly_gone = self.moved_falsely and abs(now.position_m) < abs(before_m) - now.sigma_m
            return mostly_gone or (jump_m / self.step_m).real < -TAKEN_BACK_SHARE
        # A drag's offset is known only through dead reckoning, which may be as wrong as the drag is long.
        return self.moved_falsely and abs(now.position_m) ** 2 < abs(before_m) ** 2 + NO_FURTHER_CHI2 * now.sigma_m**2

    def within_gate(self, now: Residual) -> bool:
        return abs(now.position_m - self.held_m) < GATE_SIGMAS * now.sigma_m + self.unseen_m

    @property
    def seen_false(self) -> bool:
        return self.moved_falsely or abs(self.step_m) > SMALLEST_M

    def moves_plausibly(self, now: Residual) -> bool:
        """Our own velocity can be further out than it seems, as after an unnoticed landing, if the fixes keep it up."""
        return abs(now.velocity_mps) < GATE_SIGMAS * now.sigma_mps or self.is_vouched_for(now, self.moved_falsely)

    def is_vouched_for(self, now: Residual, strictly: bool) -> bool:
        """Their motion has agreed with ours for a while: `strictly`, to less than any drag that would be noticed."""
        window = self.window
        if not window.is_full or window.scatter_mps > 2 * AGREEING_MPS + 3 * now.noise_mps:
            return False
        limit_mps = self._excused_mps(now) + window.mean_noise_mps if strictly else WIDE_SIGMAS * now.sigma_mps
        return (abs(window.mean_mps) < limit_mps and not self.is_dragged(now)) or self._were_we_misled()

    def is_dragged(self, now: Residual) -> bool:
        """A wrong velocity of ours looks just the same, so this cannot keep true fixes out for good."""
        return self._shows_drag(now) and now.time_s - self._moved_s < LONGEST_VETO_S

    def _shows_drag(self, now: Residual) -> bool:
        return self.drag is not None and self.drag.goes_on(now)

    def _were_we_misled(self) -> bool:
        return restores_wind(self.window.mean_mps, self._wind_shifts())

    def _excused_mps(self, now: Residual) -> float:
        """How far their velocity may differ from ours. A drag that has stopped gaining speed is soon no worse than one
        that would never have been noticed, and in the end our own velocity is no better than any slow drag's."""
        growth_mps2 = UNSEEN_MPS2 if self._gradually else OWN_DRIFT_MPS2
        return min(AGREEING_MPS + growth_mps2 * (now.time_s - self._moved_s), MISTAKEN_MPS)

    def vouch(self, now: Residual) -> None:
        """Their motion is used from here on."""
        self._was_near, self._was_lost = self._is_near(now), self._is_lost(now)
        self.unseen_mps = UNSEEN_MPS + abs(now.velocity_mps)

    def gains_nothing(self, now: Residual) -> bool:
        """An attacker would gain no more by our trusting these fixes than by what we cannot see anyway."""
        return self._was_lost or (self._was_near and self._is_near(now))

    def _is_near(self, now: Residual) -> bool:
        """No step stands, and the fixes are nearer than the slowest drag would have taken them."""
        slowest_mps = (AGREEING_MPS + self._excused_mps(now)) / 2 if self._gradually else AGREEING_MPS
        slowest_m = slowest_mps * (now.time_s - self.onset_s)
        return abs(self.step_m) <= SMALLEST_M and abs(now.position_m - self.held_m) < slowest_m

    def _is_lost(self, now: Residual) -> bool:
        """Our own drift has outgrown all that is known against the fixes, or a wrong wind has, and explains them."""
        apart_m = now.position_m - self.held_m
        step_stands = abs(self.step_m) > now.sigma_m and abs(apart_m - self.step_m) < abs(apart_m)
        drifted = now.sigma_m > LOST_SIGMA_M and abs(apart_m) < LOST_SIGMAS * now.sigma_m
        if self._were_we_misled() and how_long_s(apart_m, self.window.mean_mps):
            return abs(self.step_m) <= SMALLEST_M or bool(how_long_s(self.step_m, self.window.mean_mps))
        return drifted and not step_stands and not self._shows_drag(now)
