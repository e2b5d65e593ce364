"""Tests the filter's innovations for the signature of an attack that began at any recent fix.

This is the generalised likelihood ratio test. A filter slowly follows a drag-off, so no single innovation is large,
but the way it follows is known, and the evidence for each shape and onset adds up.
"""

from dataclasses import dataclass

import numpy as np

from gps_resilience.estimation.inertial_filter import SIZE, Innovation
from gps_resilience.planar import Vectors

WINDOW_S = 10.0
SLOTS = 128  # enough for the window at the fastest rate at which fixes are used
STEP, POSITION_DRAG, MATCHED_DRAG, ACCELERATING_DRAG = range(4)
# Honest receivers and IMUs show each shape too, at about these sizes (m, m/s, m/s, m/s²).
BENIGN_SIZES = np.array([[0.7], [0.13], [0.12], [0.04]])
# They also have brief upsets of any size, which move the fix by about this much (m).
BENIGN_SHIFTS = np.array([[0.0], [0.15], [0.25], [0.8]])
PRIMED_WEIGHT = 1.8
POOR_IMU = 1.5  # beyond this noise scale, the IMU's own upsets grow with it
PLAUSIBLE_CHI2 = 5.0  # an onset that explains the data to within this of the best cannot be ruled out


@dataclass(frozen=True)
class Finding:
    statistic: float  # χ² with two degrees of freedom when nothing is wrong
    shape: int
    earliest_onset_s: float
    likeliest_onset_s: float


class SignatureTest:
    def __init__(self) -> None:
        self._onsets_s = np.full(SLOTS, -np.inf)
        self._followed = np.zeros((4, SLOTS, SIZE), complex)  # how far a unit attack would have pulled the state
        self._match = np.zeros((4, SLOTS), complex)
        self._energy = np.zeros((4, SLOTS))
        self._carried = np.eye(SIZE, dtype=complex)
        self._slot = 0

    def predict(self, transition: Vectors) -> None:
        self._carried = transition @ self._carried

    def update(
        self,
        previous_fix_s: float,
        fix_s: float,
        innovation: Innovation,
        noise_scale: float,
        imu_sound: bool,
        primed: bool,
    ) -> Finding:
        """Without a sound IMU, only the shapes in which GPS contradicts itself are tested.

        `primed` says that the radio already hints at an attack.
        """
        self._slot = (self._slot + 1) % SLOTS
        self._onsets_s[self._slot] = previous_fix_s
        self._followed[:, self._slot] = self._match[:, self._slot] = self._energy[:, self._slot] = 0
        live = fix_s - self._onsets_s <= WINDOW_S
        live[self._slot] = True
        age_s = np.where(live, fix_s - self._onsets_s, 0.0)

        shapes = np.zeros((4, SLOTS, 2))
        shapes[STEP, :, 0] = shapes[MATCHED_DRAG, :, 1] = 1
        shapes[POSITION_DRAG, :, 0] = shapes[MATCHED_DRAG, :, 0] = shapes[ACCELERATING_DRAG, :, 1] = age_s
        shapes[ACCELERATING_DRAG, :, 0] = age_s**2 / 2
        rows = len(innovation.residual)
        followed = self._followed.reshape(-1, SIZE) @ self._carried.T
        signature = shapes.reshape(-1, 2)[:, :rows] - followed @ innovation.output.T
        weighted = signature.conj() @ innovation.weight
        self._match += (weighted @ innovation.residual).reshape(4, SLOTS)
        self._energy += np.einsum("ij,ij->i", weighted, signature).real.reshape(4, SLOTS)
        self._followed = (followed + signature @ innovation.gain.T).reshape(4, SLOTS, SIZE)
        self._carried = np.eye(SIZE, dtype=complex)

        fit = np.where(live, 2 * np.abs(self._match) ** 2 / (self._energy + 1e-12), 0.0)
        if not imu_sound:
            fit[MATCHED_DRAG:] = 0.0
        benign = BENIGN_SIZES**2 + (BENIGN_SHIFTS / np.maximum(shapes[..., 0], 1e-3)) ** 2
        benign[ACCELERATING_DRAG] *= max(noise_scale / POOR_IMU, 1.0) ** 2
        statistic = fit / (1 + self._energy * benign)
        if primed:
            statistic[:ACCELERATING_DRAG] *= PRIMED_WEIGHT  # the last shape is also how an IMU goes wrong
        shape, slot = np.unravel_index(fit.argmax(), fit.shape)
        plausible = live & (fit.max(axis=0) >= fit[shape, slot] - PLAUSIBLE_CHI2)
        earliest_s = float(self._onsets_s[plausible].min())
        return Finding(float(statistic.max()), int(shape), earliest_s, float(self._onsets_s[slot]))
