"""What a simulated transmitter does to a fix. Used by the simulators and by log replay, and nowhere else."""

import cmath
import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, model_validator

from gps_resilience.parameters import MAX_DISTANCE_M, Number, OfSomeKind
from gps_resilience.records import GpsFix
from gps_resilience.sim.physics.noise import planar_normals

Distance = Annotated[Number, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Rate = Annotated[Number, Field(ge=-30, le=30)]
Point = tuple[Distance, Distance]
Velocity = tuple[Rate, Rate]


HEALTHY_NOISE_MPS = 0.04
Motion = tuple[complex, complex]  # position and velocity


class Attack(OfSomeKind):
    KEYS: ClassVar = {
        "offset": {"offset", "ramp", "up", "climb", "clock"},
        "drag": {"offset", "velocity", "acceleration", "matched", "up", "climb", "clock"},
        "circle": {"radius", "rate", "up", "climb", "clock"},
        "walk": {"offset", "every", "up", "climb", "clock"},
        "broadcast": {"offset", "radius", "rate", "jam_first", "up", "climb", "clock"},
        "jam": {"runs_for", "velocity", "acceleration", "climb"},
    }

    kind: str = "offset"
    offset: Point = (10.0, 10.0)  # a drag or a broadcast has none unless it is given
    ramp: Number = Field(default=0.0, ge=0)  # seconds over which the offset is eased in
    velocity: Velocity = (0.0, 0.0)
    acceleration: Velocity = (0.0, 0.0)
    matched: bool = True  # false: the reported velocity stays honest while the position is carried off
    radius: Number = Field(default=15.0, ge=0, le=1000)  # a broadcast stands still unless it is given
    rate: Number = Field(default=0.25, ge=-5, le=5)  # rad/s
    every: Number = Field(default=5.0, ge=0.1)  # seconds from one step of a walk to the next
    jam_first: Number = Field(default=0.0, ge=0)  # seconds with no fix before a broadcast
    runs_for: Number = Field(default=0.0, ge=0)  # seconds of valid fixes, which run away, before a jam takes the fix
    up: Distance = 0.0  # added to the height
    climb: Rate = 0.0  # m/s, likewise
    clock: Number = Field(default=0.0, ge=-1e9, le=1e9)  # seconds added to UTC

    @model_validator(mode="after")
    def _is_complete(self) -> "Attack":
        moves = any((*self.velocity, *self.acceleration, self.climb))
        if self.kind == "drag" and not moves:
            raise ValueError("a drag needs a velocity, an acceleration or a climb")
        if self.kind == "jam" and moves != bool(self.runs_for):
            raise ValueError("runs_for goes together with a velocity, an acceleration or a climb")
        if self.kind == "circle" and not self.radius:
            raise ValueError("a circle needs a radius above 0")
        return self

    def jams(self, elapsed_s: float) -> bool:
        return elapsed_s >= self.runs_for if self.kind == "jam" else elapsed_s < self.jam_first

    def falsehood(self, elapsed_s: float) -> Motion:
        """What is added to the vehicle's motion or, by a broadcast, to the place of capture."""
        offset_m, given = complex(*self.offset), self.model_fields_set
        step_m = offset_m if "offset" in given else 0j
        if self.kind in ("circle", "broadcast"):
            radius_m = self.radius if self.kind == "circle" or "radius" in given else 0.0
            turned_m = cmath.rect(radius_m, self.rate * elapsed_s)
            return step_m + turned_m - radius_m, 1j * self.rate * turned_m
        if self.kind == "walk":
            return offset_m * (1 + elapsed_s // self.every), 0j
        if self.kind in ("drag", "jam"):
            speed_mps, acceleration_mps2 = complex(*self.velocity), complex(*self.acceleration)
            dragged_m = step_m + (speed_mps + acceleration_mps2 * elapsed_s / 2) * elapsed_s
            return dragged_m, (speed_mps + acceleration_mps2 * elapsed_s) * self.matched
        if elapsed_s >= self.ramp:
            return offset_m, 0j
        phase_rad = math.pi * elapsed_s / self.ramp
        return offset_m * (1 - math.cos(phase_rad)) / 2, offset_m * math.sin(phase_rad) * math.pi / (2 * self.ramp)


class Capture:
    """One receiver in the hands of one attack, from `start_s` on."""

    def __init__(self, attack: Attack, start_s: float) -> None:
        self._attack, self.start_s = attack, start_s
        self._caught: GpsFix | None = None
        self._normals = planar_normals(np.random.default_rng(0))

    def apply(self, fix: GpsFix, time_s: float, truth: Motion | None = None) -> GpsFix:
        """With the `truth`, a broadcast keeps this receiver's own errors. Without it, it gets a healthy one's."""
        attack, elapsed_s = self._attack, time_s - self.start_s
        if fix.position_m is None:
            return fix
        if self._caught is None:
            self._caught = replace(fix, position_m=truth[0]) if truth else fix
        if attack.jams(elapsed_s):
            return replace(fix, position_m=None, velocity_mps=None, height_m=None)
        position_m, velocity_mps, height_m = fix.position_m, fix.velocity_mps or 0j, fix.height_m
        if attack.kind == "broadcast":
            true_m, true_mps = truth or (position_m, velocity_mps - HEALTHY_NOISE_MPS * next(self._normals))
            position_m += (self._caught.position_m or 0j) - true_m
            velocity_mps -= true_mps
        added_m, added_mps = attack.falsehood(elapsed_s)
        return replace(
            fix,
            position_m=position_m + added_m,
            velocity_mps=None if fix.velocity_mps is None else velocity_mps + added_mps,
            height_m=None if height_m is None else height_m + attack.up + attack.climb * elapsed_s,
            climb_mps=None if fix.climb_mps is None else fix.climb_mps + attack.climb * attack.matched,
            utc_s=None if fix.utc_s is None else fix.utc_s + attack.clock,
        )
