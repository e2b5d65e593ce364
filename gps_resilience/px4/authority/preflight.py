"""Warns, once for each mission, if it is too fast to turn back from a zone in time."""

from gps_resilience.control.speed import SLOWEST_MPS, undoable_speed_mps
from gps_resilience.parameters import Parameters
from gps_resilience.persistence import Persistence
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.flight_plan import Item
from gps_resilience.records import Estimate

SETTLING_S = 7.0  # the escape time of the first estimates is too short


class SpeedCheck:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._trusted = parameters, Persistence()
        self._checked: tuple[Item, ...] = ()

    def warning(self, now_s: float, itinerary: Itinerary, estimate: Estimate) -> str:
        """Call this while the vehicle is parked."""
        trusted_s = self._trusted.held_s(now_s, not estimate.alarm)
        mission = itinerary.plan.mission  # not the whole plan, whose home may come later
        if trusted_s <= SETTLING_S or mission is self._checked or not itinerary.top_speed_mps:
            return ""
        self._checked, safe_mps = mission, undoable_speed_mps(estimate, self._parameters)
        if safe_mps < SLOWEST_MPS:
            return f"Little time to escape a zone: {estimate.escape_time_s:.0f} s"
        speed_mps = itinerary.top_speed_mps
        return f"Too fast to escape in time: {speed_mps:.0f} m/s, over {safe_mps:.0f}" * (speed_mps > safe_mps + 0.5)
