"""PX4's latest state, and the flight phase. An input that has gone stale counts as unknown."""

import math
from enum import Enum
from typing import Any, NamedTuple

from gps_resilience.px4.authority.altitude import SmoothHeight
from gps_resilience.px4.status import DESCEND, LAND, LAND_SETPOINT, MISSION, RETURN, Failsafes, Status
from gps_resilience.records import Battery

STALE_S = {"vehicle_status": 2.0, "failsafe_flags": 2.5, "vehicle_land_detected": 3.0, "vehicle_local_position": 2.5}
FRESH_HEIGHT_S = 0.5  # an older height would look like a descent that has stopped
NEAR_GROUND_M, SINKING_MPS = 2.0, 0.25
STARTING_S, STALLED_S, STALLED_M = 1.5, 2.0, 0.3  # a descent that sinks less than this has met the ground
CONFIRMING_S = 6.0  # on the ground, the throttle is low by then
LOW_THROTTLE_S = 2.2  # three of PX4's reports; in the air, the vehicle would be falling at 7 m/s by then
POOR_POSITION_M = 11.0  # PX4 gives its position up at 12.5 m


class Phase(Enum):
    UNKNOWN = "unknown"
    PARKED = "parked"  # disarmed
    GROUNDED = "grounded"  # armed, and PX4 knows that it is on the ground
    AIRBORNE = "airborne"
    NEAR_GROUND = "near the ground"  # PX4 is descending, and may have touched down in the last two seconds
    CONTACT = "contact"  # a descent has met the ground, and PX4 has yet to notice


class VehicleState(NamedTuple):
    phase: Phase
    status: Status | None
    failsafes: Failsafes | None
    local: Any  # the last vehicle_local_position with a valid height, or None
    is_landing: bool = False  # PX4 is on a final descent that it has chosen, or been told to fly

    @property
    def has_position(self) -> bool:
        return self.failsafes is not None and not self.failsafes.position_lost

    @property
    def has_lost_position(self) -> bool:
        return self.failsafes is not None and self.failsafes.position_lost

    @property
    def is_unaided(self) -> bool:
        """EKF2 is fusing nothing that holds its position, or too little."""
        return self.local is not None and (self.local.dead_reckoning or self.local.eph > POOR_POSITION_M)

    @property
    def battery(self) -> Battery:
        """An unknown level counts as low, so that no time is spent waiting."""
        return self.failsafes.battery if self.failsafes else Battery.LOW


class GroundContact:
    """Detects touchdown. PX4 does so late, and never under acceleration setpoints or while EKF2 drifts."""

    def __init__(self) -> None:
        self._progress: tuple[float, float] | None = None  # the time and height of the descent's last progress
        self._contact: tuple[float, float] | None = None  # the time and height at which it stopped
        self._is_confirmed, self._throttled_s = False, math.inf

    @property
    def is_down(self) -> bool:
        return self._contact is not None

    def update(self, now_s: float, height_m: float, descending: bool, low_throttle: bool | None) -> None:
        """Without GPS, EKF2's height wanders by metres on the ground, so a low throttle confirms the contact."""
        if self._contact:
            self._is_confirmed |= bool(low_throttle)
            if self._is_confirmed and (descending or low_throttle):  # it cannot be climbing
                self._contact = now_s, height_m
            overdue = now_s - self._contact[0] > CONFIRMING_S and low_throttle is False
            if abs(height_m - self._contact[1]) > NEAR_GROUND_M or (overdue and not self._is_confirmed):
                self._contact, self._progress = None, (math.inf, height_m)  # not again until it has sunk further
        elif not descending:
            self._progress = None
        elif self._progress is None:
            self._progress = now_s + STARTING_S, height_m
        elif now_s - self._throttled_s > LOW_THROTTLE_S or now_s - self._progress[0] > STALLED_S:
            self._contact, self._is_confirmed = (now_s, height_m), False
        elif height_m < self._progress[1] - STALLED_M:
            self._progress = now_s, height_m
        self._throttled_s = min(self._throttled_s, now_s) if low_throttle and descending else math.inf


class Vehicle:
    def __init__(self) -> None:
        self._heard: dict[str, tuple[float, Any]] = {}
        self._smooth, self._height_m = SmoothHeight(), math.nan
        self._contact, self._has_landing_target = GroundContact(), False

    def receive(self, now_s: float, topic: str, message: Any) -> None:
        if topic == "position_setpoint_triplet":  # PX4 sends it only when it changes
            self._has_landing_target = message.current.valid and message.current.type == LAND_SETPOINT
        elif topic != "vehicle_local_position":
            self._heard[topic] = now_s, message
        elif message.z_valid and math.isfinite(message.z):
            self._heard[topic], self._height_m = (now_s, message), self._smooth.follow(message)

    def age_s(self, now_s: float, topic: str) -> float:
        return abs(now_s - self._heard[topic][0]) if topic in self._heard else math.inf

    def fresh(self, now_s: float, topic: str) -> Any:
        """The last message as PX4 sent it, or None."""
        return self._heard[topic][1] if self.age_s(now_s, topic) <= STALE_S[topic] else None

    def update(self, now_s: float, above_home_m: float, we_descend: bool) -> VehicleState:
        """`above_home_m` is NaN if it is not known."""
        raw_status, flags, land, local = (self.fresh(now_s, topic) for topic in STALE_S)
        failsafes = flags and Failsafes.of(flags)
        if raw_status is None:
            return VehicleState(Phase.UNKNOWN, None, failsafes, local)
        status = Status.of(raw_status)
        if not (status.armed and status.flown) or (land and land.landed):
            self._contact = GroundContact()
            return VehicleState(Phase.GROUNDED if status.armed else Phase.PARKED, status, failsafes, local)
        to_target = status.state in (MISSION, RETURN) and self._has_landing_target
        px4_descends = to_target or status.state in (LAND, DESCEND)
        if self.age_s(now_s, "vehicle_local_position") < FRESH_HEIGHT_S:
            self._contact.update(now_s, self._height_m, px4_descends or we_descend, land and land.has_low_throttle)
        may_be_down = abs(above_home_m) < NEAR_GROUND_M or local is None or not local.vz > SINKING_MPS
        in_the_air = Phase.NEAR_GROUND if px4_descends and may_be_down else Phase.AIRBORNE
        is_landing = (
            to_target or status.intended_mode == LAND or (status.state == LAND and not status.is_blind(failsafes))
        )
        return VehicleState(
            Phase.CONTACT if self._contact.is_down else in_the_air, status, failsafes, local, is_landing
        )
