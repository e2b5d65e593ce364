"""The `field` escape planner: it leaves the zone by the deadline with probability γ, nearest the goal if it can."""

import numpy as np

from gps_resilience.control.edge import edge_in_reach
from gps_resilience.control.escape import tube
from gps_resilience.control.escape.ways import EscapeRoutes, current_zone, deadline_sigma_m
from gps_resilience.geometry.planar import Floats, Vectors, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Alarm, Estimate, Plan, Zone

NAMES = ("on", "left", "back", "right")
# Five headings for each way, anticlockwise from the heading at entry.
PER_WAY = 5
HEADINGS = np.exp(1j * np.radians(np.arange(PER_WAY * len(NAMES)) * 18 - 36))
WALL_RADIUS_M = 1000.0  # the keep-out disc is so large that it acts as a wall at the exit
BEYOND_M = 150.0  # a target this far past the exit keeps the vehicle at full speed
HYSTERESIS_S = 1.0
INFORMATION_S = 4.0  # the bonus for an exit at which the signal would tell the zone's discs apart
MOST_INFORMATION = 0.5  # of the spread of distance over range; more tells no more
OTHER_ZONE_S = 20.0  # the cost of an exit that lies in another zone
ZONE_FORECAST_S = 5.0  # a moving zone is met where it will be, but no further ahead than this
NEAR_EDGE_M = 15.0


class FieldPlanner:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._routes = EscapeRoutes(parameters, NAMES)
        self._given_up_s: float | None = None

    def plan(self, estimate: Estimate, zones: tuple[Zone, ...], goal_m: complex) -> Plan | None:
        alarm, settings = estimate.alarm, self._parameters
        if alarm is None or (zone := current_zone(alarm, zones)) is None:
            return None
        # An abandoned escape is not resumed, so there is nothing to solve.
        if alarm.raised_s == self._given_up_s or not edge_in_reach(estimate, settings):
            self._given_up_s = alarm.raised_s
            return None
        headings = unit(alarm.entry.velocity_mps) * HEADINGS
        if zone.location_m is None:
            headings = np.full(len(HEADINGS), _way_back(alarm, zones))
        starts_m, sure_m, sure_s, mean_s = self._exits(estimate, alarm, zone, headings)
        left_s = alarm.deadline_s - estimate.time_s
        # The best heading of each way: the surest, or the quickest on average if none is sure to be in time.
        by_way_s = (mean_s if sure_s.min() > left_s else sure_s).reshape(len(NAMES), PER_WAY)
        picks = by_way_s.argmin(axis=1) + PER_WAY * np.arange(len(NAMES))
        exits_m = (starts_m + sure_m * headings)[picks]

        problems = {}
        for name in self._routes.distinct(alarm):
            if zone.location_m is None and name != "back":
                continue
            exit_m, heading = complex(exits_m[way := NAMES.index(name)]), complex(headings[picks[way]])
            target_m = exit_m + BEYOND_M * heading
            problem = self._routes.problem(estimate, alarm, target_m, exit_m - WALL_RADIUS_M * heading, WALL_RADIUS_M)
            problems[name] = (problem, target_m)
        solutions = self._routes.solve(problems)

        crowding_s = OTHER_ZONE_S * sum(other.share_holding(exits_m) for other in zones if other is not zone)
        quick_s = mean_s[picks] + crowding_s
        useful_s = sure_s[picks] + crowding_s + np.abs(goal_m - exits_m) / settings.cruise_speed_mps
        if zone.location_m is not None:
            useful_s -= INFORMATION_S * _information(zone, exits_m)

        def rank(name: str) -> tuple[bool, float]:
            timely = name in self._routes.timely
            cost_s = (useful_s if timely else quick_s)[NAMES.index(name)]
            return not timely, cost_s - HYSTERESIS_S * (name == self._routes.chosen)

        best = min(solutions, key=rank, default=None)
        if best is None:
            return None
        likely_late = mean_s[picks][NAMES.index(best)] > left_s
        return self._routes.choose(estimate, best, solutions[best], bool(likely_late))

    def _exits(
        self, estimate: Estimate, alarm: Alarm, zone: Zone, headings: Vectors
    ) -> tuple[Vectors, Floats, Floats, Floats]:
        """For each heading: where the turn onto it ends, how much further is out with probability γ, how long that
        takes, and how long getting out takes on average."""
        settings = self._parameters
        speed_mps = settings.escape_speed_mps
        turn_s = np.abs(speed_mps * headings - estimate.velocity_mps) / settings.max_acceleration_mps2
        starts_m = estimate.position_m + (estimate.velocity_mps + speed_mps * headings) / 2 * turn_s
        ranges_m = tube.with_own_drift(zone.ranges_m, deadline_sigma_m(settings))
        centres_m = zone.centres_at(max(min(alarm.deadline_s, estimate.time_s + ZONE_FORECAST_S), estimate.time_s))
        distances_m = tube.exit_distances_m(centres_m, ranges_m, starts_m, headings)
        sure_m = tube.quantile(distances_m, settings.escape_probability)
        mean_m = np.maximum(distances_m, 0.0).mean(axis=1)
        return starts_m, sure_m, turn_s + np.maximum(sure_m, 0.0) / speed_mps, turn_s + mean_m / speed_mps


def _way_back(alarm: Alarm, zones: tuple[Zone, ...]) -> complex:
    """The way back out, for a transmitter that has not been located. It is tilted towards the edge's normal."""
    entry = alarm.entry

    def outward(zone: Zone) -> complex:
        from_centres_m = entry.position_m - zone.centres_m
        on_edge = np.abs(np.abs(from_centres_m) - zone.ranges_m) < NEAR_EDGE_M
        return complex((on_edge * np.exp(1j * np.angle(from_centres_m))).mean())

    return unit(sum(map(outward, zones)) - unit(entry.velocity_mps))


def _information(zone: Zone, points_m: Vectors) -> Floats:
    """How much the discs disagree on the signal at each point."""
    return (np.abs(points_m[:, None] - zone.centres_m) / zone.ranges_m).std(axis=1).clip(max=MOST_INFORMATION)
