"""Fits a vehicle's GPS latency, inertial noise and drag from its logs, as the nodes would have received them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.navigation.navigator import TAKE_OFF_S, Navigator
from gps_resilience.geometry.rotations import to_matrix
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, ImuStep
from gps_resilience.tools.analysis.replay import log_parameters, replay
from gps_resilience.tools.calibration.drag_fit import Stretch, fit_drag
from gps_resilience.tools.calibration.drift import Motion
from gps_resilience.tools.logs.flight_log import Event, FlightLog

MIN_FLIGHT_S, MIN_STRETCH_S = 20.0, 12.0
BEFORE_ALARM_S = 2.0
LATENCIES_S = [step / 100 for step in range(41)]
CLEAR_FIT = 1.1  # the best latency must fit this much better than the worst, or the flight was too calm to tell
TOUCHDOWN_S = 3.0
LEAST_MOTION_MPS = 1.5  # the spread of the velocity; under this, gusts pass for a lack of drag
FITTED_SHARE = 0.25  # drag counts as fitted when it is known to within this share of itself
MOST_NOISE_SCALE, DRAGS_PER_S, UNLIKE_SIGMAS = 10.0, (0.06, 2.0), 3.0
LEAST_SPREAD_SHARE = 0.07  # another day has another payload and other air


@dataclass(frozen=True)
class Calibration:
    values: dict[str, Any]  # parameters
    latency_fitted: bool
    escape_time_s: float
    aliased: bool
    flight_s: float
    drag_refused: bool  # the logs are of different vehicles
    warnings: list[str]


class _Clean(NamedTuple):
    """A stretch of flight with trusted fixes."""

    log: FlightLog
    events: list[Event]
    span: tuple[float, float]
    motion: Motion


def calibrate(logs: list[FlightLog], tolerance_m: float) -> Calibration:
    by_log = [list(_clean_stretches(log)) for log in logs]
    too_short = f"under {MIN_FLIGHT_S:g} s in the air with a GPS fix and no alarm"
    if not (stretches := [stretch for each in by_log for stretch in each]):
        raise UserError(f"{', '.join(str(log.path) for log in logs)}: {too_short}")
    warnings = [f"{log.path} is left out: {too_short}" for log, each in zip(logs, by_log) if not each]

    first, latency_s = stretches[0].log, _latency_s(stretches)
    setting_s = log_parameters(first, {}).gps_latency_s
    values = {**first.settings, "gps_latency_s": round(setting_s if latency_s is None else latency_s, 2)}
    motions = [[_fly(one.events, one.span, values).motion for one in each] for each in by_log if each]
    if unlike := _unlike([each[0].log for each in by_log if each], motions):
        warnings.append(f"these logs seem to be of different vehicles, so drag is not fitted: {unlike}")
    else:
        values |= _drag_values([motion for each in motions for motion in each])
    flown = [_fly(one.events, one.span, {**values, "tolerance_m": tolerance_m}) for one in stretches]
    noise_scale = float(np.median([one.navigator.levels.imu for one in flown]))
    values["imu_noise_scale"] = round(min(noise_scale, MOST_NOISE_SCALE), 2)
    if noise_scale >= MOST_NOISE_SCALE:
        warnings.append("imu_noise_scale is at the end of its range: the IMU vibrates or clips, or the fixes are false")
    return Calibration(
        values,
        latency_fitted=latency_s is not None,
        escape_time_s=round(float(np.median([budget_s for one in flown for budget_s in one.budgets_s])), 1),
        aliased=any(one.navigator.aliased for one in flown),
        flight_s=sum(float(one.motion.fix_s[-1] - one.motion.fix_s[0]) for one in stretches),
        drag_refused=bool(unlike),
        warnings=warnings,
    )


def _clean_stretches(log: FlightLog) -> Iterator[_Clean]:
    # The latency is the receiver's own, and shows best against every sample of the IMU.
    events, every_sample = list(log.at_dds_rate().events(Parameters())), list(log.events(Parameters()))
    for span in _clean_spans(log, events) if log.origin else ():
        if len((motion := Motion.of(every_sample, *span)).fix_s) >= MIN_STRETCH_S / 2:
            yield _Clean(log, events, span, motion)


def _latency_s(stretches: list[_Clean]) -> float | None:
    """None if the flights do not show it. A best fit at either end of the range is no minimum."""
    misfits = [np.concatenate([one.motion.mismatch_mps(each_s) for one in stretches]).mean() for each_s in LATENCIES_S]
    best = int(np.argmin(misfits))
    return LATENCIES_S[best] if max(misfits) > CLEAR_FIT * min(misfits) and 0 < best < len(misfits) - 1 else None


def _unlike(logs: list[FlightLog], motions: list[list[Stretch]]) -> str:
    """What sets two of the logs apart; empty if nothing does."""
    for first, second in pairwise(logs):
        antennas_m = {tuple(log.settings.get("gps_antenna_m", ())) for log in (first, second) if log.settings}
        if len(antennas_m) > 1:
            return f"{first.path.name} and {second.path.name} differ in PX4's antenna offset"
    fits = [(log.path.name, _drag_values(each)) for log, each in zip(logs, motions) if len(logs) > 1]
    drags = sorted((fit["drag_per_s"], fit["drag_spread_per_s"], name) for name, fit in fits if fit)
    if drags and drags[-1][0] - drags[0][0] > UNLIKE_SIGMAS * math.hypot(drags[0][1], drags[-1][1]):
        return f"it is {drags[0][0]:.2f} per second in {drags[0][2]}, and {drags[-1][0]:.2f} in {drags[-1][2]}"
    return ""


class _Flown(NamedTuple):
    navigator: Navigator  # at the end
    budgets_s: list[float]  # once the filter had settled
    motion: Stretch


def _fly(events: list[Event], span: tuple[float, float], values: dict[str, Any]) -> _Flown:
    estimator, budgets_s, rows = FieldEstimator(Parameters(**values)), [], []
    for event in takewhile(lambda event: event.time_s < span[1], events):
        estimate, navigator = estimator.add(event), estimator.navigator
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
    if spread > FITTED_SHARE * drag or not DRAGS_PER_S[0] < drag < DRAGS_PER_S[1] or curvature > 1.0:
        return {}
    return {
        "drag_per_s": round(drag, 3),
        "drag_spread_per_s": round(max(spread, LEAST_SPREAD_SHARE * drag, 0.005), 3),
        "drag_curvature_s2pm": round(curvature, 3),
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
    latency = "fitted" if found.latency_fitted else "the autopilot's setting: the flight does not show it"
    lines = [
        f"From {found.flight_s:.0f} s of flight: GPS is {values['gps_latency_s'] * 1000:.0f} ms late ({latency}), and "
        f"the inertial error is {values['imu_noise_scale']:g} times a typical vehicle's.",
        f"Drag is {values['drag_per_s']:.2f} ± {values['drag_spread_per_s']:.2f} per second."
        if "drag_per_s" in values
        else "Give the logs of one vehicle to fit drag."
        if found.drag_refused
        else "There is too little motion to fit drag. Fly out and back a few times at 5 m/s or more, and try again.",
        f"This vehicle can fly blind for about {found.escape_time_s:g} seconds before its position may be more than "
        f"{tolerance_m:g} m wrong (99% bound, turning back, at the IMU rate that DDS passes on).",
    ]
    if found.aliased:
        lines.append("Vibration aliases at that rate, which shortens this time. Set PX4's IMU_INTEG_RATE to 100.")
    return "\n".join(lines)
