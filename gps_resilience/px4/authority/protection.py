"""Runs fusion.py: it keeps the timers, switches EKF2's GPS, and sends EKF2 our position."""

import math
from typing import Any

from gps_resilience.geometry.planar import limit
from gps_resilience.parameters import Parameters
from gps_resilience.persistence import Persistence
from gps_resilience.px4.authority import fusion
from gps_resilience.px4.authority.fusion import Fixes, Fusion
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.gps_switch import GpsSwitch
from gps_resilience.records import Estimate, Integrity, Reason

AUX_CONTROL, AUX_POSITION_BIT = "EKF2_AGP_CTRL", 1
# EKF2 takes each sample's error for independent. Given our true sigma, it would follow its own drift instead.
SIGMA_M = 1.0
MISMATCH_M, RESET_PERIOD_S = 3.0, 1.0  # beyond its innovation gate, EKF2 must be reset to our position
CORRECTING_MPS = 0.2
VALIDATING_S = 10.0  # true fixes pass validation within this time
COASTING_S = 2.0  # EKF2 says that it is unaided after 1 s, and gives its position up after 5
# Our position hides whether EKF2 fuses GPS again, so with trusted fixes it is paused this often.
FEEDING_S, RECENT_S = 6.0, 3.0
# After a shorter cut, an EKF2 that has our position keeps its drifted velocity, and declares its compass faulty.
SHORTEST_CUT_S = 7.5
GLITCH_S, GLITCHES_M = 1.5, (6.0, 100.0)
FAULT_S = 2.0  # a cut outlasts a fault of ours by this long
TIMEOUTS_S = {Fusion.TURNING_OFF: 1.5, Fusion.TURNING_ON: 3.0, Fusion.ON: 5.0}  # the last, for a late write to arrive


def may_be_a_glitch(estimate: Estimate | None) -> bool:
    """True for a fresh jump that EKF2 rejects by itself. The cut waits for it to pass, since every cut is a risk."""
    if estimate is None or estimate.alarm is None or estimate.on_pad:
        return False
    is_fresh = estimate.time_s - estimate.alarm.raised_s < GLITCH_S
    return is_fresh and GLITCHES_M[0] < abs(estimate.attack_m) < GLITCHES_M[1]


class FixClassifier:
    def __init__(self, grace_s: float) -> None:
        self._grace_s, self._since = grace_s, (Fixes.TRUSTED, 0.0)

    def update(self, estimate: Estimate | None, px4_is_blind: bool) -> Fixes:
        if estimate is None or (alarm := estimate.alarm) is None:
            self._since = Fixes.TRUSTED, 0.0
            return Fixes.TRUSTED
        kind = Fixes.ABSENT if estimate.integrity is Integrity.ABSENT else Fixes.FALSE
        kind = Fixes.PENDING if estimate.validating or alarm.exit else kind
        self._since = self._since if kind is self._since[0] else (kind, estimate.time_s)
        age_s = estimate.time_s - self._since[1]
        if kind is Fixes.PENDING and age_s > VALIDATING_S:
            return Fixes.FALSE
        coasts = kind is Fixes.ABSENT and alarm.reason is Reason.GPS_LOST and age_s < self._grace_s
        return Fixes.PENDING if coasts and not px4_is_blind else kind


