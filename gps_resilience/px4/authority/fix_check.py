"""Whether the fixes of a parked vehicle can be true. The first fix has no dead reckoning to be compared with."""

import math
from typing import NamedTuple

from gps_resilience.px4.flight_plan import FlightPlan, Item
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import PAD_M, Estimate, Reason
from gps_resilience.storage.state_file import Storage, Stored, with_checksum

SITE_M = 1000.0  # a mission that comes this near belongs to this site
STRAY_M, DRIVING_MPS = 100.0, 45.0  # the error of a first fix, and the top speed of a transport by road
MOVING_MPS, LASTING_S = 1.0, 4.0
# A companion with no clock battery runs behind, so only a UTC earlier than its clock or the last landing is false.
EARLY_S, EARLIEST_UTC_S = 120.0, 1e9


class Landing(Stored):
    """Where and when the vehicle was last known to be parked."""

    place: MapOrigin
    bound_m: float
    utc_s: float | None


class _Believed(NamedTuple):
    landing: Landing
    time_s: float | None  # by the estimator's clock; None if it is of an earlier run


class FixCheck:
    def __init__(self, storage: Storage) -> None:
        self._storage, self._landing = storage, storage.read(Landing)
        self._believed = self._landing and _Believed(self._landing, None)
        self._first_mission: tuple[Item, ...] | None = None
        self._since_s: dict[str, float] = {}
        self._has_jumped = False
        self._in_flight: tuple[Estimate, MapOrigin] | None = None  # the last estimate before it was parked again

    def fly(self, estimate: Estimate, origin: MapOrigin) -> None:
        """Call this while the vehicle is armed."""
        self._in_flight = estimate, origin

    def _note_landing(self, estimate: Estimate, origin: MapOrigin) -> None:
        landing = _landing_of(estimate, origin)
        self._believed, self._has_jumped, self._in_flight = _Believed(landing, estimate.time_s), False, None
        if not estimate.is_relative:
            self._landing = landing
            self._storage.write(with_checksum(landing))

    def doubt(self, estimate: Estimate, origin: MapOrigin, plan: FlightPlan | None) -> str:
        """Why the parked vehicle's fix may be false, or empty. `plan` is None until it has been read."""
        if self._in_flight:
            self._note_landing(*self._in_flight)
        here, alarm = _landing_of(estimate, origin), estimate.alarm
        mission_m = self._mission_distance_m(plan, here.place) if plan else math.nan
        jumped_m = 0.0 if alarm else self._jump_m(here, estimate.time_s, is_at_the_mission=mission_m < SITE_M)
        latest_s = max(estimate.time_s, (self._landing and self._landing.utc_s) or 0.0)
        signs = {
            f"GPS distrusted: {alarm and alarm.reason.value}": alarm and alarm.reason is not Reason.GPS_LOST,
            "GPS moves while we stand still": estimate.is_at_rest and abs(estimate.velocity_mps) > MOVING_MPS,
            "GPS time is in the past": here.utc_s and EARLIEST_UTC_S < here.utc_s < latest_s - EARLY_S,
        }
        self._since_s = {text: self._since_s.get(text, estimate.time_s) for text, shows in signs.items() if shows}
        if jumped_m:
            return f"GPS has jumped {jumped_m / 1000:.1f} km"
        if mission_m > SITE_M:
            return f"GPS is {mission_m / 1000:.1f} km from the mission"
        return next((text for text, since_s in self._since_s.items() if estimate.time_s - since_s > LASTING_S), "")

    def pad_doubt(self, estimate: Estimate, origin: MapOrigin, plan: FlightPlan | None, ekf2_m: complex | None) -> str:
        """In place of `doubt`, on a confirmed pad. `ekf2_m` is PX4's position, if it has one."""
        self._believed = _Believed(_landing_of(estimate, origin), estimate.time_s)
        self._has_jumped, self._in_flight = False, None
        if plan and (mission_m := _nearest_m(plan, origin)) > SITE_M:
            return f"pad is {mission_m / 1000:.1f} km from the mission"
        return "PX4 is not placed on the pad" * (ekf2_m is not None and abs(ekf2_m) > PAD_M)

    def _mission_distance_m(self, plan: FlightPlan, place: MapOrigin) -> float:
        """The distance to the nearest mission item. NaN if there is no mission, or it is the last site's."""
        self._first_mission = plan.mission if self._first_mission is None else self._first_mission
        is_old = self._landing is not None and plan.mission == self._first_mission
        distance_m = _nearest_m(plan, place)
        left_over = is_old and self._landing is not None and _nearest_m(plan, self._landing.place) < SITE_M
        return math.nan if left_over and distance_m > SITE_M else distance_m

    def _jump_m(self, here: Landing, now_s: float, is_at_the_mission: bool) -> float:
        """The distance from the last accepted place, if no transport can explain it; otherwise 0. It latches."""
        if self._believed:
            last, then_s = self._believed
            by_utc_s = here.utc_s - last.utc_s if here.utc_s and last.utc_s else math.inf
            elapsed_s = 0.0 if self._has_jumped else max(by_utc_s if then_s is None else now_s - then_s, 0.0)
            apart_m = last.place.distance_m(here.place.latitude_deg, here.place.longitude_deg)
            self._has_jumped = apart_m > STRAY_M + last.bound_m + here.bound_m + DRIVING_MPS * elapsed_s
            # If the mission is here, it was the earlier place that was false.
            self._has_jumped &= not (is_at_the_mission and apart_m > 2 * SITE_M)
            if self._has_jumped:
                return apart_m
        self._believed = _Believed(here, now_s)
        return 0.0


def _landing_of(estimate: Estimate, origin: MapOrigin) -> Landing:
    place = MapOrigin(*origin.to_geodetic(estimate.position_m), origin.height_m)
    return Landing.model_construct(place=place, bound_m=estimate.error_bound_m, utc_s=estimate.utc_s)


def _nearest_m(plan: FlightPlan, place: MapOrigin) -> float:
    located = (item for item in plan.mission if item.has_place)
    return min((place.distance_m(item.latitude_deg, item.longitude_deg) for item in located), default=math.nan)
