"""How the simulated PX4 flies by itself: Mission, Hold, Return and Land, on the position that it believes."""

import math

from gps_resilience.planar import limit, unit
from gps_resilience.px4 import flight_plan, status
from gps_resilience.px4.flight_plan import Stop
from gps_resilience.records import STEP_S

CRUISE_MPS, LANDING_MPS, ACCEPTANCE_M = 5.0, 1.0, 2.0
POSITION_GAIN_PER_S, VELOCITY_GAIN_PER_S, INTEGRAL_GAIN_PER_S2 = 0.6, 1.8, 0.5
MOST_THRUST_MPS2 = 7.0


class OwnModes:
    def __init__(self, stops: list[Stop], speed_mps: float) -> None:
        self._stops, self._speed_mps = stops, speed_mps or CRUISE_MPS
        self.item = 0
        self.target: Stop | None = None
        self._hold: Stop | None = None
        self._integral_mps2 = 0j

    @property
    def finished(self) -> bool:
        return bool(self._stops) and self.item > self._stops[-1].number

    def rest(self) -> None:
        self.target = self._hold = None

    def fly(self, mode: int, position_m: complex, velocity_mps: complex, height_m: float) -> tuple[complex, float]:
        """The thrust and the rate of climb."""
        stop = (
            next((stop for stop in self._stops if stop.number >= self.item), None) if mode == status.MISSION else None
        )
        if stop is None:
            command = {status.RETURN: flight_plan.RETURN_HOME, status.LAND: flight_plan.LAND}.get(
                mode, flight_plan.WAYPOINT
            )
            if self._hold is None or self._hold.command != command:
                self._hold = Stop(-1, command, 0j if mode == status.RETURN else position_m, height_m)
        else:
            self.item, self._hold = stop.number, None
        stop = stop or self._hold
        assert stop
        gap_m = 0.0 if math.isnan(stop.height_m) else stop.height_m - height_m
        climbing = stop.command == flight_plan.TAKEOFF and gap_m > 1.0
        left_m = (0j if climbing else stop.position_m) - position_m
        there, climb_mps = abs(left_m) < ACCEPTANCE_M, gap_m
        if stop.command in (flight_plan.RETURN_HOME, flight_plan.LAND):
            climb_mps = -LANDING_MPS if there or mode == status.LAND else 0.0
            stop = stop._replace(command=flight_plan.LAND if there else flight_plan.WAYPOINT)
        elif there and abs(gap_m) < 1.0 and stop.number >= 0:
            self.item += 1
        self.target = stop
        error_mps = unit(left_m) * min(self._speed_mps, POSITION_GAIN_PER_S * abs(left_m)) - velocity_mps
        self._integral_mps2 = limit(self._integral_mps2 + INTEGRAL_GAIN_PER_S2 * limit(error_mps, 2.0) * STEP_S, 5.0)
        return limit(limit(VELOCITY_GAIN_PER_S * error_mps, 3.0) + self._integral_mps2, MOST_THRUST_MPS2), climb_mps
