"""One warm-started instance of the escape program on acados."""

import cmath
import ctypes
import math
import weakref
from array import array
from bisect import bisect
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gps_resilience.control.escape.acados_build import load_solver
from gps_resilience.control.escape.program import COLUMN, FIELDS
from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import limit
from gps_resilience.records import STEP_S

STAGES = 10
FEASIBLE_M = 0.3
MOST_SHARE = 1.1  # of the acceleration limit, in an iterate that can be used
# The constraints add no curvature until their multipliers are known, so the first iterations are damped.
FIRST_DAMPING, LAST_DAMPING = 0.04, 0.005


class Problem(NamedTuple):
    """Reach for the goal, but be outside the disc from the deadline on. Times count from now."""

    position_m: complex
    velocity_mps: complex
    goal_m: complex
    centre_m: complex
    radius_m: float
    deadline_s: float
    horizon_s: float
    max_speed_mps: float
    max_acceleration_mps2: float
    potential_weight: float = 0.0  # above 0, the potential takes the constraint's place


class Solution(NamedTuple):
    offsets_s: list[float]
    positions_m: list[complex]
    velocities_mps: list[complex]
    accelerations_mps2: list[complex]

    def clears(self, problem: Problem) -> bool:
        due_m = self.positions_m[bisect(self.offsets_s, problem.deadline_s - 1e-6) :]
        return all(abs(place_m - problem.centre_m) > problem.radius_m - FEASIBLE_M for place_m in due_m)

    def position_at_m(self, offset_s: float) -> complex:
        times_s, places_m = self.offsets_s, self.positions_m
        node = min(max(bisect(times_s, offset_s), 1), len(times_s) - 1)
        share = min(max((offset_s - times_s[node - 1]) / (times_s[node] - times_s[node - 1]), 0.0), 1.0)
        return places_m[node - 1] + share * (places_m[node] - places_m[node - 1])


@lru_cache(maxsize=1)
def _spaced_times_s(horizon_s: float, stages: int) -> tuple[float, ...]:
    spare_s = max(horizon_s - STEP_S * stages, 0.0)
    return tuple(STEP_S * node + spare_s * (max(node - 1, 0) / (stages - 1)) ** 2 for node in range(stages + 1))


def node_times_s(problem: Problem, stages: int) -> list[float]:
    """Fine at first and coarse later, with one node on the deadline. The number of stages never grows."""
    times_s, deadline_s = list(_spaced_times_s(problem.horizon_s, stages)), problem.deadline_s
    if 2 * STEP_S <= deadline_s < times_s[-1]:
        after = bisect(times_s, deadline_s)
        nearest = after - (deadline_s - times_s[after - 1] <= times_s[after] - deadline_s)
        times_s[min(max(nearest, 2), stages - 1)] = deadline_s
    return times_s


def parameters_of(problem: Problem, times_s: list[float], damping: float = 0.0) -> list[float]:
    """The FIELDS of each node in turn. Positions are relative to the vehicle, which keeps the numbers small.

    For so few numbers, lists are quicker than arrays.
    """
    goal_m, centre_m = problem.goal_m - problem.position_m, problem.centre_m - problem.position_m
    shared = {
        "goal_east_m": goal_m.real,
        "goal_north_m": goal_m.imag,
        "centre_east_m": centre_m.real,
        "centre_north_m": centre_m.imag,
        "radius_m": problem.radius_m,
        "max_speed_mps": problem.max_speed_mps,
        "max_acceleration_mps2": problem.max_acceleration_mps2,
        "damping": damping,
    }
    values, width = [shared.get(name, 0.0) for name in FIELDS] * len(times_s), len(FIELDS)
    gaps_s = [STEP_S, *(later - earlier for earlier, later in pairwise(times_s)), STEP_S]
    values[COLUMN["duration_s"] :: width] = gaps_s[1:]
    values[COLUMN["state_steps"] :: width] = [(before + after) / (2 * STEP_S) for before, after in pairwise(gaps_s)]
    # The next position is already decided by the velocity, so nothing can be asked of it.
    due_s, weight = max(problem.deadline_s, 2 * STEP_S) - 1e-6, math.sqrt(problem.potential_weight)
    column = COLUMN["potential_root" if weight else "keep_out"]
    values[column::width] = [(weight or 1.0) * (time_s >= due_s) for time_s in times_s]
    return values


