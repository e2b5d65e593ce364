"""Flies the waypoints round the known zones, at a speed that can be undone, or gives up and flies home."""

import math
from typing import NamedTuple

import numpy as np

from gps_resilience.control.fence import Fence
from gps_resilience.control.goal import approach_speed_mps
from gps_resilience.control.progress import Account, Progress
from gps_resilience.control.router import GOAL_INSIDE, Route, Router
from gps_resilience.control.trail import Trail
from gps_resilience.parameters import Parameters
from gps_resilience.planar import unit
from gps_resilience.records import Estimate, Mode, Stance, Zone

ROUTE_PERIOD_S = 0.5
NOTICE_S = 2.5  # a drag goes unseen for a while, and that distance must be flown twice
SLOWEST_MPS = 2.0
SIGNAL_TIME_S = 0.7
SLOWING_DB = (1.0, 2.5)
NEAR_RANGES = 2.5
NEAR_HOME_M, NEAR_HOME_ESCAPES = 100.0, 2  # from so near, flying in blind costs less than looking for a way round
PROBING_AFTER_S = 20.0  # a zone that was only guessed from its edge may not hold the goal at all
GIVING_UP_SHARE = 0.25
NEARLY_THERE_M, ABEAM_M = 6.0, 30.0
SLOWEST_HOME_SHARE = 0.9  # of the cruise speed: a longer blind flight drifts further
WORTH_SAYING = 0.9  # of the cruise speed


def undoable_speed_mps(estimate: Estimate, parameters: Parameters) -> float:
    return parameters.max_acceleration_mps2 * (estimate.escape_time_s - NOTICE_S) / 2


class Wish(NamedTuple):
    mode: Mode
    cause: str
    velocity_mps: complex


