"""Cross-checks the aiding sensors against GPS and the IMU. It drops a faulty sensor, and reports a GPS fault."""

import math
from collections.abc import Iterator

import numpy as np

from gps_resilience.estimation.aiding.health import SensorHealth, SensorRecord
from gps_resilience.estimation.aiding.intake import Intake
from gps_resilience.estimation.aiding.isolation import Fault, FaultIsolation
from gps_resilience.estimation.navigation import aids
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.aids import MODELS, PERIOD_S
from gps_resilience.estimation.navigation.navigator import Advance, Navigator
from gps_resilience.estimation.navigation.state import Innovation
from gps_resilience.records import AidingSample, ImuStep, LandedState, Sensor

# By how much a GPS fault must fit better than a sensor fault. Sensors often drift, but seldom step.
STEP_LEAD, RAMP_LEAD = -3.0, 6.0
DROPPING_CHI2, UNDECIDED_CHI2 = 24.0, 200.0
# Without GPS the sensor is all that we have, so it is dropped only for a large fault: sudden, or else very clear.
BLIND_CHI2, BLIND_MPS, CLEAR_CHI2, CLEAR_MPS = 45.0, 0.8, 80.0, 2.5
GUSTS_MPS2 = 0.3  # the filter allows for a misfit of drag up to about this
# An error of the drag model explains no larger fault. Without this limit, it would explain a runaway sensor.
BY_DRAG_MPS, BY_DRAG_SHARE = 5.0, 0.8
SUSPECT_CHI2 = 14.0  # a less certain fault is left in, and the bound covers it
USUAL_CHI2 = 8.0  # noise alone reaches this, so a lower value is evidence that GPS is good
SMALLEST_MPS = 0.25  # a real flow sensor was 0.2 m/s wrong for minutes
MARGIN_S, STALE_S = 1.0, 2.0
CLOSE_CHI2, FEWEST_MEANS = 4.0, 4
# Map fixes are already confirmed by a second picture, so fewer are needed and they weigh more.
MAP_MEANS, MAP_WEIGHT = 2, 2.0
GAIN_TEST_S, GAIN_TEST_CHI2, GAIN_TEST_MPS = 120.0, 60.0, 0.1


