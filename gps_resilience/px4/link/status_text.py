"""The status texts that the pilot sees and hears in the ground station."""

import math

from gps_resilience.geometry.planar import compass_point
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.records import (
    PAD_M,
    Estimate,
    Integrity,
    Interference,
    LandedState,
    Mode,
    Sensor,
    SensorState,
    Zone,
)

# QGroundControl speaks all three, and opens a window for the first.
CRITICAL, WARNING, NOTICE = 2, 4, 5
LONGEST = 50
PERIOD_S, MOST_WAITING = 1.0, 4
REPEAT_S = 20.0  # nothing is acknowledged, so a standing alarm is said again
ONBOARD_CONTROLLER, NO_AUTOPILOT, ACTIVE = 18, 8, 4
LOUDER_DB = 12.0
MODES = {
    Mode.ESCAPE: (WARNING, "Escaping from bad GPS"),
    Mode.HOLD: (WARNING, "Holding without GPS"),
    Mode.RETURN: (CRITICAL, "Flying home"),
    Mode.DESCEND: (CRITICAL, "Landing here"),
}
AT_HOME = {Mode.RETURN: (WARNING, "Waiting over home"), Mode.DESCEND: (CRITICAL, "Landing at home")}
READY_S, STARTING_S = 2.0, 20.0  # how long it must have been ready, or not ready, before that is said
SENSORS = {
    SensorState.SILENT: "is lost",
    SensorState.DISAGREES: "disagrees, and is not used",
    SensorState.GOOD: "works again",
}


