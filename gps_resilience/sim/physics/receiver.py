"""An honest GPS receiver, and its honest faults."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from gps_resilience.parameters import Number, OfSomeKind
from gps_resilience.records import GpsFix
from gps_resilience.sim.physics.attack import Point
from gps_resilience.sim.physics.noise import Wander, planar_normals

RTK_ACCURACY_M = 0.02
POOR_ONSET_S = 10.0  # satellites are lost one by one
POOR_SPEED_SHARE, POOR_SPEED_TIME_S, POOR_RETURN_S = 0.07, 8.0, 40.0  # it then strays by about twice its accuracy
# Beside buildings. These sizes are a guess, not a measurement.
MULTIPATH_SHARE, MULTIPATH_SIZES_M, MULTIPATH_QUIET_M = 0.4, (2.0, 6.0), 1.5  # of the time; and otherwise at most
MULTIPATH_LASTS_S, MULTIPATH_TIME_S = (6.0, 20.0), 4.0
MULTIPATH_DOPPLER_SHARE, MULTIPATH_HEIGHT_RATIO = 1 / 3, 1.5


class Fault(OfSomeKind):
    COMMON_KEYS: ClassVar = {"at"}
    KEYS: ClassVar = {
        "step": {"offset"},
        "rtk": {"offset"},
        "glitch": {"offset", "lasts"},
        "outage": {"lasts"},
        "poor": {"accuracy"},
        "multipath": set(),
    }

    kind: str
    at: Number = Field(ge=0)
    lasts: Number = Field(1.0, gt=0)
    offset: Point = (2.0, 0.0)
    accuracy: Number = Field(6.0, gt=0, le=30)


class Receiver:
    """Each seed draws its own accuracy and latency."""

    def __init__(self, rng: np.random.Generator, normals: Iterator[complex], period_s: float) -> None:
        self._normals, self._period_s = normals, period_s
        self.latency_s = rng.uniform(0.08, 0.16)
        self._accuracy_m = math.exp(rng.uniform(math.log(0.25), math.log(1.6)))
        self._accuracy_mps = 0.12 + 0.09 * self._accuracy_m
        self._rate = Wander(normals, 0.012 + 0.03 * self._accuracy_m, 8.0, period_s)
        self._error_m = 0.6 * self._accuracy_m * next(normals)
        self._velocity_error = Wander(normals, 0.35 * self._accuracy_mps, 0.4, period_s)

    def fix(self, time_s: float, position_m: complex, velocity_mps: complex) -> GpsFix:
        # The error wanders smoothly, as a real receiver's own filter makes it, and keeps to the reported accuracy.
        self._error_m += (self._rate.step() - self._error_m / 25.0) * self._period_s
        position_m += self._error_m + 0.02 * next(self._normals)
        velocity_mps += self._velocity_error.step()
        return GpsFix(time_s, position_m, velocity_mps, self._accuracy_m, self._accuracy_mps, satellites=14)


class Multipath:
    """The fix slides towards an error that changes now and then, while the receiver claims its usual accuracy."""

    def __init__(self, seed: int, period_s: float) -> None:
        self._rng, self._period_s = np.random.default_rng([seed, 10]), period_s
        self._error_m, self._target_m, self._left_s = 0j, 0j, 0.0
        self.height_error_m = self.climb_error_mps = 0.0

    def apply(self, fix: GpsFix, position_m: complex) -> GpsFix:
        rng, self._left_s = self._rng, self._left_s - self._period_s
        if self._left_s < 0:
            sizes_m = MULTIPATH_SIZES_M if rng.random() < MULTIPATH_SHARE else (0.0, MULTIPATH_QUIET_M)
            self._target_m = cmath.rect(rng.uniform(*sizes_m), rng.uniform(0, math.tau))
            self._left_s = rng.uniform(*MULTIPATH_LASTS_S)
        rate_mps = (self._target_m - self._error_m) / MULTIPATH_TIME_S
        self._error_m += rate_mps * self._period_s
        self.height_error_m = MULTIPATH_HEIGHT_RATIO * self._error_m.real
        self.climb_error_mps = MULTIPATH_HEIGHT_RATIO * rate_mps.real
        velocity_mps = (fix.velocity_mps or 0j) + MULTIPATH_DOPPLER_SHARE * rate_mps
        return replace(fix, position_m=position_m + self._error_m, velocity_mps=velocity_mps)


class Faults:
    def __init__(self, faults: list[Fault], seed: int, period_s: float) -> None:
        self._faults, self._period_s = faults, period_s
        normals = planar_normals(np.random.default_rng([seed, 4]))
        self._stray_rate, self._stray = Wander(normals, POOR_SPEED_SHARE, POOR_SPEED_TIME_S, period_s), 0j
        self._velocity_error = Wander(normals, 0.05, 0.6, period_s)
        self.multipath = Multipath(seed, period_s)

    def apply(self, fix: GpsFix, true_s: float) -> GpsFix:
        for fault in self._faults:
            if fix.position_m is not None:
                fix = self._apply_one(fault, fix, fix.position_m, true_s - fault.at)
        return fix

    def _apply_one(self, fault: Fault, fix: GpsFix, position_m: complex, elapsed_s: float) -> GpsFix:
        offset_m = complex(*fault.offset)
        if fault.kind == "rtk":  # the fixes before it are the wrong ones
            if elapsed_s >= 0:
                return replace(fix, position_accuracy_m=RTK_ACCURACY_M)
            accuracy_m = max(fix.position_accuracy_m, abs(offset_m) / 2)
            return replace(fix, position_m=position_m + offset_m, position_accuracy_m=accuracy_m)
        if elapsed_s < 0 or (fault.kind in ("glitch", "outage") and elapsed_s >= fault.lasts):
            return fix
        if fault.kind == "outage":
            return GpsFix(fix.time_s, None)
        if fault.kind == "multipath":
            return self.multipath.apply(fix, position_m)
        if fault.kind != "poor":
            return replace(fix, position_m=position_m + offset_m)
        accuracy_m = fault.accuracy * (min(elapsed_s / POOR_ONSET_S, 1.0) if fault.at else 1.0)
        self._stray += (accuracy_m * self._stray_rate.step() - self._stray / POOR_RETURN_S) * self._period_s
        return replace(
            fix,
            position_m=position_m + self._stray,
            velocity_mps=(fix.velocity_mps or 0j) + accuracy_m * self._velocity_error.step(),
            position_accuracy_m=max(fix.position_accuracy_m, accuracy_m),
            velocity_accuracy_mps=max(fix.velocity_accuracy_mps, 0.25 * accuracy_m),
            satellites=8,
        )
