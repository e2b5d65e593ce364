"""Tests the filter's innovations for the signature of an attack that began at any recent time.

This is the generalised likelihood ratio test. A filter slowly follows a drag-off, so no single innovation is large,
but the way it follows is known, and the evidence for each shape and onset adds up. Rotor drag is evidence too: a
vehicle that seems to speed up ought to feel the air.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gps_resilience.estimation.navigation.navigator import Advance
from gps_resilience.estimation.navigation.state import IDENTITY, SIZE, Innovation
from gps_resilience.records import STEP_S, GpsFix, ImuStep

SLOTS = 24
# For each shape. A matched drag shows at once, so its onset must be placed closely and need not be remembered long.
ONSET_SPACINGS_S = (0.45, 0.1, 0.45)
WINDOW_S = 10.0


class Shape(IntEnum):
    POSITION_DRAG = 0
    MATCHED_DRAG = 1
    ACCELERATING_DRAG = 2


# Honest receivers and IMUs show each shape too, at about these sizes (m/s, m/s, m/s²).
BENIGN_SIZES = np.array([[0.092], [0.085], [0.03]])
# They also have brief upsets of any size, which move the fix by about this much (m).
BENIGN_SHIFTS = np.array([[0.11], [0.18], [0.55]])
POOR_ACCURACY_M, POOR_ACCURACY_MPS = 2.0, 0.45  # beyond these, a receiver's own wander grows with its reported accuracy
POOR_SHIFT_SHARE = 0.15
# In ordinary flight the filter's noise is too wide, and each statistic too low.
POSITION_WEIGHT, MATCHED_WEIGHT = 1.15, 1.4
ACCELERATING_WEIGHTS = (3.0, 6.0), (1.0, 1.7)  # by age: upsets are brief, and a drag-off goes on
# In a vehicle that rocks faster than this it is too narrow.
ROCKING_RADPS, ROCKING_TIME_S, MOST_ROCKING = 0.3, 3.0, 40.0
PRIMED_WEIGHT = 1.5
PLAUSIBLE_CHI2 = 5.0  # an onset that explains the data to within this of the best cannot be ruled out
MARGIN_S = 0.45  # nor can one between two slots
_AXES = np.eye(2)


@dataclass(frozen=True)
class Finding:
    statistic: float  # χ² with two degrees of freedom when nothing is wrong
    shape: Shape
    earliest_onset_s: float
    likeliest_onset_s: float


class SignatureTest:
    """Arrays run over shape, onset and the attack's two axes."""

    def __init__(self) -> None:
        self._onsets_s = np.full((len(Shape), SLOTS), -np.inf)
        self._followed = np.zeros((len(Shape) * SLOTS * 2, SIZE))  # how far a unit attack would have pulled the state
        self._match = np.zeros((len(Shape), SLOTS, 2))
        self._energy = np.zeros((len(Shape), SLOTS, 2))
        self._slots = [0] * len(Shape)
        self._rocking = self._sound_s = 0.0
        self._aliased = False
        self._carried = IDENTITY  # what has become of such a pull since the last fix
        self._felt: list[tuple[np.ndarray, Innovation]] = []

    def excuse_imu(self) -> None:
        """Forgets the evidence that rests on the IMU and drag."""
        self._match[Shape.MATCHED_DRAG :] = self._energy[Shape.MATCHED_DRAG :] = 0.0
        self._felt, self._sound_s = [], 0.0

    def follow(self, step: ImuStep, advance: Advance, aliased: bool) -> None:
        self._aliased = aliased
        rocking = (math.hypot(*step.turn_rad[:2]) / STEP_S / ROCKING_RADPS) ** 2
        self._rocking += (min(rocking, MOST_ROCKING) - self._rocking) * STEP_S / ROCKING_TIME_S
        self._sound_s += STEP_S
        self._carried = advance.transition @ self._carried
        if advance.drag:
            seen = advance.drag.output @ self._carried
            self._felt.append((seen, advance.drag))
            self._carried = self._carried - advance.drag.gain @ seen

    def update(
        self, previous_fix_s: float, fix_s: float, innovation: Innovation, usual: GpsFix, primed: bool
    ) -> Finding:
        """`usual` is what this receiver reports of itself. `primed` says that the radio already hints at an attack."""
        for seen, drag in self._felt:
            self._weigh(-self._followed @ seen.T, drag)
        self._open_slots(previous_fix_s)
        live = previous_fix_s - self._onsets_s <= WINDOW_S
        age_s = np.where(live, fix_s - self._onsets_s, 0.0)

        shapes = np.zeros((len(Shape), SLOTS, 2))  # what a unit attack adds to position and velocity
        shapes[..., 0], shapes[Shape.MATCHED_DRAG, :, 1] = age_s, 1.0
        accelerating_s = shapes[Shape.ACCELERATING_DRAG, :, 1] = age_s[Shape.ACCELERATING_DRAG]
        shapes[Shape.ACCELERATING_DRAG, :, 0] = accelerating_s**2 / 2
        added = (shapes[:, :, None, :, None] * _AXES[:, None, :]).reshape(-1, 4)
        followed = self._followed @ self._carried.T
        signature = added[:, : len(innovation.residual)] - followed @ innovation.output.T
        self._weigh(signature, innovation)
        self._followed = followed + signature @ innovation.gain.T
        self._carried, self._felt = IDENTITY, []

        fits = self._match**2 / (self._energy + 1e-12) * live[..., None]
        strays_m = POOR_SHIFT_SHARE * max(usual.position_accuracy_m - POOR_ACCURACY_M, 0.0)
        benign = BENIGN_SIZES**2 + ((BENIGN_SHIFTS + strays_m) / np.maximum(shapes[..., 0], 1e-3)) ** 2
        benign[Shape.POSITION_DRAG] *= max(usual.position_accuracy_m / POOR_ACCURACY_M, 1.0) ** 2
        benign[Shape.MATCHED_DRAG :] *= max(usual.velocity_accuracy_mps / POOR_ACCURACY_MPS, 1.0) ** 2
        statistic = (fits / (1 + self._energy * benign[..., None])).sum(axis=2)
        statistic[Shape.POSITION_DRAG] *= POSITION_WEIGHT
        statistic[Shape.MATCHED_DRAG] *= 1.0 if self._aliased else MATCHED_WEIGHT
        statistic[Shape.ACCELERATING_DRAG] *= np.interp(accelerating_s.clip(max=self._sound_s), *ACCELERATING_WEIGHTS)
        statistic[Shape.MATCHED_DRAG :] /= max(self._rocking, 1.0)
        if primed:
            statistic[: Shape.ACCELERATING_DRAG] *= PRIMED_WEIGHT  # the last shape is also how an IMU goes wrong
        fit = fits.sum(axis=2)
        shape, slot = divmod(int(fit.argmax()), SLOTS)
        earliest_s = float(self._onsets_s[live & (fit >= fit[shape, slot] - PLAUSIBLE_CHI2)].min()) - MARGIN_S
        return Finding(float(statistic.max()), Shape(shape), earliest_s, float(self._onsets_s[shape, slot]))

    def _open_slots(self, onset_s: float) -> None:
        for shape, spacing_s in enumerate(ONSET_SPACINGS_S):
            if onset_s - self._onsets_s[shape, self._slots[shape]] >= spacing_s:
                slot = self._slots[shape] = (self._slots[shape] + 1) % SLOTS
                self._onsets_s[shape, slot] = onset_s
                self._followed.reshape(len(Shape), SLOTS, -1)[shape, slot] = 0.0
                self._match[shape, slot] = self._energy[shape, slot] = 0.0

    def _weigh(self, signature: np.ndarray, innovation: Innovation) -> None:
        """The two axes are weighed apart: what they share is a few percent."""
        weighted = signature @ innovation.weight
        self._match += (weighted @ innovation.residual).reshape(self._match.shape)
        self._energy += np.einsum("ij,ij->i", weighted, signature).reshape(self._energy.shape)
