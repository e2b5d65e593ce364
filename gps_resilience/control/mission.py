"""Flies the waypoints round the known zones, or gives up and flies home."""

import math
from typing import NamedTuple

from gps_resilience.control.course import Course, Ending, Waypoint
from gps_resilience.control.fence import Fence
from gps_resilience.control.goal import approach_speed_mps
from gps_resilience.control.progress import PROGRESS_M, SAME_PLACE_M, Attempts, Progress
from gps_resilience.control.router import GOAL_INSIDE, Route, Router, share_inside
from gps_resilience.control.speed import SLOWEST_MPS, speed_limit_mps
from gps_resilience.control.trail import Trail
from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate, Mode, Zone

ROUTE_PERIOD_S = 0.5
# This near home, flying in without GPS costs less than searching for a way round.
NEAR_HOME_M, NEAR_HOME_ESCAPES = 100.0, 2
PROBING_AFTER_S = 20.0  # a zone that was only guessed from its edge may not hold the goal at all
FENCED_IN_S, ESCAPES_AFTER_RETREAT = 35.0, 3
GIVING_UP_SHARE = 0.25
MOST_TURNS = 2  # more turns away from interference would be a search among its patches
NEARLY_THERE_M, ABEAM_M = 6.0, 30.0
SLOWEST_HOME_SHARE = 0.9  # of the cruise speed: a longer blind flight drifts further
REPORTED_SHARE = 0.9  # a speed limit below this share of the cruise speed is reported


class VelocityRequest(NamedTuple):
    mode: Mode
    cause: str
    velocity_mps: complex


