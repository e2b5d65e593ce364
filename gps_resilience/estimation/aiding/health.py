"""Which sensors are believed, and how noisy each has been."""

import cmath
import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from gps_resilience.estimation.aiding.mounting import MountingFit
from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.navigation import aids
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.aids import MODELS, Aid
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.estimation.navigation.state import Innovation, State
from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.records import STEP_S, Sensor, SensorReport, SensorState

SILENT_S, MAP_SILENT_S = 3.5, 12.0  # any map has patches that cannot be matched
KNOWN_DOUBT, PLAUSIBLE_GAINS = 0.3, (0.05, 20.0)
FIRST_RATIO, RATIOS = 4.0, (0.5, 50.0)  # of a sensor's variance to what it is said to be
RUN, NOISE_MEMORY = 6, 120  # in means
NOISE_MARGIN, MOST_NOISE = 1.4, 3.0  # the second times the usual
NOISIER = 1.5  # than usual; a sensor is often so much
AGREEING_CHI2, AGREEING_MEANS, RECANTED_SHARE = 9.0, 6, 0.5
MANOEUVRE_MPS, FOLLOWED_SHARE = 2.0, 0.25  # a dropped sensor must follow such a change of velocity, to within this
ON_PROBATION_S = 60.0
LEAP_CHI2, LEAP_MPS, RECENT_S = 32.0, 1.0, 3.5  # a position that leaves ours faster than this has gone wrong itself


class Residual(NamedTuple):
    time_s: float
    value: complex
    left: complex  # after the correction
    velocity_mps: complex  # ours


@dataclass
class Member:
    sensor: Sensor
    last: Aid
    heard_s: float = -math.inf
    fault: float | None = None  # how wrong it was when it was dropped; None while it is believed
    dropped_s: float = -math.inf  # when that began
    proven: bool = False  # it has agreed with us
    agreeing: int = 0
    noise_ratio: float = FIRST_RATIO
    learned: int = 0
    readmitted_s: float = -math.inf
    residuals: deque[Residual] = field(default_factory=lambda: deque(maxlen=2 * RUN))
    doubt_mps: float = 0.0  # by which it may be wrong, beyond what the filter allows for
    sigma_mps: float = 0.0  # of its last mean
    usual_sigma_mps: float = math.inf  # beside GPS
    mounting: MountingFit = field(default_factory=MountingFit)


