"""Measures blind navigation on the reference logs and in the simulator, and prints the tables of docs/measurements.md.

Usage: python scripts/measure_navigation.py FOLDER_OF_LOGS
"""

import cmath
import math
import sys
from pathlib import Path

import numpy as np
from pyulog import ULog
from reference_logs import ATTACK_FREE, BLIND_TEN, altered, events_of, load, table

from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.geometry.planar import Floats
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.scenario import Scenario
from gps_resilience.tools.analysis.replay import replay
from gps_resilience.tools.calibration.calibrate import calibrate
from gps_resilience.tools.calibration.drift import Motion
from gps_resilience.tools.logs.flight_log import Event, read_log

AFTER_S = (10, 20, 30)
SETTLING_S = 12.0
WAYS = ("jam", "spoof", "every sample")


def _errors(events: list[Event], parameters: Parameters, truth: Motion, start_s: float, end_s: float) -> list[float]:
    """The error at each of AFTER_S and then the bound at each; NaN beyond the usable end."""
    until_s = min(start_s + AFTER_S[-1] + 1, end_s)
    estimates = replay([event for event in events if event.time_s <= until_s], FieldEstimator(parameters)).estimates
    found = [next((e for e in estimates if e.time_s >= start_s + after_s), None) for after_s in AFTER_S]
    latency_s = parameters.gps_latency_s
    errors_m = [abs(e.position_m - truth.position_at(e.time_s, latency_s)) if e else math.nan for e in found]
    return errors_m + [e.error_bound_m if e else math.nan for e in found]


def _as_under_a_spoof(events: list[Event], start_s: float) -> list[Event]:
    """One wild fix, after which nothing more may be taken from the autopilot."""
    wild = [index for index, event in enumerate(events) if isinstance(event, GpsFix) and event.time_s >= start_s][1]
    return [*events[:wild], GpsFix(events[wild].time_s, 1e4 + 0j), *events[wild + 1 :]]


def blind_trials(path: Path, spacing_s: float = 5.0, ways: tuple[str, ...] = WAYS) -> dict[str, Floats]:
    """One row for each start. The autopilot is blinded first and the IMU thinned after, since PX4 sees every sample."""
    first_s, end_s = ATTACK_FREE[path.name]
    truth = Motion.of(load(path)[0], first_s, end_s + 1)
    rows: dict[str, list[list[float]]] = {way: [] for way in ways}
    for start_s in np.arange(first_s + SETTLING_S, end_s - AFTER_S[0], spacing_s).tolist():
        log = altered(path, "blind", start_s)
        for way in ways:
            events, parameters = events_of(log, every_sample=way == "every sample")
            events = _as_under_a_spoof(events, start_s) if way == "spoof" else events
            rows[way].append(_errors(events, parameters, truth, start_s, end_s))
    return {way: np.array(found) for way, found in rows.items()}


def simulated_trials(count: int, **more_keys: object) -> Floats:
    """A hover in a wind of up to 6 m/s, as most of the real flights are, with a jam after 30 s."""
    jam = {"position": (0, 0), "range": 2000, "starts_at": 30, "attack": {"kind": "jam"}}
    rows = []
    for seed in range(count):
        wind = cmath.rect(6 * (seed + 0.5) / count, seed)
        keys = {"goal": (0, 0), "stay": 62, "wind": (wind.real, wind.imag), "signal_strength": False, "spoofers": [jam]}
        blind = [
            sample for sample in fly_seed(Scenario.model_validate(keys | more_keys), seed)[1] if sample.estimate.alarm
        ]
        found = [blind[round(after_s / STEP_S)] for after_s in AFTER_S]
        rows.append([sample.error_m for sample in found] + [sample.estimate.error_bound_m for sample in found])
    return np.array(rows)


def long_jam(folder: Path) -> tuple[float, float]:
    """The true error and the bound 55 s into sitl-long-jam, calibrated on another flight of the same vehicle."""
    path, values = (
        folder / "sitl-long-jam.ulg",
        calibrate([read_log(folder / "sitl-circle.ulg")], 10).values,
    )
    log = read_log(path)
    events, parameters = events_of(log, **values)
    estimates = replay(events, FieldEstimator(parameters)).estimates
    last = next(e for e in estimates if e.alarm and e.time_s - e.alarm.raised_s >= 55)
    truth = ULog(str(path), ["vehicle_global_position_groundtruth"]).data_list[0].data
    row = np.searchsorted(truth["timestamp"] * 1e-6, last.time_s)
    assert log.origin
    return abs(last.position_m - log.origin.to_map(truth["lat"][row], truth["lon"][row])), last.error_bound_m


def cells(rows: Floats) -> list[str]:
    found = []
    for errors_m, bounds_m in zip(rows.T[:3], rows.T[3:]):
        errors_m, bounds_m = errors_m[np.isfinite(errors_m)], bounds_m[np.isfinite(errors_m)]
        median_m, high_m = np.percentile(errors_m, [50, 95])
        held = f"{np.sum(errors_m <= bounds_m)}/{len(errors_m)}"
        found.append(f"{median_m:.1f} / {high_m:.0f}; bound {np.median(bounds_m):.0f}, held {held}")
    return found


def main(folder: Path) -> None:
    ten = [blind_trials(folder / name) for name in BLIND_TEN]
    rows = [[f"Ten flights, {way}", *cells(np.concatenate([trials[way] for trials in ten]))] for way in WAYS]
    for name in ("pyro-17.ulg", "frrs-ekf-failure.ulg"):
        rows.append([f"`{name}`, jam", *cells(blind_trials(folder / name, ways=WAYS[:1])["jam"])])
    rows.append(["Simulator, jam", *cells(simulated_trials(40))])
    rows.append(["With a camera", *cells(simulated_trials(10, camera=True, parameters={"takeoff_height_m": 50}))])
    table(["", *(f"{after_s} s" for after_s in AFTER_S)], rows)
    print("\nsitl-long-jam after 55 s: {:.1f} m out, bound {:.0f} m".format(*long_jam(folder)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
