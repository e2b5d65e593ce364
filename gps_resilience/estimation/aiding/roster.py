"""Which sensors are believed, and how noisy each has been."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache

from gps_resilience.estimation.navigation import aids
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.aids import MODELS, Aid
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.estimation.navigation.state import Innovation, State
from gps_resilience.records import Sensor, SensorReport, SensorState

SILENT_S = 3.5
KNOWN_DOUBT, PLAUSIBLE_GAINS = 0.3, (0.05, 20.0)
FIRST_RATIO, RATIOS = 4.0, (0.5, 50.0)  # of a sensor's variance to what it is said to be
RUN, NOISE_MEMORY = 6, 120  # in means
NOISE_MARGIN, MOST_NOISE = 1.4, 3.0  # the second times the usual
AGREEING_CHI2, AGREEING_MEANS, RECANTED_SHARE = 9.0, 6, 0.5
MOVING_MPS = 0.7  # a sensor that reads less may merely be frozen
ON_PROBATION_S = 60.0
LEAP_CHI2, LEAP_MPS, RECENT_S = 32.0, 1.0, 3.5  # a position that leaves ours faster than this has gone wrong itself


@dataclass
class Member:
    sensor: Sensor
    last: Aid
    heard_s: float = -math.inf
    lie: float | None = None  # how wrong it was when it was dropped; None while it is believed
    dropped_s: float = -math.inf  # when that began
    proven: bool = False  # it has agreed with us
    agreeing: int = 0
    noise_ratio: float = FIRST_RATIO
    learned: int = 0
    readmitted_s: float = -math.inf
    residuals: deque[tuple[float, complex]] = field(default_factory=lambda: deque(maxlen=2 * RUN))


class Roster:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.members: dict[Sensor, Member] = {}

    def state_of(self, member: Member) -> SensorState:
        state = self._navigator.state
        if state.time_s - member.heard_s > SILENT_S:
            return SensorState.SILENT
        if member.lie is not None:
            return SensorState.DISAGREES
        return (
            SensorState.GOOD if member.sensor not in MODELS or _is_known(state, member.sensor) else SensorState.LEARNING
        )

    @property
    def good(self) -> list[Member]:
        return [member for member in self.members.values() if self.state_of(member) is SensorState.GOOD]

    @property
    def reports(self) -> tuple[SensorReport, ...]:
        state = self._navigator.state
        return tuple(
            SensorReport(sensor, self.state_of(member), abs(aids.gain_of(state, sensor)) if sensor in MODELS else 1.0)
            for sensor, member in self.members.items()
        )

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
        else:
            self._check_position(member, aid, gps_in_use)
        aid.is_used = member.lie is None
        innovation = self._navigator.aid(aid, gps_in_use)
        residual = complex(*innovation.residual.tolist())
        member.last, member.heard_s = aid, now_s
        member.residuals.append((now_s, residual))
        if aid.sensor in MODELS and gps_in_use and aid.is_used:
            _learn_noise(member)
        self._review(member, innovation, gps_in_use)
        return innovation

    def position_chi2(self, member: Member, residual_m: complex) -> float:
        """Of one mean alone, with no allowance for the many that share its error."""
        own_m2 = self._navigator.state.variance(part.POSITION) + self._navigator.levels.accuracy_m**2 / 2
        return abs(residual_m) ** 2 / (member.last.variance + own_m2)

    def _check_position(self, member: Member, aid: Aid, gps_in_use: bool) -> None:
        state = self._navigator.state
        residual_m = aid.value + aid.since - state.position_m
        wrong = not member.proven and self.position_chi2(member, residual_m) > aids.OUTLIER_CHI2
        leaving_mps = LEAP_MPS + 3 * math.sqrt(state.variance(part.VELOCITY))
        for time_s, before_m in member.residuals:
            if (age_s := state.time_s - time_s) < RECENT_S:
                leap_m = abs(residual_m) - abs(before_m) - leaving_mps * age_s
                wrong |= leap_m > math.sqrt(LEAP_CHI2 * aid.variance)
        if wrong and member.lie is None:
            self.drop(member, state.time_s - RECENT_S, abs(residual_m), gps_in_use)

    def _review(self, member: Member, innovation: Innovation, gps_in_use: bool) -> None:
        """Our own doubt grows without GPS, and must not by itself let a liar back in."""
        residual, state = member.residuals[-1][1], self._navigator.state
        if member.sensor in MODELS:
            moving = abs(member.last.value) > MOVING_MPS * abs(aids.gain_of(state, member.sensor))
            agrees = innovation.surprise < AGREEING_CHI2 and (moving or member.lie is None)
        else:
            agrees = self.position_chi2(member, residual) < AGREEING_CHI2
        if member.lie is not None and not gps_in_use:
            agrees &= abs(residual) < RECANTED_SHARE * member.lie
        member.agreeing = member.agreeing + 1 if agrees else 0
        if member.agreeing >= AGREEING_MEANS:
            member.proven = True
            if member.lie is not None:
                member.lie, member.readmitted_s = None, state.time_s

    def drop(self, member: Member, since_s: float, lie: float, gps_in_use: bool) -> None:
        """Beside GPS its gain is learned afresh, since that may be all that has changed."""
        member.lie, member.dropped_s, member.agreeing = lie, since_s, 0
        self._navigator.use_aids(member.sensor, since_s, False)
        if not gps_in_use:
            self._navigator.forget_gps_after(since_s)
        elif member.sensor in MODELS:
            self._navigator.forget_gain(member.sensor)

    def reinstate_since(self, time_s: float) -> None:
        """GPS has been false since then, so it was no measure of any sensor."""
        for member in self.members.values():
            if member.dropped_s > time_s:
                member.lie, member.dropped_s, member.readmitted_s = None, -math.inf, -math.inf
                self._navigator.use_aids(member.sensor, time_s, True)


@lru_cache(len(MODELS))  # it is asked of the same state several times
def _is_known(state: State, sensor: Sensor) -> bool:
    plausible = PLAUSIBLE_GAINS[0] < abs(aids.gain_of(state, sensor)) < PLAUSIBLE_GAINS[1]
    return plausible and aids.gain_doubt(state, sensor) < KNOWN_DOUBT


def _learn_noise(member: Member) -> None:
    """From the change between two runs of means. Their errors are not independent; a steady drag adds nothing."""
    if len(member.residuals) == 2 * RUN:
        residuals = [residual for _, residual in member.residuals]
        member.learned = min(member.learned + 1, NOISE_MEMORY)
        seen = min(abs(sum(residuals[RUN:]) - sum(residuals[:RUN])) ** 2 / (4 * RUN) / member.last.variance, MOST_NOISE)
        ratio = member.noise_ratio * (1 + (NOISE_MARGIN * seen - 1) / (member.learned + 2 * RUN))
        member.noise_ratio = min(max(ratio, RATIOS[0]), RATIOS[1])