class CrossCheck:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._intake, self.health = navigator, Intake(navigator), SensorHealth(navigator)
        self._isolation: FaultIsolation | None = None
        self._watched: tuple[Sensor, ...] = ()
        self._landed_state, self._in_use = LandedState.FLYING, True
        self._gps_fault: tuple[float, Fault] | None = None  # with the time at which it was found
        self._close_s: dict[Sensor, float] = {}  # when each position last agreed closely
        self._gain_test: GainTest | None = None
        self.exclusion_is_void = False  # the sensor that caused GPS to be excluded has proved faulty

    def add(self, sample: AidingSample) -> None:
        self._intake.add(sample, self._landed_state)

    def restart(self) -> None:
        """Call this when the filter has been rewound or reset."""
        self._isolation, self._gps_fault = FaultIsolation(self._watched) if self._watched else None, None

    def follow(self, step: ImuStep, advance: Advance, gps_in_use: bool) -> float | None:
        """Fuses the samples that are due. After a position fix it returns the correction, or 0 if that is noise."""
        if gps_in_use != self._in_use or step.landed_state is not self._landed_state:
            self.restart()
        self._landed_state, self._in_use, moved_m = step.landed_state, gps_in_use, None
        if self._isolation:
            self._isolation.advance(step.time_s, advance.transition)
            if advance.drag:
                self._isolation.add_other(advance.drag)
        for aid in self._intake.due():
            innovation, record = self.health.take(aid, gps_in_use), self.health.records[aid.sensor]
            if aid.sensor in MODELS and aid.sensor not in self._watched:
                self._watched += (aid.sensor,)
                self.restart()
            elif self._isolation and aid.sensor in MODELS and aid.is_used:
                self._isolation.add_sensor(aid.sensor, PERIOD_S, innovation, self.health.may_test_gps(record))
                self._isolate(self._isolation)
            elif aid.is_used and not gps_in_use:
                residual_m = abs(record.residuals[-1].value)
                moved_m = residual_m * (residual_m**2 > aids.OUTLIER_CHI2 * aid.variance)
                if self._isolation:
                    self._isolation.add_other(innovation)
        return moved_m

    def _isolate(self, isolation: FaultIsolation) -> None:
        believed = [record for record in map(self.health.records.__getitem__, self._watched) if record.fault is None]
        theirs, record = max(((isolation.likeliest(each.sensor), each) for each in believed), key=lambda t: t[0].fit)
        size_mps = theirs.size_mps / (abs(aids.gain_of(self._navigator.state, record.sensor)) + 1e-9)
        if not self._in_use:
            self._isolate_without_gps(record, theirs, size_mps)
            return
        gps, may_test_gps = isolation.likeliest(None), self.health.may_test_gps(record)
        lead = gps.fit - theirs.fit
        doubted = gps.is_ramp or self.health.is_in_validation(record)
        is_gps_fault = lead > (RAMP_LEAD if doubted else STEP_LEAD) and may_test_gps and gps.size_mps > SMALLEST_MPS
        weight = (gps.evidence if is_gps_fault else min(gps.evidence, USUAL_CHI2)) - USUAL_CHI2
        self._gps_fault = (self._navigator.state.time_s, gps._replace(evidence=weight)) if may_test_gps else None
        clearly_theirs = lead < (-RAMP_LEAD if gps.is_ramp else STEP_LEAD)
        if not is_gps_fault and theirs.evidence > (DROPPING_CHI2 if clearly_theirs else UNDECIDED_CHI2):
            self._drop(record, theirs.earliest_s, theirs.size_mps)

    def _isolate_without_gps(self, record: SensorRecord, fault: Fault, size_mps: float) -> None:
        """Without GPS, an error of the drag model looks like a sensor fault, so that part of the fit is discounted."""
        state = self._navigator.state
        may_be_drag = size_mps < max(BY_DRAG_MPS, BY_DRAG_SHARE * abs(state.velocity_mps))
        misfit_mps2 = math.sqrt(state.covariance[part.DRAG, part.DRAG]) * abs(state.velocity_mps) * may_be_drag
        fit = fault.evidence + max(fault.fit - fault.evidence, 0.0) / (1 + (misfit_mps2 / GUSTS_MPS2) ** 2)
        fit = min(fit, fault.fit)
        sudden = fit > BLIND_CHI2 and fault.evidence > DROPPING_CHI2 and size_mps > BLIND_MPS
        if (sudden or (fit > CLEAR_CHI2 and size_mps > CLEAR_MPS)) and not self.health.is_on_map:
            self._drop(record, fault.earliest_s, fault.size_mps)
        elif fit > SUSPECT_CHI2:
            # The best fit to noise is mostly a ramp that has only just begun, and its size means nothing.
            most_mps = BLIND_MPS if fault.is_ramp and fit < DROPPING_CHI2 else CLEAR_MPS
            record.uncertainty_mps = max(record.uncertainty_mps, min(size_mps, most_mps))

    def _drop(self, record: SensorRecord, since_s: float, fault_mps: float) -> None:
        self.health.drop(record, since_s - MARGIN_S, fault_mps, self._in_use)
        self.exclusion_is_void, self._gain_test = self._gain_test is not None and not self.health.good, None
        self.restart()

    def add_fix(self, true_s: float, residual_mps: complex, innovation: Innovation | None) -> None:
        """`innovation` is None for a fix that is not in use."""
        if innovation and self._isolation:
            self._isolation.add_fix(true_s, innovation)
        elif self._gain_test and not innovation:
            good = [record for record in self.health.good if record.sensor in MODELS]
            if len(good) == 1 and self._gain_test.finds_gain(true_s, residual_mps, self._navigator.state.velocity_mps):
                self._drop(good[0], true_s, abs(residual_mps))

    def gps_fault(self, now_s: float) -> Fault | None:
        """The likeliest fault in GPS's velocity. Its evidence is negative if a motion sensor agrees with GPS."""
        return self._gps_fault[1] if self._gps_fault and now_s - self._gps_fault[0] < STALE_S else None

    def place_faults(self, now_s: float) -> Iterator[tuple[float, float, float]]:
        """For each sensor of position: the χ² of its distance from the fixes, since when, and that distance.

        Such a sensor does not drift, so if the two have crept apart it was GPS; unless they did so fast enough for
        another sensor of motion to have seen it, and that one speaks for GPS.
        """
        for record in self.health.records.values():
            settled = len(record.residuals) >= FEWEST_MEANS and not self.health.is_in_validation(record)
            if record.sensor in MODELS or not (settled and self.health.may_test_gps(record)):
                continue
            means, weight = (MAP_MEANS, MAP_WEIGHT) if record.sensor is Sensor.MAP else (FEWEST_MEANS, 1.0)
            seen_s, residual_m, *_ = min(list(record.residuals)[-means:], key=lambda each: abs(each.value))
            if (
                chi2 := self.health.position_chi2(record, residual_m)
            ) < CLOSE_CHI2 or record.sensor not in self._close_s:
                self._close_s[record.sensor] = seen_s
            close_s, moving = self._close_s[record.sensor], self.gps_fault(now_s)
            crept_m = abs(residual_m) * (1 - math.sqrt(CLOSE_CHI2 / max(chi2, CLOSE_CHI2)))
            is_outvoted = (
                moving is not None and moving.evidence <= 0 and crept_m > 2 * SMALLEST_MPS * (seen_s - close_s)
            )
            yield weight * chi2 * (not is_outvoted), close_s, abs(residual_m)

    def note_exclusion(self, earliest_s: float) -> None:
        """Call this when GPS is excluded, before the filter is rewound."""
        now_s = self._navigator.state.time_s
        by_sensor = (fault := self.gps_fault(now_s)) is not None and fault.evidence > DROPPING_CHI2
        self.health.reinstate_since(earliest_s - 2 * MARGIN_S)
        self._gain_test = GainTest(now_s) if by_sensor else None
        self.restart()

    def end_gain_test(self) -> None:
        """Call this when the excluded fixes have ended, are trusted again, or are found false by other means."""
        self._gain_test, self.exclusion_is_void = None, False