class Mpc:
    """acados' Python interface costs more than its solve, so this calls the C functions of solver_calls.c."""

    def __init__(self, stages: int = STAGES) -> None:
        self._stages, self._library = stages, load_solver(stages)
        self._library.escape_create.restype = ctypes.c_void_p
        self._capsule = ctypes.c_void_p(self._library.escape_create())
        if not self._capsule:
            raise UserError("acados could not create the escape solver")
        weakref.finalize(self, self._library.escape_free, self._capsule)
        # The C code reads and writes these arrays in place. A state is a position and a velocity.
        self._parameters, self._start = array("d", [0.0] * len(FIELDS) * (stages + 1)), np.zeros(2, complex)
        self._states, self._inputs = np.zeros((stages + 1, 2), complex), np.zeros(stages, complex)
        start, *self._iterate = (
            ctypes.c_void_p(each.ctypes.data) for each in (self._start, self._states, self._inputs)
        )
        self._arguments = ctypes.c_void_p(self._parameters.buffer_info()[0]), len(FIELDS), start, *self._iterate
        self.warm, self._damping = False, FIRST_DAMPING

    def guess(self, problem: Problem, via_m: complex) -> None:
        """Start from flight towards `via_m`. Left, right and back are separate local optima, and this picks one."""
        times_s = node_times_s(problem, self._stages)
        position_m, velocity_mps = 0j, problem.velocity_mps
        for stage, duration_s in enumerate(np.diff(times_s, append=times_s[-1] + 1).tolist()):
            self._states[stage] = position_m, velocity_mps
            wanted_mps = limit((via_m - problem.position_m - position_m) / max(duration_s, 1.0), problem.max_speed_mps)
            acceleration_mps2 = limit((wanted_mps - velocity_mps) / duration_s, problem.max_acceleration_mps2)
            if stage < self._stages:
                self._inputs[stage] = acceleration_mps2 / problem.max_acceleration_mps2
            position_m += (velocity_mps + acceleration_mps2 * (duration_s - STEP_S) / 2) * duration_s
            velocity_mps += acceleration_mps2 * duration_s
        self._library.escape_guess(self._capsule, *self._iterate)
        self.warm, self._damping = True, FIRST_DAMPING

    def solve(self, problem: Problem) -> Solution | None:
        """One real-time iteration. None if the solver fails, after which it wants a new guess."""
        times_s = node_times_s(problem, self._stages)
        values, self._damping = parameters_of(problem, times_s, self._damping), max(0.6 * self._damping, LAST_DAMPING)
        self.warm = self.warm and cmath.isfinite(sum(values) + problem.velocity_mps)
        if not self.warm:
            return None
        self._parameters[:], self._start[1] = array("d", values), problem.velocity_mps
        failed = self._library.escape_solve(self._capsule, *self._arguments)
        (moves_m, velocities_mps), shares = self._states.T.tolist(), self._inputs.tolist()
        # The real-time iteration reports success even when its QP ran out of iterations.
        within = all(max(abs(share.real), abs(share.imag)) < MOST_SHARE for share in shares)
        self.warm = not failed and within and cmath.isfinite(sum(moves_m + velocities_mps + shares))
        if not self.warm:
            return None
        return Solution(
            times_s,
            [problem.position_m + move_m for move_m in moves_m],
            velocities_mps,
            [limit(share, 1.0) * problem.max_acceleration_mps2 for share in shares],
        )
