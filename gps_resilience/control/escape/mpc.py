"""One warm-started instance of the escape program on acados."""

import cmath
import ctypes
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gps_resilience.control.escape.acados_build import load_solver
from gps_resilience.control.escape.program import COLUMN, FIELDS
from gps_resilience.planar import Floats, Vectors, limit
from gps_resilience.records import STEP_S

STAGES = 10
FEASIBLE_M = 0.3
MOST_SHARE = 1.1  # of the acceleration limit, in an iterate that can be used
# The limits have no curvature until their multipliers are known, so the first iterations need holding back.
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
    offsets_s: Floats
    positions_m: Vectors
    velocities_mps: Vectors
    accelerations_mps2: Vectors

    def clears(self, problem: Problem) -> bool:
        first_due = self.offsets_s.searchsorted(problem.deadline_s - 1e-6)
        edge_m = problem.radius_m - FEASIBLE_M
        return all(abs(place_m - problem.centre_m) > edge_m for place_m in self.positions_m[first_due:].tolist())


class Grid(NamedTuple):
    """The nodes of the horizon."""

    times_s: Floats
    durations_s: Floats
    state_steps: Floats
    due: Floats  # 1 where the vehicle must be out

    @classmethod
    def of(cls, times_s: Floats, deadline_s: float) -> "Grid":
        gaps_s = np.concatenate(([STEP_S], times_s[1:] - times_s[:-1], [STEP_S]))
        # The next position is already decided by the velocity, so nothing can be asked of it.
        due = times_s >= max(deadline_s, 2 * STEP_S) - 1e-6
        return cls(times_s, gaps_s[1:], (gaps_s[1:] + gaps_s[:-1]) / (2 * STEP_S), due.astype(float))


@lru_cache(maxsize=1)  # the ways of one step share it
def uneven_grid(deadline_s: float, horizon_s: float, stages: int) -> Grid:
    """Fine at first and coarse later, with one node on the deadline. The number of stages never grows."""
    times_s = _spaced_times_s(horizon_s, stages).copy()
    if 2 * STEP_S <= deadline_s < times_s[-1]:
        times_s[2 + np.abs(times_s[2:-1] - deadline_s).argmin()] = deadline_s
    return Grid.of(times_s, deadline_s)


@lru_cache(maxsize=1)
def _spaced_times_s(horizon_s: float, stages: int) -> Floats:
    shares, spare_s = np.arange(stages + 1) / stages, max(horizon_s - STEP_S * stages, 0.0)
    return STEP_S * stages * shares + spare_s * np.maximum(shares * stages - 1, 0) ** 2 / (stages - 1) ** 2


def write_parameters(rows: Floats, problem: Problem, grid: Grid, damping: float = 0.0) -> None:
    """One row for each node. Positions are relative to the vehicle, which keeps the numbers small."""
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
    rows[:] = [shared.get(name, 0.0) for name in FIELDS]
    rows[:, COLUMN["duration_s"]] = grid.durations_s
    rows[:, COLUMN["state_steps"]] = grid.state_steps
    if problem.potential_weight:
        rows[:, COLUMN["potential_root"]] = grid.due * math.sqrt(problem.potential_weight)
    else:
        rows[:, COLUMN["keep_out"]] = grid.due


class Mpc:
    """acados' Python setters cost more than its solve, so the calls of every step go straight to its C interface."""

    def __init__(self, stages: int = STAGES) -> None:
        self._stages = stages
        solver, name = load_solver(stages)
        self._solver, library = solver, ctypes.CDLL(solver.shared_lib._name)
        self._set_parameters, self._get = getattr(library, f"{name}_acados_update_params"), library.ocp_nlp_out_get
        self._parameters = np.zeros((stages + 1, len(FIELDS)))
        self._states, self._inputs = np.zeros((stages + 1, 4)), np.zeros((stages, 2))
        capsule, output = (
            ctypes.c_void_p(solver.capsule),
            [ctypes.c_void_p(p) for p in (solver.nlp_config, solver.nlp_dims, solver.nlp_out)],
        )
        self._set_calls = [
            (capsule, k, ctypes.c_void_p(row.ctypes.data), len(FIELDS)) for k, row in enumerate(self._parameters)
        ]
        self._get_calls = [
            (*output, k, field, ctypes.c_void_p(row.ctypes.data))
            for field, rows in ((b"x", self._states), (b"u", self._inputs))
            for k, row in enumerate(rows)
        ]
        self.warm, self._damping = False, FIRST_DAMPING

    def guess(self, problem: Problem, via_m: complex) -> None:
        """Start from flight towards `via_m`. Left, right and back are separate local optima, and this picks one."""
        self._solver.reset()
        times_s = uneven_grid(problem.deadline_s, problem.horizon_s, self._stages).times_s
        position_m, velocity_mps = 0j, problem.velocity_mps
        for stage, duration_s in enumerate(np.diff(times_s, append=times_s[-1] + 1).tolist()):
            self._states[stage] = np.array([position_m, velocity_mps]).view(float)
            self._solver.set(stage, "x", self._states[stage])
            wanted_mps = limit((via_m - problem.position_m - position_m) / max(duration_s, 1.0), problem.max_speed_mps)
            acceleration_mps2 = limit((wanted_mps - velocity_mps) / duration_s, problem.max_acceleration_mps2)
            if stage < self._stages:
                self._solver.set(stage, "u", np.array([acceleration_mps2 / problem.max_acceleration_mps2]).view(float))
            position_m += (velocity_mps + acceleration_mps2 * (duration_s - STEP_S) / 2) * duration_s
            velocity_mps += acceleration_mps2 * duration_s
        self.warm, self._damping = True, FIRST_DAMPING

    def solve(self, problem: Problem) -> Solution | None:
        """One real-time iteration. None if the solver fails, after which it wants a new guess."""
        grid = uneven_grid(problem.deadline_s, problem.horizon_s, self._stages)
        write_parameters(self._parameters, problem, grid, self._damping)
        self._parameters[:, COLUMN["last_east_mps"] :] = self._states[:, 2:]
        self._damping = max(0.6 * self._damping, LAST_DAMPING)
        start = np.array([0.0, 0.0, problem.velocity_mps.real, problem.velocity_mps.imag])
        self.warm = self.warm and cmath.isfinite(float(self._parameters.sum()) + problem.velocity_mps)
        if not self.warm:
            return None
        for arguments in self._set_calls:
            self._set_parameters(*arguments)
        self._solver.set(0, "lbx", start)
        self._solver.set(0, "ubx", start)
        failed = self._solver.solve()
        for call in self._get_calls:
            self._get(*call)
        positions_m, velocities_mps = self._states.view(complex).T
        shares = self._inputs.view(complex)[:, 0]
        # The real-time iteration reports success even when its QP ran out of iterations.
        if failed or not (np.abs(self._inputs).max() < MOST_SHARE and math.isfinite(self._states.sum())):
            self.warm = False
            return None
        accelerations_mps2 = shares / np.maximum(np.abs(shares), 1.0) * problem.max_acceleration_mps2
        return Solution(grid.times_s, positions_m + problem.position_m, velocities_mps.copy(), accelerations_mps2)
