"""The mode switch's business over MAVLink: the plan and the barometer come in, and warnings go out."""

import math

from gps_resilience.px4.herald import Herald
from gps_resilience.px4.itinerary import CRUISE, FENCE_RADIUS, RETURN_HEIGHT
from gps_resilience.px4.mavlink import Link, ParameterLink
from gps_resilience.px4.plan_reader import PlanReader
from gps_resilience.px4.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.supervisor import Decision, Supervisor
from gps_resilience.records import Estimate

PARAMETERS = (CRUISE, RETURN_HEIGHT, FENCE_RADIUS, AUX_CONTROL)
ASKING_PERIOD_S, MOST_ASKS = 2.0, 5  # a board may lack one


class GroundLink:
    def __init__(self, url: str, reads_plan: bool) -> None:
        self._link = Link(url)
        self.parameters, self._herald = ParameterLink(self._link), Herald(self._link)
        self._reader = PlanReader(self._link) if reads_plan else None
        self._asked_s, self._asks = -math.inf, 0
        self._baro_m: float | None = None
        self._link.listen("ALTITUDE", lambda message: setattr(self, "_baro_m", message.altitude_monotonic))

    def take_baro_m(self) -> float | None:
        """The barometer's height, if a new one has come. DDS does not carry it."""
        height_m, self._baro_m = self._baro_m, None
        return height_m

    @property
    def has_plan(self) -> bool:
        return self._reader is not None and self._reader.is_current

    @property
    def is_reading(self) -> bool:
        """PX4 sends an item only when it has been asked for it, so `poll` should then be called often."""
        return self._reader is not None and self._reader.is_reading

    def poll(self) -> None:
        self._link.poll()

    def update(self, now_s: float, supervisor: Supervisor, estimate: Estimate | None, decision: Decision) -> None:
        if status := supervisor.offboard.status:
            self._link.system_id = status.system_id
        if self._reader:
            self._read_plan(now_s, self._reader, supervisor)
        else:
            self._link.poll()
        for severity, text in decision.news:
            self._herald.say(severity, text)
        self._herald.update(now_s, estimate, decision.mode, supervisor.modes.zones)

    def _read_plan(self, now_s: float, reader: PlanReader, supervisor: Supervisor) -> None:
        reader.update(now_s)
        values = self.parameters.values
        if supervisor.itinerary:
            supervisor.itinerary.settings = values
            supervisor.itinerary.set_plan(reader.plan, reader.current if reader.is_current else None)
        supervisor.protection.takes_position = bool(int(values.get(AUX_CONTROL, 0)) & AUX_POSITION_BIT)
        if reader.is_current and now_s - self._asked_s > ASKING_PERIOD_S and self._asks < MOST_ASKS:
            self._asked_s, self._asks = now_s, self._asks + bool(values)
            for name in PARAMETERS:
                if name not in values:
                    self.parameters.request(name)
