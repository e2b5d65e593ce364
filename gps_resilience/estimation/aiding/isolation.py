"""Fault isolation: when a motion sensor and GPS disagree, this finds which of them is faulty.

As in `carry_off.py`, the filter's innovations are tested for each fault that may have begun lately: a step or a ramp,
in GPS's velocity or in a sensor's. The sensor's innovations show that there is one. The IMU and drag show whose it is.
"""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.navigation.state import SIZE, Innovation
from gps_resilience.geometry.planar import Floats
from gps_resilience.records import Sensor

SLOTS, SPACING_S = 48, 0.19
YOUNG_S, OLDEST_S = 4.0, 34.0  # of the onsets between these ages, the one that fits worst makes room
STEP, RAMP = range(2)
BENIGN_SIZES = np.array([[0.02], [0.002]])  # the steps (m/s) and ramps (m/s²) that healthy sensors show
CLIPPED_CHI2 = 12.0  # for one mean, so that only a lasting fault counts
PLAUSIBLE_CHI2 = 6.0


class Fault(NamedTuple):
    fit: float  # χ² over all innovations
    evidence: float  # χ² over the sensors' innovations alone
    is_ramp: bool
    size_mps: float  # by now
    likeliest_s: float
    earliest_s: float


class FaultIsolation:
    """Arrays are indexed by source (GPS, then each sensor), shape, onset and axis."""

    def __init__(self, sensors: tuple[Sensor, ...]) -> None:
        self._sources: tuple[Sensor | None, ...] = (None, *sensors)
        self._shape = shape = (len(self._sources), 2, SLOTS, 2)
        self._onsets_s = np.full(SLOTS, -math.inf)
        self._followed = np.zeros((math.prod(shape), SIZE))  # how far a unit fault would have pulled the state
        self._match, self._energy = np.zeros((2, *shape)), np.zeros((2, *shape))  # of all; of the sensors alone
        self._now_s = 0.0

    def advance(self, time_s: float, transition: Floats) -> None:
        self._now_s, self._followed = time_s, self._followed @ transition.T
        if time_s - self._onsets_s.max() < SPACING_S:
            return
        ages_s, fits = time_s - self._onsets_s, self._fits().max(axis=(0, 1))
        slot = np.where(ages_s > OLDEST_S, -1.0, np.where(ages_s < YOUNG_S, math.inf, fits)).argmin()
        self._onsets_s[slot] = time_s
        self._followed.reshape(*self._shape, SIZE)[:, :, slot] = 0.0
        self._match[..., slot, :] = self._energy[..., slot, :] = 0.0

    def add_other(self, innovation: Innovation) -> None:
        """Takes the innovation of a measurement that none of these faults affects."""
        self._weigh(np.zeros((*self._shape, len(innovation.residual))), innovation)

    def add_fix(self, true_s: float, innovation: Innovation) -> None:
        added, ages_s = np.zeros((*self._shape, 4)), self._ages_s(true_s)
        for axis in range(2):
            added[0, :, :, axis, axis] = ages_s, ages_s**2 / 2
            added[0, :, :, axis, 2 + axis] = ages_s > 0, ages_s
        self._weigh(added[..., : len(innovation.residual)], innovation)

    def add_sensor(self, sensor: Sensor, period_s: float, innovation: Innovation, tests_gps: bool) -> None:
        added, ages_s = np.zeros((*self._shape, 2)), self._ages_s(self._now_s)
        for axis in range(2):
            sizes = (ages_s / period_s).clip(max=1.0), (ages_s - period_s / 2).clip(min=0.0)
            added[self._sources.index(sensor), :, :, axis, axis] = sizes
        match, energy = self._weigh(added, innovation)
        counted = slice(0 if tests_gps else 1, None)
        self._match[1, counted] += match[counted] * math.sqrt(CLIPPED_CHI2 / max(innovation.chi2, CLIPPED_CHI2))
        self._energy[1, counted] += energy[counted]

    def likeliest(self, source: Sensor | None) -> Fault:
        """The best-fitting fault of this sensor, or of GPS for None."""
        index = self._sources.index(source)
        fits = self._fits()[index] * (self._now_s - self._onsets_s <= OLDEST_S)
        shape, slot = divmod(int(fits.argmax()), SLOTS)
        (match, own_match), (energy, own_energy) = (
            self._match[:, index, shape, slot],
            self._energy[:, index, shape, slot],
        )
        evidence = own_match**2 / (own_energy + 1e-12) / (1 + own_energy * BENIGN_SIZES[shape] ** 2)
        onset_s = max(float(self._onsets_s[slot]), self._now_s - OLDEST_S)
        size_mps = math.hypot(*match / (energy + 1e-12)) * (self._now_s - onset_s if shape == RAMP else 1.0)
        plausible_s = self._onsets_s[(fits > fits[shape, slot] - PLAUSIBLE_CHI2).any(axis=0)]
        earliest_s = max(float(plausible_s.min()), self._now_s - OLDEST_S)
        return Fault(float(fits[shape, slot]), float(evidence.sum()), shape == RAMP, size_mps, onset_s, earliest_s)

    def _ages_s(self, time_s: float) -> Floats:
        return (time_s - self._onsets_s).clip(0.0, 2 * OLDEST_S)

    def _fits(self) -> Floats:
        return (self._match[0] ** 2 / (self._energy[0] + 1e-12)).sum(axis=-1)

    def _weigh(self, added: Floats, innovation: Innovation) -> tuple[Floats, Floats]:
        signature = added.reshape(len(self._followed), -1) - self._followed @ innovation.output.T
        weighted = signature @ innovation.weight
        match = (weighted @ innovation.residual).reshape(self._shape)
        energy = np.einsum("ij,ij->i", weighted, signature).reshape(self._shape)
        self._followed += signature @ innovation.gain.T
        self._match[0] += match
        self._energy[0] += energy
        return match, energy
