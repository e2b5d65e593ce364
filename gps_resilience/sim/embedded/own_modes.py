"""How the simulated PX4 flies by itself: Mission, Hold, Return and Land, on the position that it believes."""

import math
from typing import NamedTuple

from gps_resilience.geometry.planar import limit, unit
from gps_resilience.px4 import flight_plan, status
from gps_resilience.px4.flight_plan import Stop
from gps_resilience.records import STEP_S
from gps_resilience.sim.embedded.sequencer import Sequencer

CRUISE_MPS, LANDING_MPS, ACCEPTANCE_M, HEIGHT_ACCEPTANCE_M = 5.0, 1.0, 2.0, 1.0
POSITION_GAIN_PER_S, VELOCITY_GAIN_PER_S, INTEGRAL_GAIN_PER_S2 = 0.6, 1.8, 0.5
MOST_THRUST_MPS2 = 7.0
NEAR_HOME_M = 10.0  # RTL_MIN_DIST: from this near, a Return does not climb


class Belief(NamedTuple):
    position_m: complex
    velocity_mps: complex
    height_m: float
    landed: bool


class OwnModes:
    def __init__(self, mission: Sequencer, safe_points_m: list[complex], return_height_m: float) -> None:
        """A Return goes to the nearest of `safe_points_m`."""
        self.mission, self.safe_points_m, self._return_height_m = mission, safe_points_m, return_height_m
        self.target: Stop | None = None
        self._task: tuple[int, int] | None = None  # the mode and the item that `target` is for
        self.is_landing, self._integral_mps2 = False, 0j

    def rest(self) -> None:
        self.target = self._task = None

    def go_to(self, place_m: complex, height_m: float) -> None:
        self.target, self._task = Stop(-1, flight_plan.WAYPOINT, place_m, height_m), (status.HOLD, -1)
        self.is_landing = False

    def fly(self, mode: int, now: Belief) -> tuple[complex, float]:
        """The thrust and the rate of climb."""
        planned = self.mission.stop() if mode == status.MISSION else None
        if (task := (mode, planned.number if planned else -1)) != self._task or self.target is None:
            self._task, self.is_landing, self.target = task, mode == status.LAND, self._target_of(mode, planned, now)
        stop = self.target
        gap_m = 0.0 if math.isnan(stop.height_m) else stop.height_m - now.height_m
        first = stop.command in (flight_plan.TAKEOFF, flight_plan.RETURN_HOME) or now.height_m < 2.0
        climbing = gap_m > HEIGHT_ACCEPTANCE_M and first and not self.is_landing
        left_m = 0j if climbing else stop.position_m - now.position_m
        there, climb_mps = abs(left_m) < ACCEPTANCE_M and not climbing, gap_m
        if lands := stop.command in (flight_plan.RETURN_HOME, flight_plan.LAND):
            self.is_landing |= there
            climb_mps = -LANDING_MPS if self.is_landing else gap_m
        if planned and (now.landed and self.is_landing if lands else there and abs(gap_m) < HEIGHT_ACCEPTANCE_M):
            self.mission.stay(STEP_S)
        speed_mps = stop.speed_mps or CRUISE_MPS
        error_mps = unit(left_m) * min(speed_mps, POSITION_GAIN_PER_S * abs(left_m)) - now.velocity_mps
        self._integral_mps2 = limit(self._integral_mps2 + INTEGRAL_GAIN_PER_S2 * limit(error_mps, 2.0) * STEP_S, 5.0)
        return limit(limit(VELOCITY_GAIN_PER_S * error_mps, 3.0) + self._integral_mps2, MOST_THRUST_MPS2), climb_mps

    def _target_of(self, mode: int, planned: Stop | None, now: Belief) -> Stop:
        if mode == status.RETURN or (planned and planned.command == flight_plan.RETURN_HOME):
            place_m = min(self.safe_points_m, key=lambda place_m: abs(place_m - now.position_m))
            lowest_m = self._return_height_m * (abs(place_m - now.position_m) > NEAR_HOME_M)
            return Stop(-1, flight_plan.RETURN_HOME, place_m, max(now.height_m, lowest_m))
        if planned:
            return planned._replace(height_m=math.nan) if planned.command == flight_plan.LAND else planned
        return Stop(-1, flight_plan.LAND if mode == status.LAND else flight_plan.WAYPOINT, now.position_m, now.height_m)
