"""What both escape planners share: several routes out of the zone, each with its own warm-started solver."""

import operator
from typing import Protocol

import numpy as np

from gps_resilience.control.escape.mpc import Mpc, Problem, Solution
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.parameters import Parameters
from gps_resilience.records import Alarm, Estimate, Plan, Zone

RESERVE_S = 0.5  # the plan aims to be out this long before the deadline
TAIL_S = 4.0  # the paper's N = k_esc + 40
POTENTIAL_REACH = 1.1  # the potential is flat at its edge, so a finite β stops short of it
SAME_PATH_M = 0.01


class Planner(Protocol):
    def plan(self, estimate: Estimate, zones: tuple[Zone, ...], goal_m: complex) -> Plan | None:
        """None without an alarm, or if no way could be solved."""


def current_zone(alarm: Alarm, zones: tuple[Zone, ...]) -> Zone | None:
    return next((zone for zone in zones if abs(zone.entered_s - alarm.entry.time_s) < 1e-3), None)


def deadline_sigma_m(parameters: Parameters) -> float:
    """The deadline is by definition the time when the error bound equals the tolerance."""
    return parameters.tolerance_m / BOUND_SIGMAS


class EscapeRoutes:
    """Solves the constrained program, and changes to the potential for as long as no way is feasible."""

    def __init__(self, parameters: Parameters, names: tuple[str, ...]) -> None:
        self._parameters = parameters
        self._solvers = {name: Mpc() for name in names}
        self._raised_s: float | None = None
        self._distinct = list(names)
        self._infeasible = False
        self._program = ""
        self.timely: set[str] = set()  # the ways that are out by the deadline
        self.chosen = ""

    def distinct(self, alarm: Alarm) -> list[str]:
        """The routes that still need solving. A new alarm starts all of them again, from new guesses."""
        if alarm.raised_s != self._raised_s:
            self._raised_s, self._infeasible, self.chosen = alarm.raised_s, False, ""
            self._distinct = list(self._solvers)
            for solver in self._solvers.values():
                solver.warm = False
        return self._distinct

    def merge_into(self, best: str, solutions: dict[str, Solution]) -> None:
        """Routes that have converged on the best one are not solved again in this alarm."""
        for name in solutions.keys() - {best}:
            apart_m = map(operator.sub, solutions[name].positions_m, solutions[best].positions_m)
            if max(map(abs, apart_m)) < SAME_PATH_M:
                self._distinct.remove(name)

    def problem(self, estimate: Estimate, alarm: Alarm, goal_m: complex, centre_m: complex, radius_m: float) -> Problem:
        return Problem(
            estimate.position_m,
            estimate.velocity_mps,
            goal_m,
            centre_m,
            radius_m,
            deadline_s=alarm.deadline_s - RESERVE_S - estimate.time_s,
            horizon_s=max(estimate.escape_time_s, TAIL_S) + TAIL_S,
            max_speed_mps=self._parameters.escape_speed_mps,
            max_acceleration_mps2=self._parameters.max_acceleration_mps2,
        )

    def solve(self, problems: dict[str, tuple[Problem, complex]]) -> dict[str, Solution]:
        """Each problem comes with the point that a first guess should head for."""
        self._program = "potential" if self._infeasible else self._parameters.escape_program
        solutions = {}
        for name, (problem, via_m) in problems.items():
            posed, solver = problem, self._solvers[name]
            if self._program == "potential":
                weight = self._parameters.potential_weight
                posed = problem._replace(radius_m=problem.radius_m * POTENTIAL_REACH, potential_weight=weight)
            if not solver.warm:
                solver.guess(posed, via_m)
            if solution := solver.solve(posed):
                solutions[name] = solution
        if len(solutions) < len(problems):
            self._distinct = list(self._solvers)
        self.timely = {name for name, solution in solutions.items() if solution.clears(problems[name][0])}
        self._infeasible = not self.timely
        return solutions

    def choose(self, estimate: Estimate, name: str, solution: Solution, likely_late: bool = True) -> Plan:
        self.chosen = name
        return Plan(
            estimate.time_s,
            name,
            self._program,
            not self._infeasible,
            np.array(solution.offsets_s),
            np.array(solution.positions_m),
            np.array(solution.accelerations_mps2),
            likely_late and self._infeasible,
        )
