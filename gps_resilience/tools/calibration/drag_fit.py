"""Fits rotor drag to the sideways force and the velocity of flights with good GPS."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S

BIN_S = 1.0
STEADY_WIND_S = 40.0
# What is believed before any flight, as one sigma. It only matters where the flights show little.
DRAG_SIGMA_PER_S, CURVATURE_SIGMA_S2PM, OFFSET_SIGMA_MPS2 = 0.5, 0.08, 0.3


class Stretch(NamedTuple):
    """One entry a step."""

    forces_mps2: Vectors  # forward + 1j * left
    velocities_mps: Vectors
    forward: Vectors  # the body's axes in `map`, without their vertical parts
    left: Vectors


class DragFit(NamedTuple):
    drag_per_s: float
    spread_per_s: float
    curvature_s2pm: float


def fit_drag(stretches: list[Stretch]) -> DragFit:
    """The model of records.Air, with a wind of its own for each STEADY_WIND_S."""
    per_bin, usual = round(BIN_S / STEP_S), Parameters()
    pieces = [
        Stretch(*(column[rows] for column in stretch))
        for stretch in stretches
        for count in [len(stretch.forces_mps2)]
        for rows in np.array_split(np.arange(count), max(round(count * STEP_S / STEADY_WIND_S), 1))
    ]

    def misfits_mps2(values: Floats) -> Vectors:
        drag, curvature, offset = values[0], values[1], complex(*values[2:4])
        binned = []
        for piece, wind_mps2 in zip(pieces, values[4::2] + 1j * values[5::2]):
            air_mps2 = wind_mps2 - drag * piece.velocities_mps
            air_mps2 = air_mps2 * (1 + curvature * np.abs(air_mps2))
            felt_mps2 = (air_mps2 * piece.forward.conj()).real + 1j * (air_mps2 * piece.left.conj()).real
            misfit = piece.forces_mps2 - felt_mps2 - offset
            binned.append(misfit[: len(misfit) // per_bin * per_bin].reshape(-1, per_bin).mean(axis=1))
        return np.concatenate(binned)

    start = np.array([usual.drag_per_s, usual.drag_curvature_s2pm, *[0.0] * (2 + 2 * len(pieces))])
    sigmas = np.array([DRAG_SIGMA_PER_S, CURVATURE_SIGMA_S2PM, OFFSET_SIGMA_MPS2, OFFSET_SIGMA_MPS2])
    lowest, noise_mps2 = np.array([0.05, 0.0, *[-np.inf] * (len(start) - 2)]), 0.3
    for _ in range(2):  # the first pass finds the noise
        found = least_squares(
            lambda values, noise: np.append(misfits_mps2(values).view(float) / noise, (values - start)[:4] / sigmas),
            start,
            bounds=(lowest, np.inf),
            args=(noise_mps2,),
        )
        noise_mps2 = _effective_noise(misfits_mps2(found.x))
    spread_per_s = math.sqrt(np.linalg.pinv(found.jac.T @ found.jac)[0, 0])
    return DragFit(float(found.x[0]), spread_per_s, float(found.x[1]))


def _effective_noise(misfits_mps2: Vectors) -> float:
    """Gusts last longer than a bin, so the bins count for fewer than they are."""
    variance = np.mean(np.abs(misfits_mps2) ** 2) + 1e-6
    kept = np.clip((misfits_mps2[1:] * misfits_mps2[:-1].conj()).real.mean() / variance, 0.0, 0.9)
    return math.sqrt(variance / 2 * (1 + kept) / (1 - kept))
