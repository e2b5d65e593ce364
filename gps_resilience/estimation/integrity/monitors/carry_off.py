"""Tests the filter's innovations for the signature of an attack that began at any recent time.

This is the generalised likelihood ratio test. A filter slowly follows a carry-off, so no single innovation is large,
but the way it follows is known, and the evidence for each shape and onset adds up. Rotor drag is evidence too: a
vehicle that seems to speed up ought to feel the air. A gust feels the same, so rotor drag alone never raises an alarm.
"""

import math
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from gps_resilience.estimation.integrity.hypotheses import DISPLACED, DRIFTING, Observation, Score, Scoreboard
from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.estimation.integrity.multipath import SLIDE_S, Multipath
from gps_resilience.estimation.navigation.navigator import Advance
from gps_resilience.estimation.navigation.state import IDENTITY, SIZE, Innovation
from gps_resilience.geometry.planar import Floats, unit
from gps_resilience.records import STEP_S, ImuStep

SLOTS = 24
# For each shape. A matched carry-off shows at once, so its onsets are closely spaced and are kept only briefly.
ONSET_SPACINGS_S = (0.45, 0.1, 0.45)
WINDOW_S, LATELY_S = 10.0, 12.0


class Shape(IntEnum):
    POSITION_ONLY = 0
    MATCHED = 1
    ACCELERATING = 2


# Honest receivers and IMUs show each shape too, at about these sizes (m/s, m/s, m/s²).
BENIGN_SIZES = np.array([[0.092], [0.085], [0.03]])
# They also have brief upsets of any size, which move the fix by about this much (m).
BENIGN_SHIFTS = np.array([[0.11], [0.18], [0.55]])
POOR_ACCURACY_M, POOR_ACCURACY_MPS = 2.0, 0.45  # beyond these, a receiver's own wander grows with its reported accuracy
POOR_SHIFT_SHARE = 0.15
# In ordinary flight the filter overstates its noise, so each statistic is scaled up.
POSITION_WEIGHT, MATCHED_WEIGHT = 1.15, 1.4
ACCELERATING_WEIGHTS = (3.0, 6.0, 7.0), (1.0, 1.7, 2.3)  # by age: upsets are brief, and a carry-off goes on
WHITE_WEIGHT = 1.45  # at most, where the noise is known to be what the filter says
# In a vehicle that rocks faster than this, the filter understates its noise.
ROCKING_RADPS, ROCKING_TIME_S, MOST_ROCKING = 0.3, 3.0, 40.0
PRIMED_WEIGHT = 1.5
MOST_OVER_FIXES = 2.0  # rotor drag may raise an accelerating shape's statistic to this times the fixes' own χ²
PLAUSIBLE_CHI2 = 5.0  # an onset that explains the data to within this of the best cannot be ruled out
MARGIN_S = 0.45  # nor can one between two slots
FIXES, ROTORS = range(2)  # the two sources of innovations
_AXES = np.eye(2)


