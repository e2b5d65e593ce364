"""Fits a vehicle's GPS latency, inertial noise and drag from its logs, as the nodes would have received them."""

import math
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.interface import feed
from gps_resilience.estimation.navigation.navigator import TAKE_OFF_S, Navigator
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, ImuStep
from gps_resilience.spatial import to_matrix
from gps_resilience.tools.calibration.drag_fit import Stretch, fit_drag
from gps_resilience.tools.calibration.drift import Motion
from gps_resilience.tools.logs.flight_log import Event, FlightLog
from gps_resilience.tools.replay import log_parameters, replay

MIN_FLIGHT_S, MIN_STRETCH_S = 20.0, 12.0
BEFORE_ALARM_S = 2.0
LATENCIES_S = [step / 100 for step in range(41)]
CLEAR_FIT = 1.1  # the best latency must fit this much better than the worst, or the flight was too calm to tell
TOUCHDOWN_S = 3.0
LEAST_MOTION_MPS = 1.5  # the spread of the velocity; under this, gusts pass for a lack of drag
FITTED_SHARE = 0.25  # drag counts as fitted when it is known to within this share of itself
LEAST_SPREAD_SHARE = 0.07  # another day has another payload and other air


@dataclass(frozen=True)
class Calibration:
    values: dict[str, Any]  # parameters
    latency_fitted: bool
    escape_time_s: float
    aliased: bool
    flight_s: float


def calibrate(logs: list[FlightLog], tolerance_m: float) -> Calibration:
    stretches, motions = [], []
    for log in logs:
        # The latency is the receiver's own, and shows best against every sample of the IMU.
        events, every_sample = list(log.at_dds_rate().events(Parameters())), list(log.events(Parameters()))
        for span in _clean_spans(log, events):
            stretches.append((events, span))
            motions.append(Motion.of(every_sample, *span))
    motions = [motion for motion in motions if len(motion.fix_s) >= MIN_STRETCH_S / 2]
    if not motions:
        names = ", ".join(str(log.path) for log in logs)
        raise UserError(f"{names}: under {MIN_FLIGHT_S:g} s in the air with a GPS fix and no alarm")

    misfits = [np.concatenate([motion.mismatch_mps(latency) for motion in motions]).mean() for latency in LATENCIES_S]
    fitted = max(misfits) > CLEAR_FIT * min(misfits)
    latency_s = LATENCIES_S[np.argmin(misfits)] if fitted else log_parameters(logs[0], {}).gps_latency_s
    values = {**logs[0].settings, "gps_latency_s": round(latency_s, 2)}
    values |= _drag_values([_fly(events, span, values).motion for events, span in stretches])
    flown = [_fly(events, span, {**values, "tolerance_m": tolerance_m}) for events, span in stretches]
    values["imu_noise_scale"] = round(min(float(np.median([one.navigator.levels.imu for one in flown])), 10.0), 2)
    return Calibration(
        values,
        latency_fitted=fitted,
        escape_time_s=round(float(np.median([budget_s for one in flown for budget_s in one.budgets_s])), 1),
        aliased=any(one.navigator.aliased for one in flown),
        flight_s=sum(float(motion.fix_s[-1] - motion.fix_s[0]) for motion in motions),
    )


class _Flown(NamedTuple):
    navigator: Navigator  # at the end
    budgets_s: list[float]  # once the filter had settled
    motion: Stretch


def _fly(events: list[Event], span: tuple[float, float], values: dict[str, Any]) -> _Flown:
    estimator, budgets_s, rows = FieldEstimator(Parameters(**values)), [], []
    for event in takewhile(lambda event: event.time_s < span[1], events):
        estimate, navigator = feed(estimator, event), estimator.navigator
        if not (estimate and navigator and isinstance(event, ImuStep) and event.time_s > span[0] + TAKE_OFF_S / 2):
            continue
        budgets_s.append(estimate.escape_time_s)
        if navigator.has_drag and event.time_s < span[1] - TOUCHDOWN_S:
            forward, left = map(complex, *to_matrix(navigator.state.attitude)[:2, :2].tolist())
            rows.append((complex(*event.force_mps2[:2]), estimate.velocity_mps, forward, left))
    assert estimator.navigator, "the stretch has fixes"
    return _Flown(estimator.navigator, budgets_s, Stretch(*np.array(rows, complex).reshape(-1, 4).T))


def _drag_values(motions: list[Stretch]) -> dict[str, float]:
    """Empty if they show too little."""
    motions = [motion for motion in motions if len(motion.forces_mps2) * STEP_S > TOUCHDOWN_S]
    if not any(np.std(motion.velocities_mps) > LEAST_MOTION_MPS for motion in motions):
        return {}
    drag, spread, curvature = fit_drag(motions)
    if spread > FITTED_SHARE * drag or drag > 2.0:
        return {}
    return {
        "drag_per_s": round(drag, 3),
        "drag_spread_per_s": round(max(spread, LEAST_SPREAD_SHARE * drag, 0.005), 3),
        "drag_curvature_s2pm": round(min(curvature, 1.0), 3),
    }


def _clean_spans(log: FlightLog, events: list[Event]) -> list[tuple[float, float]]:
    """Each time in the air, less its alarms and the moments before them."""
    alarms = replay(events, FieldEstimator(log_parameters(log, {}))).alarms
    spans = []
    for start_s, end_s in log.airborne:
        for alarm in alarms:
            spans.append((start_s, min(alarm["start_s"] - BEFORE_ALARM_S, end_s)))
            start_s = max(start_s, alarm["end_s"] or math.inf)
        spans.append((start_s, end_s))
    spans = [(start_s, end_s) for start_s, end_s in spans if end_s - start_s >= MIN_STRETCH_S]
    return spans if sum(end_s - start_s for start_s, end_s in spans) >= MIN_FLIGHT_S else []


def in_plain_words(found: Calibration, tolerance_m: float) -> str:
    values = found.values
    latency = "fitted" if found.latency_fitted else "the autopilot's setting: the flight was too calm to fit it"
    lines = [
        f"From {found.flight_s:.0f} s of flight: GPS is {values['gps_latency_s'] * 1000:.0f} ms late ({latency}), and "
        f"the inertial error is {values['imu_noise_scale']:g} times a typical vehicle's.",
        f"Drag is {values['drag_per_s']:.2f} ± {values['drag_spread_per_s']:.2f} per second."
        if "drag_per_s" in values
        else "There is too little motion to fit drag. Fly out and back a few times at 5 m/s or more, and try again.",
        f"This vehicle can fly blind for about {found.escape_time_s:g} seconds before its position may be more than "
        f"{tolerance_m:g} m wrong (99% bound, turning back, at the IMU rate that DDS passes on).",
    ]
    if found.aliased:
        lines.append("Vibration aliases at that rate, which shortens this time. Set PX4's IMU_INTEG_RATE to 100.")
    return "\n".join(lines)
