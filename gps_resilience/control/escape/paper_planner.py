"""The paper's escape controller (ESC): as near the goal as it can get while leaving the range by the deadline."""

import numpy as np

from gps_resilience.control.escape.mpc import Problem, Solution
from gps_resilience.control.escape.tube import moments, tube_size_m
from gps_resilience.control.escape.ways import EscapeRoutes, current_zone, deadline_sigma_m
from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, Plan, Zone

# Where a first guess leaves the disc, from the direction of the goal. Left and right can both become "on".
TURNS = {"left": 1j, "right": -1j, "back": -1 + 0j}
HYSTERESIS_RATIO = 0.995
OVERDUE_PUSH_M = 5.0


class PaperPlanner:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._routes = EscapeRoutes(parameters, tuple(TURNS))
        self._exits_m: dict[str, complex] = {}

    def plan(self, estimate: Estimate, zones: tuple[Zone, ...], goal_m: complex) -> Plan | None:
        alarm = estimate.alarm
        if alarm is None or (zone := current_zone(alarm, zones)) is None:
            self._exits_m = {}
            return None
        centre_m, range_m, _ = moments(zone)
        onward = unit(goal_m - estimate.position_m)
        problems = {}
        for name in self._routes.distinct(alarm):
            via_m = centre_m + 2 * range_m * onward * TURNS[name]
            radius_m = range_m
            if self._parameters.escape_program != "hard":
                outward = unit(self._exits_m.get(name, via_m) - centre_m)
                radius_m += tube_size_m(
                    zone, outward, deadline_sigma_m(self._parameters), self._parameters.escape_probability
                )
            if estimate.time_s > alarm.deadline_s and alarm.exit is None:
                # Still spoofed, whatever the tracker says: keep going outwards.
                radius_m = max(radius_m, abs(estimate.position_m - centre_m) + OVERDUE_PUSH_M)
            problems[name] = (self._routes.problem(estimate, alarm, goal_m, centre_m, radius_m), via_m)

        solutions = self._routes.solve(problems)
        for name, solution in solutions.items():
            self._exits_m[name] = solution.position_at_m(problems[name][0].deadline_s)
        if not solutions:
            return None
        best, *rivals = solutions
        if rivals:
            best = min(solutions, key=lambda name: self._rank(name, problems[name][0], solutions[name]))
            self._routes.merge_into(best, solutions)
        return self._routes.choose(estimate, best, solutions[best])

    def _rank(self, name: str, problem: Problem, solution: Solution) -> tuple[bool, float]:
        """Feasible ways by their distance from the goal; the others by how long and how deep they stay in."""
        timely, places_m = name in self._routes.timely, np.array(solution.positions_m[1:])
        if timely:
            costs = np.abs(places_m - problem.goal_m) ** 2
        else:
            costs = np.maximum(problem.radius_m - np.abs(places_m - problem.centre_m), 0.0)
        hysteresis = HYSTERESIS_RATIO if name == self._routes.chosen else 1.0
        return not timely, float(costs @ np.diff(solution.offsets_s)) * hysteresis
