"""While GPS is distrusted, it is kept out of EKF2, and EKF2 is given our position in its place."""

import math
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import Estimate, Stance

AUX_CONTROL, AUX_POSITION_BIT = "EKF2_AGP_CTRL", 1
# EKF2 takes each sample's error for independent. Given our true uncertainty, it would follow its own drift instead.
SIGMA_M = 1.0
COASTING_S = 3.5  # while we fly, EKF2 needs no position for this long
# After a shorter cut, an EKF2 that has our position keeps its drifted velocity, and blames its compass for that.
SHORTEST_CUT_S = 7.5
AFTERWARDS_S = 5.0
ASTRAY_M, RESET_PERIOD_S = 3.0, 1.0  # beyond its gate, EKF2 has to be reset onto us
FAULT_S = 2.0


class Protection:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.takes_position = False  # EKF2 is set up to use ours
        self.cut = False
        self._active = self._feeding = False
        self._began_s = self._ended_s = self._sound_s = self._sent_s = self._reset_s = -math.inf
        self._resets = 0

    @property
    def can_stand_in(self) -> bool:
        return self._parameters.protects_ekf2 and self.takes_position

    def update(self, now_s: float, estimate: Estimate | None, needed: bool, engaged: bool) -> None:
        """`estimate` is None if it cannot be flown on. Once `needed`, it lasts for as long as the alarm does."""
        if estimate is None:
            self.cut &= now_s - self._sound_s < FAULT_S
            return
        self._sound_s, age_s, alarmed = now_s, now_s - self._began_s, estimate.alarm is not None
        if self._active:
            unfinished = self._feeding and self.cut and self.takes_position and age_s < SHORTEST_CUT_S
            self._active, self._ended_s = (alarmed or unfinished) and estimate.stance is not Stance.PARKED, now_s
            self._feeding |= self._active and (age_s > COASTING_S or not engaged)
        elif alarmed and needed and estimate.stance is Stance.FLYING:
            self._active, self._began_s, self._feeding = True, now_s, False
        else:
            self._feeding &= now_s - self._ended_s < AFTERWARDS_S and not alarmed
        # With neither GPS nor our position, PX4's own modes would descend blind.
        self.cut = self._active and (engaged or (self.takes_position and self._is_sound(estimate)))

    def _is_sound(self, estimate: Estimate) -> bool:
        return estimate.error_bound_m < self._parameters.max_error_bound_m

    def position(
        self, now_s: float, estimate: Estimate, origin: MapOrigin, ekf2_m: complex | None
    ) -> dict[str, Any] | None:
        """The fields of `aux_global_position`, once for each estimate."""
        if not (self._feeding and self._is_sound(estimate)) or estimate.time_s == self._sent_s:
            return None
        self._sent_s, place_m = estimate.time_s, estimate.position_m + (0j if estimate.alarm else estimate.attack_m)
        if ekf2_m is not None and abs(ekf2_m - place_m) > ASTRAY_M and now_s - self._reset_s > RESET_PERIOD_S:
            self._resets, self._reset_s = (self._resets + 1) % 256, now_s
        latitude_deg, longitude_deg = origin.to_geodetic(place_m)
        place = {"lat": latitude_deg, "lon": longitude_deg, "alt": float(origin.height_m)}
        return {**place, "eph": SIGMA_M, "lat_lon_reset_counter": self._resets}
