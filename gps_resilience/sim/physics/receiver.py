"""An honest GPS receiver, and its honest faults."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from gps_resilience.parameters import Checked, Number
from gps_resilience.records import GpsFix
from gps_resilience.sim.physics.attack import Point
from gps_resilience.sim.physics.noise import Wander, planar_normals

RTK_ACCURACY_M = 0.02
POOR_ONSET_S = 10.0  # satellites are lost one by one
POOR_SPEED_SHARE, POOR_SPEED_TIME_S, POOR_RETURN_S = 0.07, 8.0, 40.0  # it then strays by about twice its accuracy
KEYS = {"step": {"offset"}, "rtk": {"offset"}, "glitch": {"offset", "lasts"}, "outage": {"lasts"}, "poor": {"accuracy"}}


class Fault(Checked):
    kind: Literal["step", "rtk", "glitch", "outage", "poor"]
    at: Number = Field(ge=0)
    lasts: Number = Field(1.0, gt=0)
    offset: Point = (2.0, 0.0)
    accuracy: Number = Field(6.0, gt=0, le=30)

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> "Fault":
        if stray := self.model_fields_set - KEYS[self.kind] - {"kind", "at"}:
            raise ValueError(f"{min(stray)} does not belong to kind {self.kind}")
        return self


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


class Faults:
    def __init__(self, faults: list[Fault], seed: int, period_s: float) -> None:
        self._faults, self._period_s = faults, period_s
        normals = planar_normals(np.random.default_rng([seed, 4]))
        self._stray_rate, self._stray = Wander(normals, POOR_SPEED_SHARE, POOR_SPEED_TIME_S, period_s), 0j
        self._velocity_error = Wander(normals, 0.05, 0.6, period_s)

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