class SensorHealth:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.members: dict[Sensor, Member] = {}

    def state_of(self, member: Member) -> SensorState:
        state = self._navigator.state
        if state.time_s - member.heard_s > (MAP_SILENT_S if member.sensor is Sensor.MAP else SILENT_S):
            return SensorState.SILENT
        if not self._is_believed(member):
            return SensorState.DISAGREES
        return (
            SensorState.GOOD if member.sensor not in MODELS or _is_known(state, member.sensor) else SensorState.LEARNING
        )

    def _is_believed(self, member: Member) -> bool:
        """A camera whose motion is wrong lays its pictures on the ground wrongly too."""
        camera = self.members.get(Sensor.CAMERA) if member.sensor is Sensor.RECOGNITION else None
        return member.fault is None and (camera is None or camera.fault is None)

    @property
    def doubt_mps(self) -> float:
        """By which a sensor in use may be wrong. Water and shadows move, and also fit a level ground worse."""
        used = [member for member in self.good if member.sensor in MODELS]
        noisier_mps = [BOUND_SIGMAS * (each.sigma_mps - NOISIER * each.usual_sigma_mps) for each in used]
        return max([0.0, *noisier_mps, *(member.doubt_mps for member in used)])

    @property
    def good(self) -> list[Member]:
        return [member for member in self.members.values() if self.state_of(member) is SensorState.GOOD]

    @property
    def reports(self) -> tuple[SensorReport, ...]:
        state = self._navigator.state
        return tuple(
            SensorReport(
                sensor,
                self.state_of(member),
                abs(aids.gain_of(state, sensor)) if sensor in MODELS else 1.0,
                "" if member.fault is None else member.mounting.advice,
            )
            for sensor, member in self.members.items()
        )

    @property
    def is_on_map(self) -> bool:
        """A map has just confirmed where our motion has brought us."""
        member, now_s = self.members.get(Sensor.MAP), self._navigator.state.time_s
        is_fresh = member is not None and member.fault is None and now_s - member.heard_s < SILENT_S
        return is_fresh and member is not None and member.agreeing >= AGREEING_MEANS

    def may_accuse(self, member: Member) -> bool:
        return member.proven and not member.last.in_wash and self.state_of(member) is SensorState.GOOD

    def is_on_probation(self, member: Member) -> bool:
        return self._navigator.state.time_s - member.readmitted_s < ON_PROBATION_S

    def take(self, aid: Aid, gps_in_use: bool) -> Innovation:
        if aid.sensor not in self.members:  # recognised places came from our own estimate, and need no proof
            self.members[aid.sensor] = Member(aid.sensor, aid, proven=aid.sensor is Sensor.RECOGNITION)
        member, now_s = self.members[aid.sensor], self._navigator.state.time_s
        if aid.sensor in MODELS:
            aid.variance *= member.noise_ratio
            member.sigma_mps = math.sqrt(aid.variance) / (abs(aids.gain_of(self._navigator.state, aid.sensor)) + 1e-9)
        else:
            self._check_position(member, aid, gps_in_use)
        if (camera := self.members.get(Sensor.CAMERA)) and camera.fault is not None:
            aid.heading_rad = None  # a match on a map proves its own place, but the camera may be turned
        aid.is_used = self._is_believed(member)
        innovation = self._navigator.aid(aid, gps_in_use)
        residual = complex(*innovation.residual[:2].tolist())
        member.last, member.heard_s = aid, now_s
        left = residual - complex(*(innovation.output[:2] @ innovation.gain @ innovation.residual).tolist())
        member.residuals.append(Residual(now_s, residual, left, self._navigator.state.velocity_mps))
        if aid.sensor in MODELS and gps_in_use:
            usual_mps = member.usual_sigma_mps if member.usual_sigma_mps < math.inf else member.sigma_mps
            member.doubt_mps, member.usual_sigma_mps = 0.0, usual_mps + (member.sigma_mps - usual_mps) / (2 * RUN)
            _learn_noise(member) if aid.is_used else self._fit_mounting(member, aid)
        self._review(member, innovation, gps_in_use)
        return innovation

    def _fit_mounting(self, member: Member, aid: Aid) -> None:
        state = self._navigator.state
        if aid.sensor in (Sensor.FLOW, Sensor.CAMERA):
            to_body = cmath.rect(1, -heading_rad(state.attitude))
            read_mps = aid.value * (1 if MODELS[aid.sensor].turns_with_us else to_body)
            member.mounting.add(read_mps, (state.velocity_mps - aid.since) * to_body)

    def position_chi2(self, member: Member, residual_m: complex) -> float:
        """Of one mean alone, with no allowance for the many that share its error."""
        own_m2 = self._navigator.state.variance(part.POSITION) + self._navigator.levels.accuracy_m**2 / 2
        return abs(residual_m) ** 2 / (member.last.variance + own_m2)

    def _check_position(self, member: Member, aid: Aid, gps_in_use: bool) -> None:
        state = self._navigator.state
        residual_m = aid.value + aid.since - state.position_m
        wrong = not member.proven and self.position_chi2(member, residual_m) > aids.OUTLIER_CHI2
        leaving_mps = LEAP_MPS + 3 * math.sqrt(state.variance(part.VELOCITY))
        for before in member.residuals:
            if (age_s := state.time_s - before.time_s) < RECENT_S:
                leap_m = abs(residual_m) - abs(before.left) - leaving_mps * age_s
                wrong |= leap_m > math.sqrt(LEAP_CHI2 * aid.variance)
        if wrong and member.fault is None:
            # Ground that looks alike gives wrong places too, so it may be the earlier ones that were wrong.
            run_s = [each.time_s for each in member.residuals if state.time_s - each.time_s < 3 * RECENT_S]
            self.drop(member, min([state.time_s - RECENT_S, *run_s]) - STEP_S, abs(residual_m), gps_in_use)

    def _review(self, member: Member, innovation: Innovation, gps_in_use: bool) -> None:
        """Our own doubt grows without GPS, and must not by itself let a faulty sensor back in."""
        residual = member.residuals[-1].value
        chi2 = innovation.surprise if member.sensor in MODELS else self.position_chi2(member, residual)
        agrees = chi2 < AGREEING_CHI2
        if member.fault is not None and not gps_in_use:
            agrees &= abs(residual) < RECANTED_SHARE * member.fault
        member.agreeing = member.agreeing + 1 if agrees else 0
        member.proven |= member.agreeing >= AGREEING_MEANS
        if member.fault is not None and member.agreeing >= AGREEING_MEANS and self._could_have_failed(member):
            # Dead reckoning is too rough to rule the old fault out, so the bound goes on covering it.
            member.doubt_mps = (abs(residual) if gps_in_use else member.fault) * (member.sensor in MODELS)
            member.fault, member.readmitted_s = None, self._navigator.state.time_s

    def _could_have_failed(self, member: Member) -> bool:
        """In steady flight, a wrong scale or mounting can pass for our own error, or be learned as a gain."""
        if member.sensor not in MODELS:
            return True
        state, (*run, last) = self._navigator.state, list(member.residuals)[-member.agreeing :]
        first = max(run, key=lambda each: abs(each.velocity_mps - last.velocity_mps))
        change_mps = abs(first.velocity_mps - last.velocity_mps)
        missed_mps = max(abs(each.value - last.value) for each in run) / (
            abs(aids.gain_of(state, member.sensor)) + 1e-9
        )
        return _is_known(state, member.sensor) and MANOEUVRE_MPS < change_mps > missed_mps / FOLLOWED_SHARE

    def drop(self, member: Member, since_s: float, fault: float, gps_in_use: bool) -> None:
        """Beside GPS its gain is learned afresh, since that may be all that has changed."""
        member.fault, member.dropped_s, member.agreeing = fault, since_s, 0
        self._navigator.use_aids(member.sensor, since_s, False)
        if not gps_in_use:
            self._navigator.forget_gps_after(since_s)
        elif member.sensor in MODELS:
            self._navigator.forget_gain(member.sensor)

    def reinstate_since(self, time_s: float) -> None:
        """GPS has been false since then, so it was no measure of any sensor."""
        for member in self.members.values():
            if member.dropped_s > time_s:
                member.fault, member.dropped_s, member.readmitted_s = None, -math.inf, -math.inf
                self._navigator.use_aids(member.sensor, time_s, True)


@lru_cache(len(MODELS))  # it is asked of the same state several times
def _is_known(state: State, sensor: Sensor) -> bool:
    plausible = PLAUSIBLE_GAINS[0] < abs(aids.gain_of(state, sensor)) < PLAUSIBLE_GAINS[1]
    return plausible and aids.gain_doubt(state, sensor) < KNOWN_DOUBT


def _learn_noise(member: Member) -> None:
    """From the change between two runs of means. Their errors are not independent; a steady drag adds nothing."""
    if len(member.residuals) == 2 * RUN:
        residuals = [residual.value for residual in member.residuals]
        member.learned = min(member.learned + 1, NOISE_MEMORY)
        seen = min(abs(sum(residuals[RUN:]) - sum(residuals[:RUN])) ** 2 / (4 * RUN) / member.last.variance, MOST_NOISE)
        ratio = member.noise_ratio * (1 + (NOISE_MARGIN * seen - 1) / (member.learned + 2 * RUN))
        member.noise_ratio = min(max(ratio, RATIOS[0]), RATIOS[1])