class Protection:
    def __init__(self, parameters: Parameters, switch: GpsSwitch | None) -> None:
        self._parameters, self.switch = parameters, switch
        self.state = fusion.restarted(switch is not None and switch.is_journalled)
        self.actions = fusion.Actions(False, None, False, False, "")
        self.takes_position = self.is_feeding = self.on_pad = False
        self._entered_s = self._cut_s = math.nan
        self._unaided, self._sent_s = Persistence(), math.nan
        self._healthy_s = self._needed_s = self._fed_s = self._reset_s = -math.inf
        self._resets, self._place_m = 0, 0j

    def update(
        self,
        now_s: float,
        vehicle: VehicleState,
        fixes: Fixes,
        is_healthy: bool,
        we_fly: bool,
        may_wait: bool = False,
        on_pad: bool = False,
    ) -> None:
        """`may_wait` delays a cut, as a slow disk would."""
        self.on_pad = on_pad and vehicle.phase in (Phase.PARKED, Phase.GROUNDED)
        settings, switch, before = self._parameters, self.switch, self.state
        self._healthy_s = now_s if is_healthy else self._healthy_s
        self._entered_s = now_s if math.isnan(self._entered_s) else self._entered_s
        self._cut_s = self._cut_s if before in (Fusion.TURNING_OFF, Fusion.OFF) else now_s
        is_brief = now_s - self._cut_s < SHORTEST_CUT_S and (self.is_feeding or fixes is Fixes.ABSENT)
        inputs = fusion.Inputs(
            phase=vehicle.phase,
            fixes=fixes,
            has_estimate=now_s - self._healthy_s < FAULT_S,
            we_fly=we_fly,
            takes_position=self.takes_position,
            is_unaided=self._is_unaided(now_s, vehicle, fixes),
            is_blind=vehicle.has_lost_position,
            reads_on=switch.take_reading(now_s) if switch else None,
            is_reachable=settings.protects_ekf2 and switch is not None and switch.is_reachable(now_s),
            is_journalled=switch is not None and switch.is_journalled and not (may_wait and before is Fusion.ON),
            may_restore=not (is_brief and before is Fusion.OFF),
            timed_out=now_s - self._entered_s > TIMEOUTS_S.get(before, math.inf),
            on_pad=self.on_pad,
        )
        self.state, self.actions = fusion.step(before, inputs)
        self._entered_s = self._entered_s if self.state is before else now_s
        allowed = settings.protects_ekf2 or (settings.control and settings.protect_ekf2 and fixes is Fixes.TRUSTED)
        self.is_feeding = self.actions.feed and is_healthy and allowed
        self._fed_s = now_s if self.is_feeding else self._fed_s

    def _is_unaided(self, now_s: float, vehicle: VehicleState, fixes: Fixes) -> bool:
        """True if EKF2 is unaided, or would be without our position."""
        unaided_s = self._unaided.held_s(now_s, vehicle.is_unaided)
        timeout_s = 0.0 if self.has_fed_lately(now_s) else COASTING_S
        goes_on = self.is_feeding and (fixes is not Fixes.TRUSTED or self.state is not Fusion.ON)
        if goes_on or vehicle.has_lost_position or unaided_s >= timeout_s:
            self._needed_s = now_s
        # On the ground before a flight, our position would let PX4 take off on fixes that it has refused.
        return now_s - self._needed_s < FEEDING_S and (vehicle.phase is not Phase.GROUNDED or self.on_pad)

    def has_fed_lately(self, now_s: float) -> bool:
        return now_s - self._fed_s < RECENT_S

    def end_cut(self) -> None:
        """Call this on shutting down, so that GPS is restored at once."""
        self._healthy_s = -math.inf

    def apply_switch(self, now_s: float) -> None:
        """Call this after the setpoints have gone out, since it writes to the disk and to MAVLink."""
        if self.switch:
            self.switch.update(now_s, self.actions.journal, self.actions.write_on)

    def position(
        self, now_s: float, estimate: Estimate, origin: MapOrigin, ekf2_m: complex | None
    ) -> dict[str, Any] | None:
        """The fields of `aux_global_position`, once for each estimate."""
        if not self.is_feeding or estimate.time_s == self._sent_s:
            return None
        # EKF2 would take a correction of our position for motion. It gets one slowly, or else as a reset.
        interval_s, self._sent_s = estimate.time_s - self._sent_s, estimate.time_s
        wanted_m = estimate.position_m + (0j if estimate.alarm else estimate.attack_m)
        place_m = wanted_m
        if 0 < interval_s < RESET_PERIOD_S:
            place_m = self._place_m + estimate.velocity_mps * interval_s
            place_m += limit(wanted_m - place_m, CORRECTING_MPS * interval_s)
        apart_m = max(abs(wanted_m - place_m), 0.0 if ekf2_m is None else abs(ekf2_m - place_m))
        if apart_m > MISMATCH_M and now_s - self._reset_s > RESET_PERIOD_S:
            self._resets, self._reset_s, place_m = (self._resets + 1) % 256, now_s, wanted_m
        self._place_m = place_m
        latitude_deg, longitude_deg = origin.to_geodetic(place_m)
        # EKF2 reads the height only if it has no origin yet. Without one, it keeps the barometer's.
        place = {"lat": latitude_deg, "lon": longitude_deg, "alt": float(origin.height_m) if self.on_pad else math.nan}
        return {**place, "eph": SIGMA_M, "lat_lon_reset_counter": self._resets}