class CarryOff:
    """Arrays run over shape, onset and the attack's two axes. The evidence is kept apart for each source."""

    def __init__(self, radio: Radio, multipath: Multipath) -> None:
        self._radio, self._multipath = radio, multipath
        self._aliased = self._white = False
        self.restart()

    def restart(self) -> None:
        self._onsets_s = np.full((len(Shape), SLOTS), -np.inf)
        self._followed = np.zeros((len(Shape) * SLOTS * 2, SIZE))  # how far a unit attack would have pulled the state
        self._match = np.zeros((2, len(Shape), SLOTS, 2))
        self._energy = np.zeros_like(self._match)
        self._slots = [0] * len(Shape)
        self._rocking = self._valid_s = 0.0
        self.lately = 0.0  # the recent mean score
        self._carried = IDENTITY  # how the filter has propagated such a pull since the last fix
        self._felt: list[tuple[Floats, Innovation]] = []

    def forget_imu_evidence(self) -> None:
        """Forgets the evidence that rests on the IMU and on rotor drag."""
        self._match[:, Shape.MATCHED :] = self._energy[:, Shape.MATCHED :] = 0.0
        self._felt, self._valid_s = [], 0.0

    def follow(self, step: ImuStep, advance: Advance, aliased: bool, white: bool) -> None:
        self._aliased, self._white = aliased, white
        rocking = (math.hypot(*step.turn_rad[:2]) / STEP_S / ROCKING_RADPS) ** 2
        self._rocking += (min(rocking, MOST_ROCKING) - self._rocking) * STEP_S / ROCKING_TIME_S
        self._valid_s += STEP_S
        self._carried = advance.transition @ self._carried
        if advance.drag:
            seen = advance.drag.output @ self._carried
            self._felt.append((seen, advance.drag))
            self._carried = self._carried - advance.drag.gain @ seen

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        receiver, fix = self._radio.receiver, seen.fix
        if seen.innovation:
            primed = self._radio.is_suspicious(fix.time_s)
            sliding_m, usual = self._multipath.accuracy_m, receiver.usual
            accuracies = (
                max(usual.position_accuracy_m, sliding_m),
                max(usual.velocity_accuracy_mps, sliding_m / SLIDE_S),
            )
            score = self._update(fix.time_s - seen.interval_s, fix.time_s, seen.innovation, accuracies, primed)
            self.lately += (score.weight - self.lately) * min(seen.interval_s / LATELY_S, 1.0)
            # A jammed receiver strays too, but no further than it admits.
            if not (receiver.jamming and abs(seen.residual_m) < 2 * fix.position_accuracy_m):
                yield score

    def _update(
        self, previous_fix_s: float, fix_s: float, innovation: Innovation, accuracies: tuple[float, float], primed: bool
    ) -> Score:
        """`primed` says that the radio already hints at an attack."""
        for seen, drag in self._felt:
            self._weigh(ROTORS, -self._followed @ seen.T, drag)
        self._open_slots(previous_fix_s)
        live = previous_fix_s - self._onsets_s <= WINDOW_S
        added = _added_by_unit_attacks(np.where(live, fix_s - self._onsets_s, 0.0))
        self._weigh_fix(added, innovation)

        energy = self._energy.sum(axis=0)
        fits = _fits(self._match.sum(axis=0), energy) * live[..., None]
        # What an honest receiver would show is discounted.
        statistic = (fits / (1 + energy * _benign_sizes(added[..., 0], *accuracies)[..., None])).sum(axis=2)
        self._calibrate(statistic, added[Shape.ACCELERATING, :, 1], primed)

        fit = fits.sum(axis=2)
        shape, slot = divmod(int(fit.argmax()), SLOTS)
        earliest_s = float(self._onsets_s[live & (fit >= fit[shape, slot] - PLAUSIBLE_CHI2)].min()) - MARGIN_S
        hypothesis = DISPLACED if shape == Shape.POSITION_ONLY else DRIFTING
        size = complex(*self._match[:, shape, slot].sum(axis=0) / (energy[shape, slot] + 1e-12))
        # multipath.py measures a position-only carry-off itself.
        size_m, onset_s = abs(size) * added[shape, slot, 0] * (hypothesis is DRIFTING), self._onsets_s.item(shape, slot)
        return Score(hypothesis, float(statistic.max()), False, earliest_s, onset_s, size_m, unit(size))

    def _weigh_fix(self, added: Floats, innovation: Innovation) -> None:
        by_axis = (added[:, :, None, :, None] * _AXES[:, None, :]).reshape(-1, 4)
        followed = self._followed @ self._carried.T
        signature = by_axis[:, : len(innovation.residual)] - followed @ innovation.output.T
        self._weigh(FIXES, signature, innovation)
        self._followed = followed + signature @ innovation.gain.T
        self._carried, self._felt = IDENTITY, []

    def _calibrate(self, statistic: Floats, age_s: Floats, primed: bool) -> None:
        """Scales the statistics in place, so that one threshold serves every shape."""
        position, matched, accelerating = statistic
        rocking, priming = max(self._rocking, 1.0), PRIMED_WEIGHT if primed else 1.0
        position *= POSITION_WEIGHT * priming
        matched *= (1.0 if self._aliased else MATCHED_WEIGHT) * priming / rocking
        # A faulty IMU gives this shape too, so the radio's hint does not raise it.
        weights = np.interp(age_s.clip(max=self._valid_s), *ACCELERATING_WEIGHTS)
        accelerating *= weights.clip(max=WHITE_WEIGHT if self._white else math.inf) / rocking
        of_fixes = FIXES, Shape.ACCELERATING
        by_fixes_alone = _fits(self._match[of_fixes], self._energy[of_fixes]).sum(axis=1)
        np.minimum(accelerating, MOST_OVER_FIXES * by_fixes_alone, out=accelerating)

    def _open_slots(self, onset_s: float) -> None:
        for shape, spacing_s in enumerate(ONSET_SPACINGS_S):
            if onset_s - self._onsets_s[shape, self._slots[shape]] >= spacing_s:
                slot = self._slots[shape] = (self._slots[shape] + 1) % SLOTS
                self._onsets_s[shape, slot] = onset_s
                self._followed.reshape(len(Shape), SLOTS, -1)[shape, slot] = 0.0
                self._match[:, shape, slot] = self._energy[:, shape, slot] = 0.0

    def _weigh(self, source: int, signature: Floats, innovation: Innovation) -> None:
        """The two axes are weighed separately, because their correlation is only a few percent."""
        weighted, shape = signature @ innovation.weight, self._match.shape[1:]
        self._match[source] += (weighted @ innovation.residual).reshape(shape)
        self._energy[source] += np.einsum("ij,ij->i", weighted, signature).reshape(shape)


def _fits(match: Floats, energy: Floats) -> Floats:
    return match**2 / (energy + 1e-12)


def _added_by_unit_attacks(age_s: Floats) -> Floats:
    """What an attack of unit size adds to the position and to the velocity, for each shape and onset."""
    position_s, matched_s, accelerating_s = age_s
    added = np.zeros((len(Shape), SLOTS, 2))
    added[..., 0] = position_s, matched_s, accelerating_s**2 / 2
    added[Shape.MATCHED, :, 1], added[Shape.ACCELERATING, :, 1] = 1.0, accelerating_s
    return added


def _benign_sizes(shifts: Floats, accuracy_m: float, accuracy_mps: float) -> Floats:
    """The squared size in honest fixes, by shape and onset. `shifts` is how far a unit attack has moved the fix."""
    strays_m = POOR_SHIFT_SHARE * max(accuracy_m - POOR_ACCURACY_M, 0.0)
    benign = BENIGN_SIZES**2 + ((BENIGN_SHIFTS + strays_m) / np.maximum(shifts, 1e-3)) ** 2
    benign[Shape.POSITION_ONLY] *= max(accuracy_m / POOR_ACCURACY_M, 1.0) ** 2
    benign[Shape.MATCHED :] *= max(accuracy_mps / POOR_ACCURACY_MPS, 1.0) ** 2
    return benign
