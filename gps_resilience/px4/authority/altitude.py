"""The height to hold, in PX4's local frame. It follows EKF2's resets, and during an alarm the barometer."""

import math
import statistics
from collections import deque
from typing import Any, NamedTuple

from gps_resilience.records import STEP_S, Estimate, Sensor, SensorState

CLIMBED_M = 0.6
AIRBORNE_M, OVERSHOOT_M = 0.3, 0.5
WELL_ALOFT_M = 5.0  # above home
HIGH_M, HIGH_RATIO = 10.0, 2.0  # above this, a descent is this much faster
MOVED_M = 3.0  # a home that is this far above or below where the vehicle stood has been moved
SINKING_SHARE = 0.5  # a descent at less than this share of its speed may have met high ground
BARO_TIMEOUT_S, BARO_TIME_S = 1.5, 0.7
BARO_MEMORY_S, BEFORE_ALARM_S = 20.0, 8.0  # a false height is detected within the second of these
BARO_ERROR_M = 1.5  # less than this may be the barometer's own, from airspeed or rotor wash
FORGETTING_MPS = 0.2


def _reset_m(message: Any, counter: int, down_m: float) -> float:
    """Only the last reset's size is given, so after several the jump itself is the better measure."""
    return float(message.delta_z if (message.z_reset_counter - counter) % 256 == 1 else message.z - down_m)


class SmoothHeight:
    """EKF2's height, with its resets taken out."""

    def __init__(self) -> None:
        self._last: tuple[int, float] | None = None
        self._shifted_m = 0.0

    def follow(self, message: Any) -> float:
        last, self._last = self._last, (message.z_reset_counter, message.z)
        if last and last[0] != message.z_reset_counter and math.isfinite(shift_m := _reset_m(message, *last)):
            self._shifted_m += shift_m
        return float(self._shifted_m - message.z)


class HeightDatum(NamedTuple):
    """What a restart in flight needs to know of the height."""

    down_m: float
    reset_counter: int
    home_m: float
    highest_m: float
    true_lead_m: float | None
    error_m: float = 0.0  # it may take over again before the barometer is heard


