"""The mode switch's business over MAVLink: the plan and the barometer come in, and warnings go out."""

import math

from gps_resilience.px4.herald import Herald
from gps_resilience.px4.mavlink import Link, ParameterLink
from gps_resilience.px4.plan_reader import PlanReader
from gps_resilience.px4.supervisor import Decision, Supervisor
from gps_resilience.records import Estimate

CRUISE_PARAMETER, ASKING_PERIOD_S = "MPC_XY_CRUISE", 2.0


class GroundLink:
    def __init__(self, url: str, reads_plan: bool) -> None:
        self._link = Link(url)
        self.parameters, self._herald = ParameterLink(self._link), Herald(self._link)
        self._reader = PlanReader(self._link) if reads_plan else None
        self._asked_s = -math.inf
        self._baro_m: float | None = None
        self._link.listen("ALTITUDE", lambda message: setattr(self, "_baro_m", message.altitude_monotonic))

    def take_baro_m(self) -> float | None:
        """The barometer's height, if a new one has come. DDS does not carry it."""
        height_m, self._baro_m = self._baro_m, None
        return height_m

    @property
    def has_plan(self) -> bool:
        return self._reader is not None and self._reader.is_current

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
        if supervisor.itinerary:
            supervisor.itinerary.set_plan(reader.plan, reader.current if reader.is_current else None)
        supervisor.cruise_speed_mps = self.parameters.values.get(CRUISE_PARAMETER, 0.0)
        if supervisor.guard and not supervisor.cruise_speed_mps and now_s - self._asked_s > ASKING_PERIOD_S:
            self._asked_s = now_s
            self.parameters.request(CRUISE_PARAMETER)
