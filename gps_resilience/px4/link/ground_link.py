"""The mode switch's business over MAVLink: the plan and several sensors come in, and warnings go out."""

import math
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.itinerary import CRUISE, FENCE_RADIUS, RETURN_HEIGHT
from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.gps_switch import PARAMETER, ParameterSwitch
from gps_resilience.px4.link.herald import Herald
from gps_resilience.px4.link.mavlink import Link, ParameterLink
from gps_resilience.px4.link.plan_reader import PlanReader
from gps_resilience.px4.sensors import flow
from gps_resilience.px4.sensors.gimbal import gimbal_sample
from gps_resilience.px4.sensors.satellites import sky_of
from gps_resilience.records import Estimate, FlowSample, GimbalSample, Sky

PARAMETERS = (CRUISE, RETURN_HEIGHT, FENCE_RADIUS, AUX_CONTROL)
ASKING_PERIODS_S = 1.0, 10.0  # until PX4 has answered, and from then on: a reboot makes it forget the rate of flow
FLOW_PERIOD_US = 33_333  # a link in Normal mode has no flow, and one in Onboard mode only 10 Hz
MOST_FLOWS = 20
FLOW_AGE_S = 0.04  # of the samples that come between two estimates, at the second


class GroundLink:
    def __init__(self, parameters: Parameters, link: Link) -> None:
        self._parameters, self._link = parameters, link
        self.parameters, self._herald = ParameterLink(self._link), Herald(self._link)
        self._reader = PlanReader(self._link) if parameters.control else None
        self._asked_s = -math.inf
        self._baro_m: float | None = None
        self._link.listen("ALTITUDE", lambda message: setattr(self, "_baro_m", message.altitude_monotonic))
        self._battery_percent = -1  # unknown, or not new
        self._link.listen("SYS_STATUS", lambda message: setattr(self, "_battery_percent", message.battery_remaining))
        self._flows: list[FlowSample] = []
        self._link.listen("OPTICAL_FLOW_RAD", self._on_flow)
        self._sky: Sky | None = None
        self._link.listen("GPS_STATUS", lambda message: setattr(self, "_sky", sky_of(message)))
        self._gimbal: Any = None
        if parameters.camera_gimbal:
            self._link.listen("GIMBAL_DEVICE_ATTITUDE_STATUS", lambda message: setattr(self, "_gimbal", message))

    def _on_flow(self, message: Any) -> None:
        if sample := flow.of_message(message):
            self._flows = [*self._flows[-MOST_FLOWS:], sample]

    def take_flow(self, estimate: Estimate | None) -> FlowSample | None:
        flows, self._flows = self._flows, []
        return flow.mean_of(flows, estimate.time_s - FLOW_AGE_S) if flows and estimate else None

    def take_sky(self) -> Sky | None:
        sky, self._sky = self._sky, None
        return sky

    def take_gimbal(self, estimate: Estimate | None) -> GimbalSample | None:
        message, self._gimbal = self._gimbal, None
        return gimbal_sample(estimate.time_s, message) if message and estimate else None

    def take_baro_m(self) -> float | None:
        """The barometer's height, if a new one has come. DDS does not carry it."""
        height_m, self._baro_m = self._baro_m, None
        return height_m

    @property
    def has_plan(self) -> bool:
        return self._reader is not None and self._reader.is_current

    @property
    def mission_start(self) -> MapOrigin | None:
        items = (item for item in (self._reader.plan.mission if self._reader else ()) if item.has_place)
        return next((MapOrigin(item.latitude_deg, item.longitude_deg) for item in items), None)

    @property
    def is_reading(self) -> bool:
        """PX4 sends an item only when it has been asked for it, so `poll` should then be called often."""
        return self._reader is not None and self._reader.is_reading

    def poll(self) -> None:
        self._link.poll()

    def update(self, now_s: float, supervisor: Supervisor, estimate: Estimate | None, decision: Decision) -> None:
        if status := supervisor.now.status:
            self._link.system_id = status.system_id
        elif len(self._link.autopilots) == 1:  # so that the pilot can be told that DDS is missing
            self._link.system_id = min(self._link.autopilots)
        if self._reader:
            self._read_plan(now_s, self._reader, supervisor)
        else:
            self._link.poll()
        percent, self._battery_percent = self._battery_percent, -1
        if percent >= 0 and supervisor.now.phase is Phase.AIRBORNE:
            supervisor.session.endurance.add(now_s, percent / 100)
        for severity, text in decision.news:
            self._herald.say(severity, text)
        if supervisor.now.phase in (Phase.UNKNOWN, Phase.PARKED) and supervisor.session.armed_us is None:
            name = "GPS guard" if self._parameters.control else "GPS monitor"
            self._herald.tell_of_readiness(now_s, self._what_is_missing(supervisor, estimate, decision), name)
        self._herald.tell_of_fix_doubt(decision.fix_doubt or decision.pad_doubt)
        modes = supervisor.session.modes
        self._herald.update(now_s, estimate, decision.mode, modes.zones, modes.is_over_home)

    def _what_is_missing(self, supervisor: Supervisor, estimate: Estimate | None, decision: Decision) -> str:
        settings, switch = self._parameters, supervisor.protection.switch
        on_pad = estimate is not None and estimate.on_pad and settings.protects_ekf2
        needs = (
            (supervisor.now.status, "no DDS link to PX4"),
            (on_pad or not (isinstance(switch, ParameterSwitch) and switch.reads_on is False), f"{PARAMETER} is off"),
            (not decision.pad_doubt, decision.pad_doubt),
            (estimate, "no GPS fix or IMU yet"),
            (not decision.fault, decision.fault),
            (on_pad or (estimate and not (estimate.alarm or decision.fix_doubt)), "GPS is distrusted"),
            (self.has_plan or not settings.guard, "mission not read"),
            (supervisor.protection.takes_position or not settings.protects_ekf2, f"{AUX_CONTROL} is off"),
        )
        return next((text for met, text in needs if not met), "")

    def _read_plan(self, now_s: float, reader: PlanReader, supervisor: Supervisor) -> None:
        reader.update(now_s)
        values = self.parameters.values
        if supervisor.itinerary:
            supervisor.itinerary.settings = values
            supervisor.itinerary.set_plan(reader.plan, reader.current if reader.is_current else None)
        supervisor.protection.takes_position = bool(int(values.get(AUX_CONTROL, 0)) & AUX_POSITION_BIT)
        if self._link.system_id and abs(now_s - self._asked_s) > ASKING_PERIODS_S[AUX_CONTROL in values]:
            self._asked_s, link, dialect = now_s, self._link, self._link.dialect
            for name in PARAMETERS:
                self.parameters.request(name)
            link.send_command(
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL, dialect.MAVLINK_MSG_ID_OPTICAL_FLOW_RAD, FLOW_PERIOD_US
            )
