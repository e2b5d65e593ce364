"""Sensor health: which aiding sensors are in use, and how noisy each has been."""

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
KNOWN_SIGMA, PLAUSIBLE_GAINS = 0.3, (0.05, 20.0)
FIRST_RATIO, RATIOS = 4.0, (0.5, 50.0)  # the factor on a sensor's stated variance: at first, and its limits
RUN, NOISE_MEMORY = 6, 120  # counted in half-second means
NOISE_MARGIN, MOST_NOISE = 1.4, 3.0  # the second limits one sample, as a multiple of the usual
NOISIER = 1.5  # up to this multiple of the usual noise does not widen the bound
AGREEING_CHI2, AGREEING_MEANS, RECOVERED_SHARE = 9.0, 6, 0.5
MANOEUVRE_MPS, FOLLOWED_SHARE = 2.0, 0.25  # a dropped sensor must follow such a change of velocity, to within this
VALIDATION_S = 60.0
LEAP_CHI2, LEAP_MPS, RECENT_S = 32.0, 1.0, 3.5  # a position that departs from ours faster than this is faulty


class Residual(NamedTuple):
    time_s: float
    value: complex
    left: complex  # the residual after the correction
    velocity_mps: complex  # our own velocity at that time


@dataclass
class SensorRecord:
    sensor: Sensor
    last: Aid
    heard_s: float = -math.inf
    fault: float | None = None  # the size of its fault when it was dropped; None while it is in use
    dropped_s: float = -math.inf  # the onset of that fault
    proven: bool = False  # it has agreed with the estimate for several means in a row
    agreeing: int = 0
    noise_ratio: float = FIRST_RATIO
    learned: int = 0
    readmitted_s: float = -math.inf
    residuals: deque[Residual] = field(default_factory=lambda: deque(maxlen=2 * RUN))
    uncertainty_mps: float = 0.0  # its possible error, beyond what the filter models
    sigma_mps: float = 0.0  # of its last mean
    usual_sigma_mps: float = math.inf  # learned while GPS was in use
    mounting: MountingFit = field(default_factory=MountingFit)


