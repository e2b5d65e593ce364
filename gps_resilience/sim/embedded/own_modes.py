"""How the simulated PX4 flies by itself: Mission, Hold, Return and Land, on the position that it believes."""

import math
from typing import NamedTuple

from gps_resilience.planar import limit, unit
from gps_resilience.px4 import flight_plan, status
from gps_resilience.px4.flight_plan import Stop
from gps_resilience.records import STEP_S
from gps_resilience.sim.embedded.sequencer import Sequencer

CRUISE_MPS, LANDING_MPS, ACCEPTANCE_M, HEIGHT_ACCEPTANCE_M = 5.0, 1.0, 2.0, 1.0
POSITION_GAIN_PER_S, VELOCITY_GAIN_PER_S, INTEGRAL_GAIN_PER_S2 = 0.6, 1.8, 0.5
MOST_THRUST_MPS2 = 7.0
COMMANDS = {status.RETURN: flight_plan.RETURN_HOME, status.LAND: flight_plan.LAND}


class Belief(NamedTuple):
    position_m: complex
    velocity_mps: complex
    height_m: float
    grounded: bool


class OwnModes:
    def __init__(self, mission: Sequencer, home_m: complex) -> None:
        self.mission, self._home_m = mission, home_m
        self.target: Stop | None = None
        self._hold: Stop | None = None
        self._integral_mps2 = 0j

    def rest(self) -> None:
        self.target = self._hold = None

    def fly(self, mode: int, now: Belief) -> tuple[complex, float]:
        """The thrust and the rate of climb."""
        planned = self.mission.stop() if mode == status.MISSION else None
        command = COMMANDS.get(mode, flight_plan.WAYPOINT)
        if planned is None and (self._hold is None or self._hold.command != command):
            self._hold = Stop(-1, command, self._home_m if mode == status.RETURN else now.position_m, now.height_m)
        stop, self._hold = planned or self._hold, None if planned else self._hold
        assert stop
        gap_m = 0.0 if math.isnan(stop.height_m) else stop.height_m - now.height_m
        climbing = gap_m > HEIGHT_ACCEPTANCE_M and (stop.command == flight_plan.TAKEOFF or now.height_m < 2.0)
        left_m = 0j if climbing else stop.position_m - now.position_m
        there, climb_mps = abs(left_m) < ACCEPTANCE_M, gap_m
        if lands := stop.command in (flight_plan.RETURN_HOME, flight_plan.LAND):
            climb_mps = -LANDING_MPS if there or mode == status.LAND else 0.0
            stop = stop._replace(command=flight_plan.LAND if there else flight_plan.WAYPOINT)
        if planned and (now.grounded if lands else there and abs(gap_m) < HEIGHT_ACCEPTANCE_M):
            self.mission.stay(STEP_S)
        self.target, speed_mps = stop, stop.speed_mps or CRUISE_MPS
        error_mps = unit(left_m) * min(speed_mps, POSITION_GAIN_PER_S * abs(left_m)) - now.velocity_mps
        self._integral_mps2 = limit(self._integral_mps2 + INTEGRAL_GAIN_PER_S2 * limit(error_mps, 2.0) * STEP_S, 5.0)
        return limit(limit(VELOCITY_GAIN_PER_S * error_mps, 3.0) + self._integral_mps2, MOST_THRUST_MPS2), climb_mps
