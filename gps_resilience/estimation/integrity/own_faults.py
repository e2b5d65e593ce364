"""The hypothesis that the fault is in our own sensors. It can explain a drift, and gives `degraded` with a cause."""

import math

from gps_resilience.estimation.integrity.hypotheses import DISPLACED, DRIFTING, Observation, Score
from gps_resilience.estimation.integrity.monitors.carry_off import CarryOff
from gps_resilience.estimation.integrity.monitors.following import Following
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Advance, Navigator
from gps_resilience.estimation.navigation.state import Innovation
from gps_resilience.records import (
    FAULT_VARIANCE_M2PS2,
    GRAVITY_MPS2,
    STEP_S,
    ImuStep,
    LandedState,
)

HOLD_S = 2.5
PARKED_S = 3.0  # a vehicle that has only just disarmed may be about to arm again
PULL_TIME_S, PULL_MPS, EXPLAINED_SHARE = 2.0, 1.5, 0.5
UNCHECKED_S = 8.0  # how long a first manoeuvre may take to show a wrong heading or late fixes
MANOEUVRE_MPS, MANOEUVRE_SHARE = 0.15, 0.3  # of the disagreement; a heading that is quite wrong doubles a manoeuvre
SHAKING_MPS2 = 4.0
JOLT_MPS2, JOLT_SIGMAS = 6.0, 3.0  # of the lift, as in a hard landing
MODEST_TIMES = 3.0  # a fault that is only suspected explains a score of up to this times the threshold
HELD_SHARE = 0.9  # an explained score is held at this share of the threshold


class OwnFaults:
    def __init__(self, navigator: Navigator, following: Following, carry_off: CarryOff) -> None:
        self._navigator, self._following, self._carry_off = navigator, following, carry_off
        self._fault_s = self._jolt_s = self._upset_s = self._passing_s = -math.inf
        self._landed_state, self._parked_s = LandedState.PARKED, PARKED_S
        self._lasting = self._passing = ""
        self._unchecked_s = self._turned_rad = self._manoeuvre_mps = self._shaking_mps2 = 0.0
        self._by_drag_mps = self._by_fixes_mps = self._by_imu_mps = 0j  # recent changes to our velocity

    @property
    def _now_s(self) -> float:
        return self._navigator.state.time_s

    def take_off(self) -> None:
        """Marks the vehicle as flying, which it would otherwise learn only from the first IMU step."""
        self._landed_state, self._parked_s = LandedState.FLYING, 0.0

    @property
    def is_parked(self) -> bool:
        return self._parked_s >= PARKED_S

    @property
    def has_inertial_fault(self) -> bool:
        return self._now_s - self._fault_s < HOLD_S

    @property
    def doubt(self) -> str:
        return self._lasting or (self._passing if self._now_s - self._passing_s < HOLD_S else "")

    def follow(self, step: ImuStep, advance: Advance) -> None:
        kept = 1 - STEP_S / PULL_TIME_S
        self._by_drag_mps = kept * self._by_drag_mps + _pull_mps(advance.drag)
        self._by_imu_mps = kept * self._by_imu_mps + step.delta_velocity_mps
        self._by_fixes_mps *= kept
        noise_mps = math.sqrt(sum(self._navigator.vibration.force_m2ps4) * STEP_S * PULL_TIME_S)
        self._manoeuvre_mps = max(math.sqrt(kept) * self._manoeuvre_mps, abs(self._by_imu_mps) - noise_mps)
        self._parked_s = self._parked_s + STEP_S if step.landed_state is LandedState.PARKED else 0.0
        jolt_mps2 = abs(step.force_mps2[2] - GRAVITY_MPS2)
        if jolt_mps2 > max(JOLT_MPS2, JOLT_SIGMAS * self._shaking_mps2):
            self._jolt_s = step.time_s
        self._shaking_mps2 = math.sqrt(self._navigator.vibration.lift_m2ps4)
        if advance.is_upset or step.landed_state is not self._landed_state:
            self._upset_s = step.time_s
        self._landed_state = step.landed_state
        if step.variance_m2ps2 >= FAULT_VARIANCE_M2PS2:
            self._fault_s = step.time_s
            self._note("the IMU clips, or the vehicle is upset")
        elif not step.complete:
            self._note("our own IMU data has a gap")
        if self._parked_s:
            self._carry_off.restart()  # it may be carried about
        elif step.time_s - max(self._fault_s, self._upset_s) < HOLD_S:
            self._carry_off.forget_imu_evidence()

    def explain(self, seen: Observation, scores: list[Score], threshold: float) -> list[Score]:
        """The scores, with what a fault of ours explains held under the threshold."""
        self._by_fixes_mps += (pull_mps := _pull_mps(seen.innovation))
        held = HELD_SHARE * threshold
        residual_mps = self._by_fixes_mps + seen.residual_mps - pull_mps
        against_gps = [score for score in scores if score.hypothesis in (DRIFTING, DISPLACED) and not score.latches]
        if (weight := sum(score.weight for score in against_gps)) < held:
            self._unchecked_s = max(self._unchecked_s - seen.interval_s, 0.0)
            return scores
        manoeuvring = self._manoeuvre_mps > max(MANOEUVRE_SHARE * abs(residual_mps), MANOEUVRE_MPS)
        creeping = any(score.hypothesis is DISPLACED for score in against_gps)  # no fault of ours explains that
        modest = weight < MODEST_TIMES * held and not creeping
        unchecked = (manoeuvring and not creeping and not self._following.is_sure) or (
            modest and self._following.suspects_us
        )
        unchecked &= not self._following.unmoved
        if abs(residual_mps) > PULL_MPS and abs(residual_mps + self._by_drag_mps) < EXPLAINED_SHARE * abs(residual_mps):
            # The accelerometer agrees with the fixes, and our filter took its reading for noise.
            self._note("vibration or an upset has misled us")
            self._upset_s = self._now_s
        elif self._now_s - self._jolt_s < HOLD_S and modest:
            self._note("the vehicle was jolted")
        elif self._shaking_mps2 > SHAKING_MPS2 and modest:
            self._note("vibration aliases in the IMU's samples")
        elif unchecked and self._unchecked_s < UNCHECKED_S:
            self._note("our heading or the fixes' delay may be wrong")
            self._unchecked_s += seen.interval_s
        else:
            return scores
        return [score._replace(weight=held / len(against_gps)) if score in against_gps else score for score in scores]

    def correct(self) -> bool:
        """Corrects our heading or the fixes' delay, if the motion shows one of them to be wrong."""
        if (turn_rad := self._following.correction_rad()) is None:
            return False
        self._navigator.turn(turn_rad)
        self._turned_rad = math.remainder(self._turned_rad + turn_rad, math.tau)
        compass = f"the compass is {abs(math.degrees(self._turned_rad)):.0f} degrees wrong" * (
            abs(self._turned_rad) > 0.1
        )
        self._lasting = compass or f"the fixes are {self._following.late_s:.1f} s late" * bool(self._following.late_s)
        return True

    def _note(self, cause: str) -> None:
        self._passing, self._passing_s = cause, self._now_s


def _pull_mps(innovation: Innovation | None) -> complex:
    return complex(*(innovation.gain[part.VELOCITY] @ innovation.residual).tolist()) if innovation else 0j