class Altitude:
    def __init__(self) -> None:
        self.down_m = self.target_m = self.yaw_rad = math.nan
        self.home_m = math.nan  # the ground at take-off, as a down coordinate
        self.highest_m = 0.0  # the greatest height above it so far
        self._raised_m = 0.0  # the height of PX4's home above it
        self._ground_m = math.nan  # during a take-off of ours
        self._low = self._descends = False
        # The second is the last height at which flow worked in this alarm.
        self._ceiling_m, self._flow_m = math.inf, -math.inf
        self._counter: int | None = None
        self._sinking_mps = 0.0
        self._leads_m: deque[tuple[float, float]] = deque()  # times, and the barometer's height less EKF2's
        self._true_lead_m: float | None = None  # that difference before the alarm
        self.error_m = 0.0  # how much lower the vehicle is than EKF2 believes

    def update(self, message: Any) -> None:
        if self._counter not in (None, message.z_reset_counter):
            shift_m = _reset_m(message, self._counter or 0, self.down_m)
            if math.isfinite(shift_m):
                self.target_m += shift_m
                self.home_m += shift_m
                self._ground_m += shift_m
                self._leads_m = deque((time_s, lead_m + shift_m) for time_s, lead_m in self._leads_m)
                self._true_lead_m = None if self._true_lead_m is None else self._true_lead_m + shift_m
        self._counter, self.yaw_rad = message.z_reset_counter, message.heading
        if message.z_valid and math.isfinite(message.z):
            self.down_m, self._sinking_mps = message.z, message.vz
        if self.down_m - self.setpoint_m < CLIMBED_M:
            self._ground_m, self._low = math.nan, False

    def stand(self, message: Any) -> None:
        """Call this while the vehicle is on the ground, before a flight."""
        self.update(message)
        self.home_m, self.highest_m = self.down_m, 0.0

    def count_from(self, down_m: float) -> None:
        """Takes PX4's home, which mission heights count from. After a start in flight it is the ground too."""
        self.home_m = down_m if math.isnan(self.home_m) else self.home_m
        self._raised_m = self.home_m - down_m if abs(self.home_m - down_m) > MOVED_M else 0.0

    @property
    def datum(self) -> HeightDatum | None:
        if self._counter is None or not math.isfinite(self.down_m + self.home_m):
            return None
        return HeightDatum(self.down_m, self._counter, self.home_m, self.highest_m, self._true_lead_m, self.error_m)

    def restore(self, datum: HeightDatum) -> None:
        """A reset of EKF2 since then is taken up with the next message."""
        self.down_m, self._counter, self.home_m, self.highest_m, self._true_lead_m, self.error_m = datum

    def follow_flow(self, estimate: Estimate) -> None:
        """A climb without GPS may leave the flow sensor's range. The vehicle then keeps to the heights flown before."""
        if estimate.alarm is None:
            self._ceiling_m, self._flow_m = math.inf, -math.inf
        elif any(report.sensor is Sensor.FLOW and report.state is SensorState.GOOD for report in estimate.sensors):
            self._flow_m = self.height_m
        elif not estimate.is_aided and self._flow_m > self.highest_m + MOVED_M:
            self._ceiling_m = self.highest_m
        if self.home_m - self._ceiling_m > self.target_m:
            self.target_m = self.home_m - self._ceiling_m

    @property
    def height_m(self) -> float:
        return self.home_m - self.down_m - self.error_m

    def descent_mps(self, slow_mps: float) -> float:
        return descent_at_mps(self.height_m, slow_mps)

    def add_baro(self, now_s: float, height_m: float) -> None:
        leads_m, lead_m = self._leads_m, height_m + self.down_m
        if not math.isfinite(lead_m):
            return
        if leads_m:
            lead_m += (leads_m[-1][1] - lead_m) * math.exp(-abs(now_s - leads_m[-1][0]) / BARO_TIME_S)
        leads_m.append((now_s, lead_m))
        while abs(now_s - leads_m[0][0]) > BARO_MEMORY_S:
            leads_m.popleft()

    def check(self, now_s: float, trusted: bool) -> None:
        """Measures EKF2's height error by the barometer, since false fixes pull it along. Call this each STEP_S."""
        leads_m, self.highest_m = self._leads_m, max(self.highest_m, self.height_m if trusted else 0.0)
        if not leads_m or abs(now_s - leads_m[-1][0]) > BARO_TIMEOUT_S:
            return
        if self._true_lead_m is None and not trusted:
            before_m = [lead_m for time_s, lead_m in leads_m if now_s - time_s > BEFORE_ALARM_S]
            self._true_lead_m = statistics.median(before_m or [leads_m[0][1]])
        if self._true_lead_m is None:
            return
        apart_m = self._true_lead_m - leads_m[-1][1]
        self.error_m = math.copysign(max(abs(apart_m) - BARO_ERROR_M, 0.0), apart_m)
        if trusted:
            forgotten_m = math.copysign(FORGETTING_MPS * STEP_S, apart_m)
            self._true_lead_m = self._true_lead_m - forgotten_m if self.error_m else None

    @property
    def setpoint_m(self) -> float:
        return self.target_m - self.error_m

    def clearance_m(self, descent_mps: float) -> float:
        """How far the vehicle can sink and still be well clear of the ground, counted at `descent_mps`."""
        on_its_way = not self._descends or self._sinking_mps > SINKING_SHARE * descent_mps
        clearance_m = min(self.height_m, HIGH_M + (self.height_m - HIGH_M) / HIGH_RATIO) - WELL_ALOFT_M
        return clearance_m if on_its_way and clearance_m > 0 else 0.0

    def set_descending(self, descends: bool) -> None:
        """After a descent that is called off, it climbs back before it moves on."""
        self._low |= self._descends and not descends
        self._descends = descends

    def hold(self, takeoff_height_m: float) -> None:
        """Holds the present true height, or from the ground, climbs by this much."""
        self.target_m = self.down_m + self.error_m - takeoff_height_m
        self._descends, self._low = False, takeoff_height_m > 0
        self._ground_m = self.down_m if takeoff_height_m else math.nan

    def rise_to(self, height_m: float, before_moving: bool) -> None:
        """Climbs to this height above PX4's home. It never descends, since it may be off the planned line."""
        if (down_m := self.home_m - min(self._raised_m + height_m, self._ceiling_m)) < self.target_m - CLIMBED_M:
            self.target_m, self._low = down_m, before_moving

    def is_falsely_at(self, height_m: float) -> bool:
        """EKF2 has the vehicle at this height above PX4's home, and the barometer does not."""
        return bool(self.error_m) and abs(self.home_m - self._raised_m - height_m - self.down_m) < MOVED_M

    def rise_for_return(self, return_height_m: float) -> None:
        self.rise_to(max(self.highest_m - self._raised_m - OVERSHOOT_M, return_height_m), before_moving=True)

    @property
    def on_ground(self) -> bool:
        return self._ground_m - self.down_m < AIRBORNE_M

    @property
    def climbing(self) -> bool:
        return self._low


def descent_at_mps(height_m: float, slow_mps: float) -> float:
    return slow_mps * (HIGH_RATIO if height_m > HIGH_M else 1.0)
