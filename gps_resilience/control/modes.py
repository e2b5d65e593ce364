"""The decision logic: which controller flies, and why. Whatever comes in, a finite and bounded command goes out."""

import cmath
import math

import numpy as np

from gps_resilience.control.goal import DisturbanceRejection, approach_speed_mps, track_velocity
from gps_resilience.control.router import Route, Router
from gps_resilience.parameters import Parameters
from gps_resilience.planar import limit, unit
from gps_resilience.records import STEP_S, Alarm, Command, Estimate, Mode, Plan, Reason, Zone

PLAN_TIMEOUT_S = 0.35
ROUTE_PERIOD_S = 0.5
RETRACE_M = 25.0  # after a plain loss of fix, go no further than this from where it was last good
NOTICE_S = 3.5  # a slow drag goes unseen for a while, and that distance must be flown twice
SLOWEST_MPS = 2.0
SIGNAL_TIME_S = 0.7
SLOWING_DB = (1.0, 2.5)


class ModeLogic:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._router = Router(parameters)
        self._rejection = DisturbanceRejection(parameters)
        self._waypoints_m: list[complex] = []
        self._station_m: complex | None = None
        self._route: Route | None = None
        self._heading = 1 + 0j
        self._time_s = self._route_s = -math.inf
        self._excess_db = 0.0
        self._near_zone = self._arrived = False
        self.zones: tuple[Zone, ...] = ()
        self.plan: Plan | None = None

    @property
    def goal_m(self) -> complex | None:
        return self._waypoints_m[0] if self._waypoints_m else self._station_m

    def set_waypoints(self, waypoints_m: list[complex]) -> None:
        self._waypoints_m, self._arrived, self._route = list(waypoints_m), False, None

    def restart(self) -> None:
        """Someone else has been flying, so what was learned of the drag, and the place to hold, no longer apply."""
        self._rejection, self._station_m, self._route = DisturbanceRejection(self._parameters), None, None

    def step(self, estimate: Estimate, climbing: bool = False) -> Command:
        interval_s = estimate.time_s - self._time_s
        interval_s, self._time_s = (min(interval_s, 3 * STEP_S) if interval_s > 0 else 0.0), estimate.time_s
        self._rejection.observe(estimate.acceleration_mps2, interval_s)
        if not abs(estimate.position_m) + abs(estimate.velocity_mps) < 1e7:
            mode, cause, wanted_mps2 = Mode.DESCEND, "the estimate is not a usable number", 0j
        elif estimate.alarm:
            self._route = None
            mode, cause, wanted_mps2 = self._escape(estimate, estimate.alarm)
        else:
            mode, cause, wanted_mps2 = self._mission(estimate, interval_s, climbing)
        wanted_mps2 = limit(wanted_mps2, self._parameters.max_acceleration_mps2) if cmath.isfinite(wanted_mps2) else 0j
        if mode is Mode.DESCEND:
            self.restart()
            return Command(mode, cause, 0j, 0j)  # level: by now the velocity estimate is no better than the wind
        return Command(mode, cause, wanted_mps2, self._rejection.thrust(wanted_mps2, max(interval_s, STEP_S / 2)))

    def _escape(self, estimate: Estimate, alarm: Alarm) -> tuple[Mode, str, complex]:
        settings, reason, plan = self._parameters, alarm.reason.value, self.plan
        overdue = estimate.time_s > alarm.deadline_s
        if overdue and alarm.exit is None and estimate.time_s - alarm.raised_s > settings.max_blind_time_s:
            return Mode.DESCEND, f"{reason}: GPS has not come back in {settings.max_blind_time_s:g} s", 0j
        late = ", escape time exceeded" if overdue else ""
        reach_m = RETRACE_M if alarm.reason is Reason.GPS_LOST else 2 * settings.max_range_m
        if abs(estimate.position_m - alarm.entry.position_m) > reach_m:
            return (
                Mode.ESCAPE,
                f"{reason}: stopped, since flying on blind is unlikely to help{late}",
                self._track(estimate, 0j),
            )
        if plan and plan.time_s >= alarm.raised_s - 1e-6 and -STEP_S <= estimate.time_s - plan.time_s < PLAN_TIMEOUT_S:
            # The plan's mean over the vehicle's response time: its first input alone would set a real one rocking.
            window_s = max(estimate.time_s - plan.time_s, 0.0) + np.array([0.0, self._rejection.response_s])
            shares = np.diff(plan.offsets_s.clip(*window_s)) / self._rejection.response_s
            late = late or ("" if plan.timely else ", the deadline may be missed")
            return Mode.ESCAPE, f"{reason}: leaving ({plan.way}){late}", complex(shares @ plan.accelerations_mps2)
        # The way in is the one way known to lead out, and it needs neither the solver nor the tracker.
        inward = unit(alarm.entry.velocity_mps) if abs(alarm.entry.velocity_mps) > 0.5 else self._heading
        aside_m = ((estimate.position_m - alarm.entry.position_m) / inward).imag
        back = -inward * unit(complex(10.0, aside_m))
        return (
            Mode.ESCAPE,
            f"{reason}: no plan, turning back{late}",
            self._track(estimate, back * settings.escape_speed_mps),
        )

    def _mission(self, estimate: Estimate, interval_s: float, climbing: bool) -> tuple[Mode, str, complex]:
        settings, position_m = self._parameters, estimate.position_m
        if abs(estimate.velocity_mps) > 1.0:
            self._heading = unit(estimate.velocity_mps)
        if math.isfinite(estimate.signal_excess_db):
            self._excess_db += (estimate.signal_excess_db - self._excess_db) * interval_s / SIGNAL_TIME_S
        if self._station_m is None:
            self._station_m = position_m
        if not climbing and self._waypoints_m and abs(self._waypoints_m[0] - position_m) < settings.arrival_radius_m:
            self._station_m, self._route = self._waypoints_m.pop(0), None
            self._arrived = not self._waypoints_m

        holding = climbing or not self._waypoints_m
        goal_m = self._station_m if holding else self._waypoints_m[0]
        route = self._route
        if route is None or not route.detour or estimate.time_s - self._route_s >= ROUTE_PERIOD_S - 1e-6:
            route = self._route = self._router.route(estimate.time_s, position_m, goal_m, self.zones)
            self._route_s = estimate.time_s
            self._near_zone = any(
                abs(zone.centres_m.mean() - position_m) < 2.5 * zone.ranges_m.mean() for zone in self.zones
            )
        speed_mps = approach_speed_mps(
            route.distance_m, self._speed_limit_mps(estimate), settings.max_acceleration_mps2
        )
        wanted_mps2 = self._track(estimate, route.heading * speed_mps)
        if route.goal_blocked:
            return Mode.WAIT, "the goal lies inside a zone; waiting outside it", wanted_mps2
        if holding:
            if self._arrived and not climbing:
                return Mode.ARRIVED, "holding at the goal", wanted_mps2
            return Mode.WAIT, "climbing" if climbing else "no goal; holding", wanted_mps2
        return Mode.MISSION, "going round a zone" if route.detour else "flying to the goal", wanted_mps2

    def _speed_limit_mps(self, estimate: Estimate) -> float:
        """No faster than can be undone: noticing an attack and turning back must fit in the escape time."""
        settings = self._parameters
        if not settings.adapt_speed:
            return settings.cruise_speed_mps
        undoable_mps = settings.max_acceleration_mps2 * (estimate.escape_time_s - NOTICE_S) / 2
        if estimate.signal_floor_db is not None:
            # With a sensor, a zone announces itself: full speed while it is quiet, and half the usual when it is not.
            raised = float(np.interp(self._excess_db, SLOWING_DB, (0.0, 1.0)))
            careful_mps = undoable_mps if self._near_zone else min(undoable_mps, settings.cruise_speed_mps) / 2
            undoable_mps = settings.cruise_speed_mps + raised * (careful_mps - settings.cruise_speed_mps)
        return min(settings.cruise_speed_mps, undoable_mps if undoable_mps > SLOWEST_MPS else SLOWEST_MPS)

    def _track(self, estimate: Estimate, wanted_mps: complex) -> complex:
        return track_velocity(wanted_mps, estimate.velocity_mps, self._parameters.max_acceleration_mps2)
