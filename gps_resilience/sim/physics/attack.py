"""What a simulated transmitter does to a fix. Used by the simulators and by log replay, and nowhere else."""

import cmath
import math
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, model_validator

from gps_resilience.parameters import MAX_DISTANCE_M, Checked, Number
from gps_resilience.records import GpsFix

Distance = Annotated[Number, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Rate = Annotated[Number, Field(ge=-30, le=30)]
Point = tuple[Distance, Distance]
Velocity = tuple[Rate, Rate]


KEYS = {
    "offset": {"offset", "ramp"},
    "drag": {"offset", "velocity", "acceleration", "matched"},
    "circle": {"radius", "rate"},
    "walk": {"offset", "every"},
    "jam": set(),
}


class Attack(Checked):
    kind: Literal["offset", "drag", "circle", "walk", "jam"] = "offset"
    offset: Point = (10.0, 10.0)  # a drag begins with this step only if it is given
    ramp: Number = Field(default=0.0, ge=0)  # seconds over which the offset is eased in
    velocity: Velocity = (0.0, 0.0)
    acceleration: Velocity = (0.0, 0.0)
    matched: bool = True  # false: the reported velocity stays honest while the position is dragged
    radius: Number = Field(default=15.0, gt=0, le=1000)
    rate: Number = Field(default=0.25, ge=-5, le=5)  # rad/s
    every: Number = Field(default=5.0, ge=0.1)  # seconds from one step of a walk to the next

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> "Attack":
        if stray := self.model_fields_set - KEYS[self.kind] - {"kind"}:
            raise ValueError(f"{min(stray)} does not belong to kind {self.kind}")
        if self.kind == "drag" and not any(self.velocity + self.acceleration):
            raise ValueError("a drag needs a velocity or an acceleration")
        return self

    def apply(self, fix: GpsFix, elapsed_s: float) -> GpsFix:
        if self.kind == "jam" or fix.position_m is None:
            return replace(fix, position_m=None, velocity_mps=None)
        added_m, added_mps = self.falsehood(elapsed_s)
        velocity_mps = None if fix.velocity_mps is None else fix.velocity_mps + added_mps
        return replace(fix, position_m=fix.position_m + added_m, velocity_mps=velocity_mps)

    def falsehood(self, elapsed_s: float) -> tuple[complex, complex]:
        """What is added to position and to velocity."""
        offset_m = complex(*self.offset)
        if self.kind == "circle":
            turned = cmath.rect(self.radius, self.rate * elapsed_s)
            return turned - self.radius, 1j * self.rate * turned
        if self.kind == "walk":
            return offset_m * (1 + elapsed_s // self.every), 0j
        if self.kind == "drag":
            speed_mps, acceleration_mps2 = complex(*self.velocity), complex(*self.acceleration)
            step_m = offset_m if "offset" in self.model_fields_set else 0j
            dragged_m = step_m + (speed_mps + acceleration_mps2 * elapsed_s / 2) * elapsed_s
            return dragged_m, (speed_mps + acceleration_mps2 * elapsed_s) * self.matched
        if elapsed_s >= self.ramp:
            return offset_m, 0j
        phase_rad = math.pi * elapsed_s / self.ramp
        return offset_m * (1 - math.cos(phase_rad)) / 2, offset_m * math.sin(phase_rad) * math.pi / (2 * self.ramp)