class StatusText:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._waiting: list[tuple[int, str]] = []
        self._said_s: dict[str, float] = {}
        self._sent_s = self._heartbeat_s = self._now_s = self._pad_s = -math.inf
        self._gps: tuple[int, str] | None = None
        self._doing: tuple[int, str] | None = None
        self._readiness: tuple[str, bool] | None = None  # what was told, and whether a ground station was there
        self._missing, self._missing_s = "", math.inf
        self._told_of_s, self._doubted_s = -math.inf, math.inf
        self._sensors: dict[Sensor, SensorState] = {}
        self._advised: dict[Sensor, str] = {}
        self._was_aided = False
        self._interference: Interference | None = None

    def say(self, severity: int, text: str) -> None:
        if (entry := (severity, text[:LONGEST])) not in self._waiting:
            self._waiting.append(entry)
        if len(self._waiting) > MOST_WAITING:  # the oldest of the least severe goes, so the rest keep their order
            self._waiting.remove(max(self._waiting, key=lambda waiting: waiting[0]))

    def update(
        self, now_s: float, estimate: Estimate | None, mode: Mode, zones: tuple[Zone, ...], at_home: bool = False
    ) -> None:
        self._now_s = now_s
        if estimate:
            self._report_gps(estimate)
            self._report_interference(estimate)
            self._report_sensors(estimate)
            self._report_transmitter(estimate, zones)
        news = (AT_HOME if at_home else {}).get(mode) or MODES.get(mode)
        if news and news != self._doing:
            self.say(*news)
        self._doing = news
        if not self._link.system_id:
            return
        if abs(now_s - self._heartbeat_s) >= PERIOD_S:  # PX4 sends and forwards only on links that it has heard from
            self._heartbeat_s = now_s
            self._link.mav.heartbeat_send(ONBOARD_CONTROLLER, NO_AUTOPILOT, 0, 0, ACTIVE)
        if self._waiting and abs(now_s - self._sent_s) >= PERIOD_S:
            severity, text = self._waiting.pop(0)
            self._sent_s = self._said_s[text] = now_s
            self._said_s = {text: said_s for text, said_s in self._said_s.items() if now_s - said_s < REPEAT_S}
            self._link.mav.statustext_send(severity, text.encode("ascii", "replace"))

    def report_readiness(self, now_s: float, missing: str, name: str) -> None:
        """Call this before take-off. It is said once, and again for a ground station that connects later."""
        if missing != self._missing or self._missing_s == math.inf:
            self._missing, self._missing_s = missing, now_s
        state = missing, self._link.has_ground_station
        if now_s - self._missing_s >= (STARTING_S if missing else READY_S) and state != self._readiness:
            self._readiness = state
            self.say(*((WARNING, f"{name} not ready: {missing}") if missing else (NOTICE, f"{name} ready")))

    def report_fix_doubt(self, doubt: str) -> None:
        """Repeats the warning for as long as it applies."""
        if doubt and abs(self._now_s - self._doubted_s) >= REPEAT_S / 2:
            self._doubted_s = self._now_s
            self.say(CRITICAL, f"Do not take off: {doubt}")

    def _report_gps(self, estimate: Estimate) -> None:
        news = None
        if (
            estimate.alarm
            and estimate.on_pad
            and estimate.landed_state is not LandedState.FLYING
            and abs(estimate.attack_m) > PAD_M
        ):
            self._report_pad(abs(estimate.attack_m))
        if estimate.alarm:
            news = CRITICAL, f"GPS distrusted: {estimate.alarm.reason.value.replace('gps_lost', 'no fix')}"
        elif estimate.integrity is Integrity.DEGRADED:
            news = WARNING, "GPS degraded, but still used"
        was_alarm = self._gps is not None and self._gps[0] == CRITICAL
        if was_alarm and not estimate.alarm:
            self.say(NOTICE, "GPS trusted again")
        if news:
            is_stale = self._now_s - self._said_s.get(news[1], -math.inf) >= REPEAT_S
            if (news != self._gps or is_stale) if estimate.alarm else (news != self._gps and is_stale):
                self.say(*news)
        self._gps = news

    def _report_pad(self, apart_m: float) -> None:
        if abs(self._now_s - self._pad_s) >= REPEAT_S:
            self._pad_s, distance = self._now_s, f"{apart_m:.0f} m" if apart_m < 1000 else f"{apart_m / 1000:.1f} km"
            self.say(CRITICAL, f"GPS is {distance} from the pad, and is not used")

    def _report_sensors(self, estimate: Estimate) -> None:
        """Reports each change of a sensor's state. It is routine for the camera not to recognise the ground."""
        for report in estimate.sensors:
            text = f"{report.sensor.value.capitalize()} sensor {SENSORS.get(report.state)}"
            if report.advice and report.advice != self._advised.get(report.sensor):
                self._advised[report.sensor] = report.advice
                self.say(WARNING, f"{report.sensor.value.capitalize()} seems {report.advice}")
            is_news = self._sensors.setdefault(report.sensor, SensorState.GOOD) is not report.state
            is_routine = report.sensor in (Sensor.RECOGNITION, Sensor.MAP) and report.state is SensorState.SILENT
            if estimate.landed_state is not LandedState.FLYING or report.state not in SENSORS or is_routine:
                continue
            if is_news and self._now_s - self._said_s.get(text, -math.inf) >= REPEAT_S:
                self._sensors[report.sensor] = report.state
                self.say(NOTICE if report.state is SensorState.GOOD else WARNING, text)
        if estimate.alarm and estimate.is_aided and not self._was_aided:
            self.say(WARNING, f"Navigating by {', '.join(estimate.aiding_sensors)}")
        self._was_aided = estimate.alarm is not None and (self._was_aided or estimate.is_aided)

    def _report_interference(self, estimate: Estimate) -> None:
        """Warns again when it has grown, or its direction is known. During an alarm it is not mentioned."""
        if (heard := estimate.interference) is None:
            if self._interference and not estimate.alarm:
                self.say(NOTICE, "Interference has eased")
            self._interference = None
            return
        told = self._interference
        is_news = told is None or heard.raised_db > told.raised_db + LOUDER_DB or (heard.louder and not told.louder)
        if is_news and not estimate.alarm:
            self._interference, way = heard, f", louder to the {compass_point(heard.louder)}" if heard.louder else ""
            self.say(WARNING, f"Interference rising: {heard.raised_db:.0f} dB{way}")

    def _report_transmitter(self, estimate: Estimate, zones: tuple[Zone, ...]) -> None:
        """Reports a located transmitter once, after the alarm, unless the vehicle is inside its 95% region."""
        zone = max(zones, key=lambda zone: zone.entered_s, default=None)
        if zone is None or zone.location_m is None or zone.entered_s <= self._told_of_s or estimate.alarm:
            return
        if abs(away_m := zone.location_m - estimate.position_m) > (zone.radius_m or 0.0):
            self._told_of_s = zone.entered_s
            self.say(
                WARNING, f"Transmitter {abs(away_m):.0f} m {compass_point(away_m)}, give or take {zone.radius_m:.0f}"
            )
