"""The part of PX4's mission that the guard flies: its stops, heights and camera, and where PX4 resumes."""

import math
from typing import NamedTuple

from gps_resilience.control.course import Course, Ending, Waypoint
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.response import Response
from gps_resilience.persistence import Persistence
from gps_resilience.px4 import flight_plan
from gps_resilience.px4.authority.altitude import Altitude
from gps_resilience.px4.authority.camera_trigger import CameraTrigger
from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.authority.itinerary import RETURN_HEIGHT, Itinerary
from gps_resilience.px4.flight_plan import Stop
from gps_resilience.px4.link.status_text import WARNING
from gps_resilience.px4.status import HOLD, LAND, MISSION
from gps_resilience.records import Estimate

ENDINGS = (flight_plan.RETURN_HOME, flight_plan.LAND)
OVER_HOME_M = 15.0  # this near home, the vehicle does not climb to the return height


class Resumption(NamedTuple):
    item: int = -1  # -1: wherever PX4 was
    turns_back: bool = False  # with its camera running, PX4 goes back a waypoint unless it is told a second time


class Takeover:
    def __init__(
        self,
        itinerary: Itinerary,
        modes: ModeLogic,
        altitude: Altitude,
        commands: CommandQueue,
        px4_mode: int,
        position_m: complex,
        landing: bool = False,
        ordered: bool = False,
    ) -> None:
        """`ordered`: the operator chose this mode in the alarm."""
        self._itinerary, self._modes, self._altitude = itinerary, modes, altitude
        self._px4_mode, self._ordered, self._trigger = px4_mode, ordered, CameraTrigger(commands)
        self.is_landing = px4_mode == LAND or landing
        self._waiting = Persistence()
        self._read_stops(position_m)

    def _read_stops(self, position_m: complex) -> None:
        itinerary, mission = self._itinerary, self._modes.mission
        self._mission_items, self._first = itinerary.plan.mission, itinerary.current
        self._has_home = mission.trail.home_m is not None
        self._stops = itinerary.stops(self._px4_mode, position_m, mission.trail.home_m)
        # PX4's Hold target has EKF2's false height, which must not be climbed to.
        if (target := itinerary.target) and self._stops == [target] and self._altitude.is_falsely_at(target.height_m):
            self._stops = [target._replace(height_m=math.nan)]
        self._jump = itinerary.jump if self._px4_mode == MISSION else None
        self._passed = self._skipped = 0
        # Only PX4 knows what follows the last stop.
        is_unknown = itinerary.current is None if self._px4_mode == MISSION else not self._has_home
        self._is_partial = self._px4_mode != HOLD and (is_unknown or self._jump is not None)
        lands = bool(self._stops) and self._stops[-1].command in ENDINGS
        ending = Ending.OPEN if self._jump is not None else Ending.LAND if lands else Ending.HOLD
        last = self._stops[-1] if ending is Ending.LAND else None
        waypoints = [_waypoint(stop, is_last=stop is last) for stop in self._stops]
        ending = Ending.LANDING if self.is_landing else ending
        mission.set_course(Course(waypoints, self._px4_mode != HOLD, ending, self._ordered))

    @property
    def _stop(self) -> Stop | None:
        return self._stops[self._passed] if self._passed < len(self._stops) else None

    @property
    def is_in_place(self) -> bool:
        """False until the vehicle is back at the Hold point, since PX4 holds wherever it gets the vehicle back."""
        return self._px4_mode != HOLD or self._stop is None

    @property
    def resumption(self) -> Resumption:
        stop = self._stop or (self._stops[-1] if self._stops else None)
        if self._px4_mode != MISSION or self._itinerary.current is None or self._first is None:
            return Resumption()
        if self._stop is None and self._jump is not None:
            return Resumption(self._jump)
        return Resumption(stop.number, stop.camera is not None and not self._passed) if stop else Resumption()

    def follow(self, estimate: Estimate) -> list[tuple[int, str]]:
        """Call this after each step of the controller. Returns what the pilot should hear."""
        itinerary, mission = self._itinerary, self._modes.mission
        changed = itinerary.plan.mission is not self._mission_items or itinerary.current != self._first
        # The operator may have sent another mission or chosen another item. After a restart, the plan comes late.
        changed &= self._px4_mode == MISSION and itinerary.current is not None
        if (changed or (mission.trail.home_m is not None and not self._has_home)) and not mission.given_up:
            self._read_stops(estimate.position_m)
        skipped = self._stops[mission.passed - (mission.skipped - self._skipped) : mission.passed]
        self._passed, self._skipped = mission.passed, mission.skipped
        self._limit_wait(estimate)
        on_course = self._modes.response is Response.MISSION and not mission.given_up
        self._trigger.run(self._stop.camera if self._stop and on_course else None)
        self._keep_height(estimate.position_m)
        return [(WARNING, f"Skipping {_names(skipped)}: in the zone")] if skipped else []

    def _limit_wait(self, estimate: Estimate) -> None:
        """Gives up waiting for GPS at an item that only PX4 can go on from. With a sensor, nothing else would."""
        mission = self._modes.mission
        waits = self._is_partial and self._stop is None and estimate.alarm is not None and not self.is_landing
        if self._waiting.held_s(estimate.time_s, waits) > flight_plan.ACTION_S:
            mission.given_up = mission.given_up or "the rest of the mission is not known"

    def _keep_height(self, position_m: complex) -> None:
        altitude, stop, response = self._altitude, self._stop, self._modes.response
        turned_back = response is Response.RETURN or bool(self._modes.mission.given_up)
        if response in (Response.ESCAPE, Response.LAND):
            return
        if turned_back or (stop and stop.command == flight_plan.RETURN_HOME):
            home_m = self._modes.mission.trail.home_m if turned_back or stop is None else stop.position_m
            if home_m is not None and abs(home_m - position_m) > OVER_HOME_M:
                altitude.rise_for_return(self._itinerary.settings.get(RETURN_HEIGHT, 0.0))
        elif stop and stop.command != flight_plan.LAND:
            altitude.rise_to(stop.height_m, before_moving=stop.command == flight_plan.TAKEOFF)


def _waypoint(stop: Stop, is_last: bool) -> Waypoint:
    """At a landing in mid-mission the vehicle waits, since only PX4 can land and take off again."""
    stay_s = max(stop.stay_s, flight_plan.ACTION_S * (stop.command == flight_plan.LAND))
    line_from_m = stop.from_m if stop.camera else None
    return Waypoint(stop.position_m, 0.0 if is_last else stay_s, stop.speed_mps or math.inf, line_from_m)


def _names(stops: list[Stop]) -> str:
    """Ground stations count from 1."""
    first, last = stops[0].number + 1, stops[-1].number + 1
    return "the next item" if not first else f"item {first}" if first == last else f"items {first} to {last}"
