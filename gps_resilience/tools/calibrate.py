"""Fits a vehicle's GPS latency and inertial noise from its logs."""

from dataclasses import dataclass

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.interface import feed
from gps_resilience.parameters import Parameters
from gps_resilience.tools.drift import Motion
from gps_resilience.tools.logs.flight_log import Event, FlightLog
from gps_resilience.tools.replay import log_parameters, replay

MIN_FLIGHT_S = 20.0
LATENCIES_S = [step / 100 for step in range(41)]
CLEAR_FIT = 1.1  # the best latency must fit this much better than the worst, or the flight was too calm to tell


@dataclass(frozen=True)
class Calibration:
    gps_latency_s: float
    latency_fitted: bool
    imu_noise_scale: float
    escape_time_s: float
    measured_blind_s: float
    flight_s: float


def calibrate(logs: list[FlightLog], tolerance_m: float) -> Calibration:
    flights = [(list(log.events(Parameters())), log) for log in logs]
    stretches = [(events, span) for events, log in flights for span in _clean_spans(log, events)]
    motions = [
        motion for events, span in stretches if len((motion := Motion.of(events, *span)).fix_s) >= MIN_FLIGHT_S / 2
    ]
    if not motions:
        names = ", ".join(str(log.path) for log in logs)
        raise UserError(f"{names}: no stretch of {MIN_FLIGHT_S:g} s in the air with a GPS fix and no alarm")

    misfits = [np.concatenate([motion.mismatch_mps(latency) for motion in motions]).mean() for latency in LATENCIES_S]
    fitted = max(misfits) > CLEAR_FIT * min(misfits)
    latency_s = LATENCIES_S[np.argmin(misfits)] if fitted else log_parameters(logs[0], {}).gps_latency_s
    scales, budgets_s = [], []
    for events, (start_s, end_s) in stretches:
        estimator = FieldEstimator(Parameters(gps_latency_s=latency_s, tolerance_m=tolerance_m))
        for event in events:
            if (estimate := feed(estimator, event)) and start_s + MIN_FLIGHT_S / 2 < event.time_s < end_s:
                scales.append(estimator.noise_scale)
                budgets_s.append(estimate.escape_time_s)
    return Calibration(
        gps_latency_s=round(latency_s, 2),
        latency_fitted=fitted,
        imu_noise_scale=round(float(np.median(scales)), 2),
        escape_time_s=round(float(np.median(budgets_s)), 1),
        measured_blind_s=_measured_blind_s(motions, latency_s, tolerance_m),
        flight_s=sum(float(motion.fix_s[-1] - motion.fix_s[0]) for motion in motions),
    )


def _clean_spans(log: FlightLog, events: list[Event]) -> list[tuple[float, float]]:
    """Each time in the air, up to its first alarm."""
    alarms = replay(events, FieldEstimator(log_parameters(log, {}))).alarms
    spans = []
    for start_s, end_s in log.airborne:
        ends_s = [alarm["start_s"] - 2.0 for alarm in alarms if alarm["end_s"] is None or alarm["end_s"] > start_s]
        spans.append((start_s, min([end_s, *ends_s])))
    return [(start_s, end_s) for start_s, end_s in spans if end_s - start_s >= MIN_FLIGHT_S]


def _measured_blind_s(motions: list[Motion], latency_s: float, tolerance_m: float) -> float:
    """The longest time for which 95% of the logs' own dead reckoning stayed inside the tolerance."""
    duration_s = 0.0
    while drifts_m := [drift for motion in motions for drift in motion.plain_drifts_m(duration_s + 1, latency_s)]:
        if len(drifts_m) < 10 or np.percentile(drifts_m, 95) > tolerance_m or duration_s >= 120:
            break
        duration_s += 1
    return duration_s


def in_plain_words(found: Calibration, tolerance_m: float) -> str:
    latency = "fitted" if found.latency_fitted else "the autopilot's setting: the flight was too calm to fit it"
    return (
        f"From {found.flight_s:.0f} s of flight: GPS is {found.gps_latency_s * 1000:.0f} ms late ({latency}), and the "
        f"inertial error is {found.imu_noise_scale:g} times a typical vehicle's.\n"
        f"This vehicle can fly blind for about {found.escape_time_s:g} seconds before its position may be more than "
        f"{tolerance_m:g} m wrong (99% bound, turning back, GPS's own error included).\n"
        f"In these logs, the bare IMU kept within {tolerance_m:g} m of GPS for {found.measured_blind_s:g} seconds in "
        "95% of tries."
    )