class GainTest:
    """Tells a sensor's wrong gain, which scales with the velocity, from a carry-off, which does not."""

    def __init__(self, time_s: float) -> None:
        self._until_s, self._closed_s = time_s + GAIN_TEST_S, time_s
        self._open: list[tuple[complex, complex]] = []
        self._means: list[tuple[complex, complex]] = []  # of each second: our velocity, and the fixes' less ours

    def finds_gain(self, time_s: float, residual_mps: complex, velocity_mps: complex) -> bool:
        if time_s > self._until_s:
            return False
        self._open.append((velocity_mps, residual_mps))
        if time_s - self._closed_s < 1.0:
            return False
        self._closed_s = time_s
        self._means.append(tuple(np.mean(self._open, axis=0)))
        self._open.clear()
        ours_mps, residuals_mps = np.array(self._means).T
        shapes = np.column_stack([np.ones(len(ours_mps)), ours_mps])
        by_drift, by_gain, by_both = (_left(shapes[:, which], residuals_mps) for which in ([0], [1], [0, 1]))
        noise_m2ps2 = max(by_both / len(ours_mps) / 2, GAIN_TEST_MPS**2)
        return by_drift - by_gain > GAIN_TEST_CHI2 * noise_m2ps2 and by_gain - by_both < (by_drift - by_both) / 4


def _left(shapes: np.ndarray, values: np.ndarray) -> float:
    return float(np.sum(abs(values - shapes @ np.linalg.lstsq(shapes, values, rcond=None)[0]) ** 2))
