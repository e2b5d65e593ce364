"""What a simulated transmitter does to a fix. Used by the simulators and by log replay, and nowhere else."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field, model_validator

from gps_resilience.parameters import MAX_DISTANCE_M, Checked, Number
from gps_resilience.records import GpsFix

Distance = Annotated[Number, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Rate = Annotated[Number, Field(ge=-30, le=30)]
Point = tuple[Distance, Distance]
Velocity = tuple[Rate, Rate]


class Attack(Checked):
    kind: Literal["offset", "drag", "jam"] = "offset"
    offset: Point = (10.0, 10.0)
    velocity: Velocity = (0.0, 0.0)
    acceleration: Velocity = (0.0, 0.0)
    matched: bool = True  # false: the reported velocity stays honest while the position is dragged

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> "Attack":
        allowed = {"offset": {"offset"}, "drag": {"velocity", "acceleration", "matched"}, "jam": set()}[self.kind]
        if stray := self.model_fields_set - allowed - {"kind"}:
            raise ValueError(f"{min(stray)} does not belong to kind {self.kind}")
        if self.kind == "drag" and not any(self.velocity + self.acceleration):
            raise ValueError("a drag needs a velocity or an acceleration")
        return self

    def apply(self, fix: GpsFix, elapsed_s: float) -> GpsFix:
        if self.kind == "jam" or fix.position_m is None:
            return replace(fix, position_m=None, velocity_mps=None)
        if self.kind == "offset":
            return replace(fix, position_m=fix.position_m + complex(*self.offset))
        speed_mps, acceleration_mps2 = complex(*self.velocity), complex(*self.acceleration)
        velocity_mps = fix.velocity_mps
        if self.matched and velocity_mps is not None:
            velocity_mps += speed_mps + acceleration_mps2 * elapsed_s
        dragged_m = (speed_mps + acceleration_mps2 * elapsed_s / 2) * elapsed_s
        return replace(fix, position_m=fix.position_m + dragged_m, velocity_mps=velocity_mps)