class SensorHealth:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator = navigator
        self.records: dict[Sensor, SensorRecord] = {}

    def state_of(self, record: SensorRecord) -> SensorState:
        state = self._navigator.state
        if state.time_s - record.heard_s > (MAP_SILENT_S if record.sensor is Sensor.MAP else SILENT_S):
            return SensorState.SILENT
        if not self._is_believed(record):
            return SensorState.DISAGREES
        return (
            SensorState.GOOD if record.sensor not in MODELS or _is_known(state, record.sensor) else SensorState.LEARNING
        )

    def _is_believed(self, record: SensorRecord) -> bool:
        """If the camera's motion is faulty, the places that it recognises are wrong too."""
        camera = self.records.get(Sensor.CAMERA) if record.sensor is Sensor.RECOGNITION else None
        return record.fault is None and (camera is None or camera.fault is None)

    @property
    def uncertainty_mps(self) -> float:
        """The possible error of the sensors in use. Moving water and shadows show as more noise than usual."""
        used = [record for record in self.good if record.sensor in MODELS]
        noisier_mps = [BOUND_SIGMAS * (each.sigma_mps - NOISIER * each.usual_sigma_mps) for each in used]
        return max([0.0, *noisier_mps, *(record.uncertainty_mps for record in used)])

    @property
    def good(self) -> list[SensorRecord]:
        return [record for record in self.records.values() if self.state_of(record) is SensorState.GOOD]

    @property
    def reports(self) -> tuple[SensorReport, ...]:
        state = self._navigator.state
        return tuple(
            SensorReport(
                sensor,
                self.state_of(record),
                abs(aids.gain_of(state, sensor)) if sensor in MODELS else 1.0,
                "" if record.fault is None else record.mounting.advice,
            )
            for sensor, record in self.records.items()
        )

    @property
    def is_on_map(self) -> bool:
        """True if map fixes have just agreed with the estimate."""
        record, now_s = self.records.get(Sensor.MAP), self._navigator.state.time_s
        is_fresh = record is not None and record.fault is None and now_s - record.heard_s < SILENT_S
        return is_fresh and record is not None and record.agreeing >= AGREEING_MEANS

    def may_test_gps(self, record: SensorRecord) -> bool:
        return record.proven and not record.last.in_wash and self.state_of(record) is SensorState.GOOD

    def is_in_validation(self, record: SensorRecord) -> bool:
        return self._navigator.state.time_s - record.readmitted_s < VALIDATION_S

    def take(self, aid: Aid, gps_in_use: bool) -> Innovation:
        if aid.sensor not in self.records:  # recognised places came from our own estimate, and need no proof
            self.records[aid.sensor] = SensorRecord(aid.sensor, aid, proven=aid.sensor is Sensor.RECOGNITION)
        record, now_s = self.records[aid.sensor], self._navigator.state.time_s
        if aid.sensor in MODELS:
            aid.variance *= record.noise_ratio
            record.sigma_mps = math.sqrt(aid.variance) / (abs(aids.gain_of(self._navigator.state, aid.sensor)) + 1e-9)
        else:
            self._check_position(record, aid, gps_in_use)
        if (camera := self.records.get(Sensor.CAMERA)) and camera.fault is not None:
            aid.heading_rad = None  # a match on a map proves its own place, but the camera may be turned
        aid.is_used = self._is_believed(record)
        innovation = self._navigator.aid(aid, gps_in_use)
        residual = complex(*innovation.residual[:2].tolist())
        record.last, record.heard_s = aid, now_s
        left = residual - complex(*(innovation.output[:2] @ innovation.gain @ innovation.residual).tolist())
        record.residuals.append(Residual(now_s, residual, left, self._navigator.state.velocity_mps))
        if aid.sensor in MODELS and gps_in_use:
            usual_mps = record.usual_sigma_mps if record.usual_sigma_mps < math.inf else record.sigma_mps
            record.uncertainty_mps, record.usual_sigma_mps = 0.0, usual_mps + (record.sigma_mps - usual_mps) / (2 * RUN)
            _learn_noise(record) if aid.is_used else self._fit_mounting(record, aid)
        self._review(record, innovation, gps_in_use)
        return innovation

    def _fit_mounting(self, record: SensorRecord, aid: Aid) -> None:
        state = self._navigator.state
        if aid.sensor in (Sensor.FLOW, Sensor.CAMERA):
            to_body = cmath.rect(1, -heading_rad(state.attitude))
            read_mps = aid.value * (1 if MODELS[aid.sensor].turns_with_us else to_body)
            record.mounting.add(read_mps, (state.velocity_mps - aid.since) * to_body)

    def position_chi2(self, record: SensorRecord, residual_m: complex) -> float:
        """Of one mean alone, with no allowance for the many that share its error."""
        own_m2 = self._navigator.state.variance(part.POSITION) + self._navigator.levels.accuracy_m**2 / 2
        return abs(residual_m) ** 2 / (record.last.variance + own_m2)

    def _check_position(self, record: SensorRecord, aid: Aid, gps_in_use: bool) -> None:
        state = self._navigator.state
        residual_m = aid.value + aid.since - state.position_m
        wrong = not record.proven and self.position_chi2(record, residual_m) > aids.OUTLIER_CHI2
        leaving_mps = LEAP_MPS + 3 * math.sqrt(state.variance(part.VELOCITY))
        for before in record.residuals:
            if (age_s := state.time_s - before.time_s) < RECENT_S:
                leap_m = abs(residual_m) - abs(before.left) - leaving_mps * age_s
                wrong |= leap_m > math.sqrt(LEAP_CHI2 * aid.variance)
        if wrong and record.fault is None:
            # Ground that looks alike gives wrong places too, so it may be the earlier ones that were wrong.
            run_s = [each.time_s for each in record.residuals if state.time_s - each.time_s < 3 * RECENT_S]
            self.drop(record, min([state.time_s - RECENT_S, *run_s]) - STEP_S, abs(residual_m), gps_in_use)

    def _review(self, record: SensorRecord, innovation: Innovation, gps_in_use: bool) -> None:
        """Readmits a dropped sensor. Our uncertainty grows without GPS, which alone must not readmit it."""
        residual = record.residuals[-1].value
        chi2 = innovation.chi2 if record.sensor in MODELS else self.position_chi2(record, residual)
        agrees = chi2 < AGREEING_CHI2
        if record.fault is not None and not gps_in_use:
            agrees &= abs(residual) < RECOVERED_SHARE * record.fault
        record.agreeing = record.agreeing + 1 if agrees else 0
        record.proven |= record.agreeing >= AGREEING_MEANS
        if record.fault is not None and record.agreeing >= AGREEING_MEANS and self._could_have_failed(record):
            # Dead reckoning is too rough to rule the old fault out, so the bound goes on covering it.
            record.uncertainty_mps = (abs(residual) if gps_in_use else record.fault) * (record.sensor in MODELS)
            record.fault, record.readmitted_s = None, self._navigator.state.time_s

    def _could_have_failed(self, record: SensorRecord) -> bool:
        """True if the sensor has followed a manoeuvre. Steady flight would not show a wrong scale or mounting."""
        if record.sensor not in MODELS:
            return True
        state, (*run, last) = self._navigator.state, list(record.residuals)[-record.agreeing :]
        first = max(run, key=lambda each: abs(each.velocity_mps - last.velocity_mps))
        change_mps = abs(first.velocity_mps - last.velocity_mps)
        missed_mps = max(abs(each.value - last.value) for each in run) / (
            abs(aids.gain_of(state, record.sensor)) + 1e-9
        )
        return _is_known(state, record.sensor) and MANOEUVRE_MPS < change_mps > missed_mps / FOLLOWED_SHARE

    def drop(self, record: SensorRecord, since_s: float, fault: float, gps_in_use: bool) -> None:
        """Stops using a sensor. With GPS in use, its gain is then learned again, since only that may have changed."""
        record.fault, record.dropped_s, record.agreeing = fault, since_s, 0
        self._navigator.use_aids(record.sensor, since_s, False)
        if not gps_in_use:
            self._navigator.forget_gps_after(since_s)
        elif record.sensor in MODELS:
            self._navigator.forget_gain(record.sensor)

    def reinstate_since(self, time_s: float) -> None:
        """Readmits the sensors that were dropped since this time, because GPS was then false."""
        for record in self.records.values():
            if record.dropped_s > time_s:
                record.fault, record.dropped_s, record.readmitted_s = None, -math.inf, -math.inf
                self._navigator.use_aids(record.sensor, time_s, True)


@lru_cache(len(MODELS))  # it is asked of the same state several times
def _is_known(state: State, sensor: Sensor) -> bool:
    plausible = PLAUSIBLE_GAINS[0] < abs(aids.gain_of(state, sensor)) < PLAUSIBLE_GAINS[1]
    return plausible and aids.gain_sigma(state, sensor) < KNOWN_SIGMA


def _learn_noise(record: SensorRecord) -> None:
    """Learns from the difference between two runs of means, to which a steady carry-off adds nothing."""
    if len(record.residuals) == 2 * RUN:
        residuals = [residual.value for residual in record.residuals]
        record.learned = min(record.learned + 1, NOISE_MEMORY)
        seen = min(abs(sum(residuals[RUN:]) - sum(residuals[:RUN])) ** 2 / (4 * RUN) / record.last.variance, MOST_NOISE)
        ratio = record.noise_ratio * (1 + (NOISE_MARGIN * seen - 1) / (record.learned + 2 * RUN))
        record.noise_ratio = min(max(ratio, RATIOS[0]), RATIOS[1])