class Mission:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._router = Router(parameters)
        self.trail = Trail()
        self._waypoints_m: list[complex] = []
        self._station_m: complex | None = None
        self._route: Route | None = None
        self._route_s = -math.inf
        self._excess_db = self._flown_m = 0.0
        self._leg_m: float | None = None
        self._progress, self._waited_s = Progress(), 0.0
        self._near_zone = self._arrived = False
        self.given_up = ""  # why it is flying home
        self.home_is_barred = False  # no way home has GPS, so it flies straight there and escapes no more
        self.fence = Fence()
        self.skipped = self.passed = 0  # of the waypoints last set
        self._survey = self._lands_at_end = False
        self._trouble_m: complex | None = None

    @property
    def goal_m(self) -> complex | None:
        if self.given_up:
            return self.trail.home_m
        return self._waypoints_m[0] if self._waypoints_m else self._station_m

    @property
    def _account(self) -> Account:
        return self._progress.towards(self.goal_m or 0j)

    def observe(self, estimate: Estimate) -> None:
        """Whoever is flying."""
        if estimate.stance is Stance.PARKED:
            self._progress = Progress()
        elif estimate.alarm is None:
            self._progress.reach(estimate.position_m)

    def is_over(self, position_m: complex) -> bool:
        there = self._station_m is None or abs(position_m - self._station_m) < NEARLY_THERE_M
        return self._arrived and self._lands_at_end and there

    def set_waypoints(self, waypoints_m: list[complex], survey: bool = False, lands_at_end: bool = False) -> None:
        """In a `survey`, a waypoint inside a zone is skipped. Otherwise it is waited for."""
        self._waypoints_m, self._arrived, self.given_up = list(waypoints_m), False, ""
        self.home_is_barred = False
        self._survey, self._lands_at_end, self.skipped, self.passed = survey, lands_at_end, 0, 0
        self._begin_leg()

    def forget_station(self) -> None:
        self._station_m = self._route = None

    def note_escape(self, entry_m: complex) -> None:
        self._account.note_escape(entry_m)
        self._route, self._trouble_m, self._waited_s = None, entry_m, 0.0

    def note_retreat(self) -> None:
        self._account.retreats += 1

    def is_clear(self, position_m: complex) -> bool:
        """The straight way to the goal leads neither into a known zone nor back to where the last trouble began."""
        if self.given_up or self._route is None or self._route.detour or self._route.goal_blocked:
            return False
        if self._trouble_m is None or not self._waypoints_m:
            return True
        left_m = self._waypoints_m[0] - position_m
        seen_m = (self._trouble_m - position_m) / unit(left_m)
        return abs(left_m) < NEARLY_THERE_M or seen_m.real < -NEARLY_THERE_M or abs(seen_m.imag) > ABEAM_M

    def _pass_waypoint(self) -> complex:
        self.passed += 1
        self._begin_leg()
        return self._waypoints_m.pop(0)

    def _begin_leg(self) -> None:
        self._route = self._leg_m = None
        self._flown_m = self._waited_s = 0.0

    def fly(self, estimate: Estimate, zones: tuple[Zone, ...], interval_s: float, climbing: bool) -> Wish:
        settings, position_m = self._parameters, estimate.position_m
        if math.isfinite(estimate.signal_excess_db):
            self._excess_db += (estimate.signal_excess_db - self._excess_db) * interval_s / SIGNAL_TIME_S
        if self._is_bound_for_home and self._has_no_way_home(estimate):
            self.given_up, self.home_is_barred = "no way home has GPS", True
        if self.given_up:
            return self._give_up(estimate, zones, interval_s)
        if self._station_m is None:
            self._station_m = position_m
        if not climbing and self._waypoints_m and abs(self._waypoints_m[0] - position_m) < settings.arrival_radius_m:
            self._station_m = self._pass_waypoint()
            self._arrived = not self._waypoints_m
        while self._survey and self._waypoints_m and self._is_out_of_reach(self._waypoints_m[0], zones):
            self._pass_waypoint()
            self.skipped += 1
            if not self._waypoints_m:
                self.given_up = "the rest of the mission cannot be flown"
                return self._give_up(estimate, zones, interval_s)

        holding = climbing or not self._waypoints_m
        goal_m = self._station_m if holding else self._waypoints_m[0]
        route = self._find_route(estimate, goal_m, zones)
        if not holding:
            self._count_detour(estimate, goal_m, route, interval_s)
        limit_mps, why_slow = self._speed_limit_mps(estimate)
        limit_mps = min(limit_mps, SLOWEST_MPS) if holding else limit_mps  # it only has a drift to undo
        velocity_mps = route.heading * approach_speed_mps(route.distance_m, limit_mps, settings.max_acceleration_mps2)
        if route.goal_blocked:
            self._waited_s += interval_s * (not holding)
            return Wish(Mode.WAIT, "the goal lies inside a zone; waiting outside it", velocity_mps)
        if holding and self._arrived and not climbing:
            return Wish(Mode.ARRIVED, "holding at the goal", velocity_mps)
        if holding:
            return Wish(Mode.WAIT, "climbing" if climbing else "no goal; holding", velocity_mps)
        cause = "going round a zone" if route.detour else "flying to the goal"
        if limit_mps < WORTH_SAYING * settings.cruise_speed_mps:
            cause += f", at {limit_mps:.0f} m/s since {why_slow}"
        return Wish(Mode.MISSION, cause, velocity_mps)

    @property
    def _is_bound_for_home(self) -> bool:
        ends_there = self._lands_at_end and self._waypoints_m == [self.trail.home_m]
        return self.trail.home_m is not None and (bool(self.given_up) or ends_there)

    def _has_no_way_home(self, estimate: Estimate) -> bool:
        account, route = self._account, self._route
        near = account.nearest_m < NEAR_HOME_M and account.escapes >= NEAR_HOME_ESCAPES
        return not estimate.alarm and (account.is_spent or near or bool(route and route.goal_blocked))

    def _give_up(self, estimate: Estimate, zones: tuple[Zone, ...], interval_s: float) -> Wish:
        """Home by the way it came. If that has proved not to be clear, then round the zones."""
        cause, home_m = f"{self.given_up}; flying home", self.trail.home_m
        if home_m is None or self.home_is_barred or not self._account.escapes:
            self._begin_leg()
            return self.fly_home(estimate, cause)
        route, settings = self._find_route(estimate, home_m, zones), self._parameters
        self._flown_m += abs(estimate.velocity_mps) * interval_s * route.detour
        self.home_is_barred = self._flown_m > settings.max_detour_m
        limit_mps = self._speed_limit_mps(estimate)[0]
        speed_mps = approach_speed_mps(route.distance_m, limit_mps, settings.max_acceleration_mps2)
        return Wish(Mode.RETURN, cause, route.heading * speed_mps)

    def fly_home(self, estimate: Estimate, cause: str) -> Wish:
        settings = self._parameters
        doubt_m = math.inf if self.home_is_barred else estimate.error_bound_m
        next_m, distance_m = self.trail.way_back(estimate.position_m, doubt_m)
        # The limit is on the true speed, so it leaves room for the error of the estimate.
        limit_mps = max(
            settings.cruise_speed_mps - estimate.velocity_sigma_mps / 2, settings.cruise_speed_mps * SLOWEST_HOME_SHARE
        )
        speed_mps = approach_speed_mps(distance_m, limit_mps, settings.max_acceleration_mps2)
        return Wish(Mode.RETURN, cause, unit(next_m - estimate.position_m) * speed_mps)

    def _is_out_of_reach(self, waypoint_m: complex, zones: tuple[Zone, ...]) -> bool:
        """Two entries leave a zone's size wide open. Each further one lowers the odds that are worth another try."""
        shares = [(np.abs(zone.centres_m - waypoint_m) < zone.ranges_m).mean() for zone in zones]
        return max(shares, default=0.0) > GOAL_INSIDE - GIVING_UP_SHARE * max(self._account.escapes - 2, 0)

    def _find_route(self, estimate: Estimate, goal_m: complex, zones: tuple[Zone, ...]) -> Route:
        route, position_m = self._route, estimate.position_m
        if route is None or not route.detour or estimate.time_s - self._route_s >= ROUTE_PERIOD_S - 1e-6:
            probing = self._waited_s > PROBING_AFTER_S
            route = self._route = self._router.route(estimate.time_s, position_m, goal_m, zones, self.fence, probing)
            self._route_s = estimate.time_s
            self._near_zone = any(
                abs(zone.centres_m.mean() - position_m) < NEAR_RANGES * zone.ranges_m.mean() for zone in zones
            )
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
        if self._account.is_spent and not estimate.alarm:
            self.given_up = "no way round was found"

    def _speed_limit_mps(self, estimate: Estimate) -> tuple[float, str]:
        """No faster than can be undone: noticing an attack and turning back must fit in the escape time."""
        settings, why = self._parameters, "the escape time is short"
        if not settings.adapt_speed or estimate.alarm:
            return settings.cruise_speed_mps, ""
        undoable_mps = undoable_speed_mps(estimate, settings)
        if estimate.signal_floor_db is not None:
            # With a sensor, a zone announces itself: full speed while it is quiet, and half the usual when it is not.
            raised = float(np.interp(self._excess_db, SLOWING_DB, (0.0, 1.0)))
            careful_mps = undoable_mps if self._near_zone else min(undoable_mps, settings.cruise_speed_mps) / 2
            undoable_mps = settings.cruise_speed_mps + raised * (careful_mps - settings.cruise_speed_mps)
            why = "a transmitter is heard"
        return min(settings.cruise_speed_mps, undoable_mps if undoable_mps > SLOWEST_MPS else SLOWEST_MPS), why
