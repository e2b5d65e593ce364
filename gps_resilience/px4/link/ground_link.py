"""The mode switch's use of MAVLink: the plan and several sensors come in, and status texts go out."""

import math
from functools import partial
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.itinerary import CRUISE, FENCE_RADIUS, RETURN_HEIGHT
from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.authority.supervisor import Decision, Supervisor
from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.gps_switch import PARAMETER, ParameterSwitch
from gps_resilience.px4.link.mavlink import GIMBAL_STATUS, Link, ParameterLink
from gps_resilience.px4.link.plan_reader import PlanReader
from gps_resilience.px4.link.status_text import StatusText
from gps_resilience.px4.sensors import flow
from gps_resilience.px4.sensors.gimbal import gimbal_sample
from gps_resilience.px4.sensors.satellites import sky_of
from gps_resilience.records import BaroSample, Estimate, FlowSample, GimbalSample, Sky

PARAMETERS = (CRUISE, RETURN_HEIGHT, FENCE_RADIUS, AUX_CONTROL)
REQUEST_PERIODS_S = 1.0, 10.0  # before PX4 has answered, and after: a reboot resets its stream rates
FLOW_PERIOD_US = 33_333  # a link in Normal mode has no flow, and one in Onboard mode only 10 Hz
MOST_FLOWS = 20
FLOW_AGE_S = 0.04  # the mean age of the flow samples between two estimates


class GroundLink:
    def __init__(self, parameters: Parameters, link: Link) -> None:
        self._parameters, self._link = parameters, link
        self.parameters, self._status_text = ParameterLink(self._link), StatusText(self._link)
        self._reader = PlanReader(self._link) if parameters.control else None
        self._asked_s = -math.inf
        self._flows: list[FlowSample] = []
        self._flow_s = math.nan
        self._link.listen("OPTICAL_FLOW_RAD", self._on_flow)
        self._unread: dict[str, Any] = {}  # the newest message of each type
        for name in ("ALTITUDE", "SYS_STATUS", "GPS_STATUS", *([GIMBAL_STATUS] if parameters.camera_gimbal else [])):
            self._link.listen(name, partial(self._unread.__setitem__, name))

    def _on_flow(self, message: Any) -> None:
        if sample := flow.of_message(message):
            self._flows = [*self._flows[-MOST_FLOWS:], sample]

    def take_samples(self, now_s: float, estimate: Estimate | None) -> list[Any]:
        """The new readings of the sensors that DDS does not carry. Flow and gimbal take the time of the estimate."""
        samples: list[BaroSample | FlowSample | Sky | GimbalSample | None] = []
        if altitude := self._unread.pop("ALTITUDE", None):
            samples.append(BaroSample(now_s, altitude.altitude_monotonic))
        if estimate is None or estimate.time_s != self._flow_s:
            if estimate and self._flows:
                samples.append(flow.mean_of(self._flows, estimate.time_s - FLOW_AGE_S))
            self._flows, self._flow_s = [], estimate.time_s if estimate else math.nan
        if satellites := self._unread.pop("GPS_STATUS", None):
            samples.append(sky_of(satellites))
        if (gimbal := self._unread.pop(GIMBAL_STATUS, None)) and estimate:
            samples.append(gimbal_sample(estimate.time_s, gimbal))
        return [sample for sample in samples if sample]

    @property
    def has_plan(self) -> bool:
        return self._reader is not None and self._reader.is_current

    @property
    def mission_start(self) -> MapOrigin | None:
        items = (item for item in (self._reader.plan.mission if self._reader else ()) if item.has_place)
        return next((MapOrigin(item.latitude_deg, item.longitude_deg) for item in items), None)

    @property
    def is_reading(self) -> bool:
        """True during a download of the plan, when `poll` should be called often."""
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
        battery = self._unread.pop("SYS_STATUS", None)
        if battery and battery.battery_remaining >= 0 and supervisor.now.phase is Phase.AIRBORNE:
            supervisor.session.endurance.add(now_s, battery.battery_remaining / 100)
        for severity, text in decision.status_texts:
            self._status_text.say(severity, text)
        if supervisor.now.phase in (Phase.UNKNOWN, Phase.PARKED) and supervisor.session.armed_us is None:
            name = "GPS guard" if self._parameters.control else "GPS monitor"
            self._status_text.report_readiness(now_s, self._what_is_missing(supervisor, estimate, decision), name)
        self._status_text.report_fix_doubt(decision.fix_doubt or decision.pad_doubt)
        modes = supervisor.session.modes
        self._status_text.update(now_s, estimate, decision.mode, modes.zones, modes.is_over_home)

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
        if self._link.system_id and abs(now_s - self._asked_s) > REQUEST_PERIODS_S[AUX_CONTROL in values]:
            self._asked_s, link, dialect = now_s, self._link, self._link.dialect
            for name in PARAMETERS:
                self.parameters.request(name)
            link.send_command(
                dialect.MAV_CMD_SET_MESSAGE_INTERVAL, dialect.MAVLINK_MSG_ID_OPTICAL_FLOW_RAD, FLOW_PERIOD_US
            )