class Mission:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._router, self.progress = Router(parameters), Progress()
        self.trail, self.fence = Trail(), Fence()
        self.rally_points_m: list[complex] = []
        self._station_m: complex | None = None
        self._trouble_m: complex | None = None
        self._route_s = -math.inf
        self.set_course(Course([]))

    def set_course(self, course: Course) -> None:
        self._waypoints, self._skips, self.ending = list(course.waypoints), course.skips, course.ending
        self.is_ordered = course.ordered
        self.given_up = ""  # why it is flying home
        self.home_is_barred = False  # every way home is jammed, so it flies straight there without GPS
        self.skipped = self.passed = 0
        self._arrived = self._rallies = False
        self._begin_leg()

    def _begin_leg(self) -> None:
        self._route: Route | None = None
        self._leg_m: float | None = None
        self._flown_m = self._waited_s = self._stayed_s = 0.0
        self._nearest_m, self._fenced_s = math.inf, 0.0
        self._braked_at_m, self._braked_s = 0j, 0.0

    @property
    def waypoints_m(self) -> list[complex]:
        """The waypoints that are still to be flown."""
        return [waypoint.position_m for waypoint in self._waypoints]

    @property
    def goal_m(self) -> complex | None:
        if self.given_up:
            return self.trail.home_m
        return self._waypoints[0].position_m if self._waypoints else self._station_m

    @property
    def _attempts(self) -> Attempts:
        return self.progress.towards(self.goal_m or 0j)

    @property
    def _is_too_risky(self) -> bool:
        """True after one blind flight towards home and several escapes, since the next entry may cost another."""
        return self.progress.has_retreated and self._attempts.escapes >= ESCAPES_AFTER_RETREAT

    def observe(self, estimate: Estimate) -> None:
        """Call this for every estimate, whoever is flying."""
        if estimate.alarm is None:
            self.progress.reach(estimate.position_m)

    def is_over(self, position_m: complex) -> bool:
        there = self._station_m is None or abs(position_m - self._station_m) < NEARLY_THERE_M
        return self.ending is Ending.LANDING or (self._arrived and self.ending is Ending.LAND and there)

    def forget_station(self) -> None:
        self._station_m = self._route = None

    def note_escape(self, entry_m: complex) -> None:
        self._attempts.note_escape(entry_m)
        self._route, self._trouble_m, self._waited_s = None, entry_m, 0.0

    def note_detour(self) -> None:
        """Counts a takeover that was made to go round a known zone."""
        self._attempts.detours += 1

    def note_retreat(self) -> None:
        self._attempts.retreats += 1
        self.progress.has_retreated = True

    def note_fence_braking(self, position_m: complex, interval_s: float) -> None:
        """Counts how long the fence has kept the vehicle in one place, short of where it is flying to."""
        if abs(position_m - self._braked_at_m) > SAME_PLACE_M:
            self._braked_at_m, self._braked_s = position_m, 0.0
        self._braked_s += interval_s

    @property
    def is_stopped_by_fence(self) -> bool:
        return self._braked_s > FENCED_IN_S

    def is_clear(self, position_m: complex) -> bool:
        """True if the straight line to the goal avoids the known zones, and the place where the last alarm began."""
        route = self._route
        if self.given_up or route is None or route.detour or route.goal_blocked:
            return False
        if not self._waypoints or abs(left_m := self._waypoints[0].position_m - position_m) < NEARLY_THERE_M:
            return True
        seen_m = -math.inf if self._trouble_m is None else (self._trouble_m - position_m) / unit(left_m)
        is_past = not -NEARLY_THERE_M < seen_m.real < abs(left_m) + ABEAM_M or abs(seen_m.imag) > ABEAM_M
        return is_past and self._waypoints[0].is_on_line(position_m)

    def fly(self, estimate: Estimate, zones: tuple[Zone, ...], interval_s: float, climbing: bool) -> VelocityRequest:
        self._station_m = estimate.position_m if self._station_m is None else self._station_m
        if not self.given_up and self._waypoints and sum(zone.is_keep_out for zone in zones) > MOST_TURNS:
            self.given_up = "interference bars the way"
        if not self.given_up:
            self._pass_waypoints(estimate.position_m, zones, interval_s, climbing)
        if self._is_bound_for_home and not self.home_is_barred and self._has_no_way_home(estimate):
            self._choose_last_resort(estimate.position_m, zones)
        if self.given_up:
            return self._give_up(estimate, zones, interval_s, climbing)
        return self._fly_leg(estimate, zones, interval_s, climbing)

    def _pass_waypoints(self, position_m: complex, zones: tuple[Zone, ...], interval_s: float, climbing: bool) -> None:
        waypoints = self._waypoints
        if waypoints and not climbing and abs(waypoints[0].position_m - position_m) < self._parameters.arrival_radius_m:
            self._stayed_s += interval_s
            self._braked_s = 0.0  # a stay at a waypoint beside the fence is intended
            if self._stayed_s >= waypoints[0].stay_s:
                self._station_m = self._pass_waypoint().position_m
                self._arrived = not waypoints
        while self._skips and waypoints and not self._is_bound_for_home and self._is_out_of_reach(zones):
            self._pass_waypoint()
            self.skipped += 1
            self._station_m = position_m
            if not waypoints and self.ending is not Ending.OPEN:
                self.given_up = "the rest of the mission cannot be flown"

    def _pass_waypoint(self) -> Waypoint:
        self.passed += 1
        self._begin_leg()
        return self._waypoints.pop(0)

    def _is_out_of_reach(self, zones: tuple[Zone, ...]) -> bool:
        """Whether to skip the next waypoint. Each entry beyond the second lowers the bar for skipping it."""
        least_share = GOAL_INSIDE - GIVING_UP_SHARE * max(self._attempts.escapes - 2, 0)
        return self._is_too_risky or share_inside(self._waypoints[0].position_m, zones) > least_share

    def _fly_leg(
        self, estimate: Estimate, zones: tuple[Zone, ...], interval_s: float, climbing: bool
    ) -> VelocityRequest:
        settings, holding = self._parameters, climbing or not self._waypoints
        # Holding only has to undo a drift, so it is flown slowly.
        waypoint = Waypoint(self._station_m or 0j, speed_mps=SLOWEST_MPS) if holding else self._waypoints[0]
        route = self._find_route(estimate, waypoint, zones)
        if not holding:
            self._count_detour(estimate, waypoint.position_m, route, interval_s)
        limit_mps = speed_limit_mps(estimate, settings)
        velocity_mps = self._along(route, min(limit_mps, waypoint.speed_mps))
        if route.goal_blocked:
            self._waited_s += interval_s * (not holding)
            return VelocityRequest(Mode.WAIT, "the goal lies inside a zone; waiting outside it", velocity_mps)
        if holding and self._arrived and not climbing:
            return VelocityRequest(Mode.ARRIVED, "holding at the goal", velocity_mps)
        if holding:
            return VelocityRequest(Mode.WAIT, "climbing" if climbing else "no goal; holding", velocity_mps)
        cause = "going round a zone" if route.detour else "flying to the goal"
        if limit_mps < REPORTED_SHARE * settings.cruise_speed_mps:
            cause += f", at {limit_mps:.0f} m/s since the escape time is short"
        return VelocityRequest(Mode.MISSION, cause, velocity_mps)

    def _along(self, route: Route, limit_mps: float) -> complex:
        return route.heading * approach_speed_mps(route.distance_m, limit_mps, self._parameters.max_acceleration_mps2)

    def _find_route(self, estimate: Estimate, waypoint: Waypoint, zones: tuple[Zone, ...]) -> Route:
        route, time_s, position_m = self._route, estimate.time_s, estimate.position_m
        if route is None or not route.detour or time_s - self._route_s >= ROUTE_PERIOD_S - 1e-6:
            aim_m = waypoint.aim_m(time_s, position_m, zones, self._parameters.zone_margin_m)
            probing, wary = self._arrived or self._waited_s > PROBING_AFTER_S, self.progress.has_retreated
            route = self._router.route(time_s, position_m, aim_m, zones, self.fence, probing, wary)
            self._route, self._route_s = route, time_s
        return route

    def _count_detour(self, estimate: Estimate, goal_m: complex, route: Route, interval_s: float) -> None:
        left_m = abs(goal_m - estimate.position_m)
        self._leg_m = left_m if self._leg_m is None else self._leg_m
        if route.detour:
            self._flown_m += abs(estimate.velocity_mps) * interval_s
            if self._flown_m + left_m + route.extra_m - self._leg_m > self._parameters.max_detour_m:
                self.given_up = "the way round is too long"
        else:
            self._leg_m -= (estimate.velocity_mps / route.heading).real * interval_s
        if self._is_fenced_in(left_m, route, interval_s):
            self.given_up = "a zone and the fence bar the way"
        if self.is_stopped_by_fence:
            self.given_up = "the fence bars the way"
        if self._attempts.is_spent and (estimate.is_aided or not estimate.alarm):
            self.given_up = "no way round was found"
        if self.given_up:
            self._begin_leg()

    def _is_fenced_in(self, left_m: float, route: Route, interval_s: float) -> bool:
        """The time counts from when the fence first narrowed a way round, until the goal has come nearer."""
        if left_m < self._nearest_m - PROGRESS_M:
            self._nearest_m, self._fenced_s = left_m, 0.0
        self._fenced_s += interval_s * (route.fenced or (self._fenced_s > 0 and route.detour))
        return self._fenced_s > FENCED_IN_S

    @property
    def _is_bound_for_home(self) -> bool:
        home_m, last = self.trail.home_m, self.ending is Ending.LAND and len(self._waypoints) == 1
        return home_m is not None and bool(self.given_up or last) and abs((self.goal_m or 0j) - home_m) < SAME_PLACE_M

    def _has_no_way_home(self, estimate: Estimate) -> bool:
        attempts = self._attempts
        too_far = self._flown_m > self._parameters.max_detour_m or self._fenced_s > FENCED_IN_S
        near = attempts.nearest_m < NEAR_HOME_M and attempts.escapes >= NEAR_HOME_ESCAPES
        blocked = self._route is not None and self._route.goal_blocked
        return not estimate.alarm and (attempts.is_spent or self._is_too_risky or near or blocked or too_far)

    def _choose_last_resort(self, position_m: complex, zones: tuple[Zone, ...]) -> None:
        """Heads for a rally point that has not been tried. If there is none, it flies home without GPS."""
        self._attempts.is_closed = True
        untried_m = [
            place_m
            for place_m in self.rally_points_m
            if not self.progress.towards(place_m).is_spent and share_inside(place_m, zones) < 1 - GOAL_INSIDE
        ]
        self._begin_leg()
        self._rallies, self.home_is_barred = bool(untried_m), not untried_m
        self.given_up = "no way home has GPS" + ", so home is now a rally point" * self._rallies
        if untried_m:
            self.trail.start_at(min(untried_m, key=lambda place_m: abs(place_m - position_m)))

    def _give_up(
        self, estimate: Estimate, zones: tuple[Zone, ...], interval_s: float, climbing: bool
    ) -> VelocityRequest:
        """Flies home along the trail. If that way has proved to be jammed too, it routes round the zones."""
        cause, home_m = f"{self.given_up}; flying home", self.trail.home_m
        if home_m is None or climbing or self.home_is_barred or not (self._attempts.escapes or self._rallies):
            return self.fly_home(estimate, cause, climbing)
        route = self._find_route(estimate, Waypoint(home_m), zones)
        self._flown_m += abs(estimate.velocity_mps) * interval_s * route.detour
        self._is_fenced_in(abs(home_m - estimate.position_m), route, interval_s)
        return VelocityRequest(Mode.RETURN, cause, self._along(route, speed_limit_mps(estimate, self._parameters)))

    def fly_home(self, estimate: Estimate, cause: str, climbing: bool, straight: bool = False) -> VelocityRequest:
        settings = self._parameters
        uncertainty_m = math.inf if straight or self.home_is_barred else estimate.error_bound_m
        next_m, distance_m = self.trail.way_back(estimate.position_m, uncertainty_m, self.fence)
        # The limit is on the true speed, so it leaves room for the error of the estimate.
        limit_mps = max(
            settings.cruise_speed_mps - estimate.velocity_sigma_mps / 2, settings.cruise_speed_mps * SLOWEST_HOME_SHARE
        )
        route = Route(unit(next_m - estimate.position_m), 0.0 if climbing else distance_m)
        return VelocityRequest(Mode.RETURN, cause, self._along(route, limit_mps))
