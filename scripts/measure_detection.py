"""Measures detection and dead reckoning on the reference flight logs, and prints the tables of docs/measurements.md.

Usage: python scripts/measure_detection.py FOLDER_OF_LOGS
"""

import cmath
import copy
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gps_resilience.estimation.interface import feed, make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.imu import ImuIntegrator
from gps_resilience.records import STEP_S, Alarm, Crossing, Estimate, GpsFix, ImuStep, Reason
from gps_resilience.sim.attack import Attack
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.vehicles import RawImu
from gps_resilience.sim.world import World
from gps_resilience.tools.drift import Motion
from gps_resilience.tools.logs.flight_log import Event, read_log
from gps_resilience.tools.replay import inject, log_parameters, replay

# From take-off to the usable end, in the log's seconds. These labels and the onsets are model-labelled.
BENIGN = {
    "aerialist-case0.ulg": (672, 712),
    "flug-13.ulg": (1021, 1077),
    "flug-30.ulg": (551, 624),
    "flug-86.ulg": (608, 662),
    "pyro-17.ulg": (22, 90.3),
    "frrs-ekf-failure.ulg": (49, 110),
    "toopazo-78.ulg": (79, 170),
    "sitl-clean.ulg": (15, 107),
}
GOOD_GPS = list(BENIGN)[:6]
LIVE = {"whelan-spoofing.ulg": 376.7, "whelan-jamming": 504.8, "sitl-step.ulg": 34.04, "sitl-drag.ulg": 33.28}
PRINTED = {
    "profile": "paper",
    "paper_process_covariance": 0.1,
    "paper_gps_covariance": 1.0,
    "paper_imu_covariance": 0.01,
}
WATCH_S = 16.0


class FiveSigmaGate:
    """A model of EKF2's test: a position-velocity filter with its noise floors, alarmed while a fix fails the gate."""

    def __init__(self, parameters: Parameters) -> None:
        self._latency_s, self._alarm = parameters.gps_latency_s, None
        self._mean: Any = None
        self._covariance, self._time_s, self._acceleration = np.eye(2), 0.0, 0j

    def add_imu(self, step: ImuStep) -> Estimate | None:
        self._time_s, self._acceleration = step.time_s, step.delta_velocity_mps / STEP_S
        if self._mean is None:
            return None
        transition = np.array([[1, STEP_S], [0, 1]])
        self._mean = transition @ self._mean + step.delta_velocity_mps * np.array([STEP_S / 2, 1])
        self._covariance = transition @ self._covariance @ transition.T + np.diag([0, 0.35**2 * STEP_S])
        return Estimate(step.time_s, self._mean[0], self._mean[1], 0j, 0.0, 0.0, self._alarm)

    def add_gps(self, fix: GpsFix) -> None:
        if fix.position_m is None or fix.velocity_mps is None:
            return
        age_s = self._time_s - fix.time_s + self._latency_s
        measured = np.array([fix.position_m + fix.velocity_mps * age_s, fix.velocity_mps + self._acceleration * age_s])
        self._mean = measured if self._mean is None else self._mean
        spread = (
            self._covariance + np.diag([max(fix.position_accuracy_m, 0.5), max(fix.velocity_accuracy_mps, 0.3)]) ** 2
        )
        residual = measured - self._mean
        rejected = (np.maximum(abs(residual.real), abs(residual.imag)) > 5 * np.sqrt(spread.diagonal())).any()
        self._alarm = Alarm(Reason.SPOOFING, 0, Crossing(0, 0j, 0j, 0), 0) if rejected else None  # type: ignore[assignment]
        if not rejected:
            gain = np.linalg.solve(spread, self._covariance).T
            self._mean, self._covariance = self._mean + gain @ residual, (np.eye(2) - gain) @ self._covariance


DETECTORS: dict[str, Callable[[Parameters], Any]] = {
    "field": make_estimator,
    "paper": lambda _: make_estimator(Parameters.model_validate(PRINTED)),
    "5-sigma gate": FiveSigmaGate,
}


@dataclass(frozen=True)
class Trial:
    delay_s: float  # infinite if unseen
    offset_m: float  # at the alarm
    cleared: bool
    error_m: float  # 10 s after the alarm
    bound_m: float


@cache
def load(path: Path) -> tuple[list[Event], Parameters]:
    log = read_log(path)
    parameters = log_parameters(log, {})
    return list(log.events(parameters)), parameters


def alarms(path: Path, detector: str = "field") -> list[dict[str, Any]]:
    events, parameters = load(path)
    return replay(events, DETECTORS[detector](parameters)).alarms


def written_in(kind: str, size: float, direction: complex) -> Attack:
    vector = (size * direction.real, size * direction.imag)
    if kind == "step":
        return Attack(offset=vector)
    if kind == "accelerating":
        return Attack(kind="drag", acceleration=vector)
    return Attack(kind="drag", velocity=vector, matched=kind == "matched")


def trials(path: Path, kind: str, size: float, detector: str = "field") -> Iterator[Trial]:
    """One attack every 3 s, each in another direction, from 10 s after take-off."""
    (events, parameters), (start_s, end_s) = load(path), BENIGN[path.name]
    estimator, motion = DETECTORS[detector](parameters), Motion.of(events, start_s, end_s)
    onset_s = start_s + 10.0
    for index, event in enumerate(events):
        if onset_s <= event.time_s and onset_s < end_s - 12:
            attack = written_in(kind, size, cmath.rect(1, 0.8 * onset_s))
            rest = [later for later in events[index : index + 600] if later.time_s < min(onset_s + WATCH_S, end_s)]
            result = replay(inject(rest, attack, onset_s), copy.deepcopy(estimator))
            delay_s = result.alarms[0]["start_s"] - onset_s if result.alarms else math.inf
            offset_m = size * {"step": 1, "accelerating": delay_s**2 / 2}.get(kind, delay_s)
            after = next((e for e in result.estimates if e.time_s >= onset_s + delay_s + 10), None)
            error_m = (
                abs(after.position_m - motion.position_at(after.time_s, parameters.gps_latency_s))
                if after
                else math.nan
            )
            cleared = any(alarm["end_s"] for alarm in result.alarms)
            yield Trial(delay_s, offset_m, cleared, error_m, after.error_bound_m if after else math.nan)
            onset_s += 3.0
        feed(estimator, event)


def simulated_drifts_m(durations_s: tuple[float, ...], vehicles: int) -> list[Any]:
    """The simulator's plain inertial drift, by the same method as the logs', while it sways from side to side."""
    motions = []
    for seed in range(vehicles):
        world, integrator, events = World(Scenario(goal=(0, 0)), seed), ImuIntegrator(), list[Event]()
        while world.time_s < 50:
            for sample in world.advance(cmath.rect(0.7, world.time_s / 2)):
                if isinstance(sample, RawImu):
                    integrator.add_attitude(sample.time_s, sample.attitude)
                    events += integrator.add_sample(sample.time_s, sample.gyro_radps, sample.force_mps2)
                elif isinstance(sample, GpsFix):
                    events.append(sample)
        motions.append(Motion.of(events, 1, 50))
    return [
        np.concatenate([motion.plain_drifts_m(duration_s, 0.11) for motion in motions]) for duration_s in durations_s
    ]


def table(header: list[str], rows: list[list[Any]]) -> None:
    print("", *("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]), sep="\n")


def main(folder: Path) -> None:
    def false_alarms(name: str, detector: str) -> int:
        return sum(
            a["start_s"] < BENIGN[name][1] and a["reason"] != "gps_lost" for a in alarms(folder / name, detector)
        )

    def caught(name: str, detector: str) -> str:
        found = alarms(folder / name, detector)
        early, late = ([a for a in found if (a["start_s"] < LIVE[name]) == before] for before in (True, False))
        text = f"{late[0]['start_s'] - LIVE[name]:.1f} s, {late[0]['reason']}" if late else "unseen"
        return text + (f" ({len(early)} before)" if early else "")

    def share(kind: str, size: float, good: Callable[[Trial], bool], names: list[str], detector: str = "field") -> str:
        found = [trial for name in names for trial in trials(folder / name, kind, size, detector)]
        return f"{sum(map(good, found))}/{len(found)}"

    rows = [
        [f"False alarms in {len(BENIGN)} benign flights", *(sum(false_alarms(n, d) for n in BENIGN) for d in DETECTORS)]
    ]
    table(["", *DETECTORS], rows + [[f"`{name}`", *(caught(name, d) for d in DETECTORS)] for name in LIVE])
    targets: dict[str, tuple[str, float, Callable[[Trial], bool]]] = {
        "10 m step, within 1 s": ("step", 10, lambda trial: trial.delay_s <= 1),
        "1 m/s position-only, within 5 m": ("position", 1, lambda trial: trial.offset_m <= 5),
        "0.5 m/s² matched, within 15 m": ("accelerating", 0.5, lambda trial: trial.offset_m <= 15),
    }
    rows = [[f"`{name}`", *(share(*target, [name]) for target in targets.values())] for name in GOOD_GPS]
    table(
        ["", *targets], rows + [[f"All, {d}", *(share(*t, GOOD_GPS, d) for t in targets.values())] for d in DETECTORS]
    )
    slow = [
        ("position", 0.4),
        ("position", 0.6),
        ("position", 0.8),
        ("matched", 0.4),
        ("matched", 0.6),
        ("matched", 1.0),
    ]
    slow += [("accelerating", 0.1), ("accelerating", 0.2), ("accelerating", 0.3)]
    table(
        [f"{kind} {size}" for kind, size in slow],
        [[share(*drag, lambda t: t.delay_s < WATCH_S, GOOD_GPS) for drag in slow]],
    )

    rows = []
    for label, names in {
        **{f"`{name}`": [name] for name in GOOD_GPS},
        "First five": GOOD_GPS[:5],
        "All six": GOOD_GPS,
    }.items():
        found = np.array(
            [(t.error_m, t.bound_m) for n in names for t in trials(folder / n, "step", 10) if t.error_m >= 0]
        )
        plain = np.concatenate([Motion.of(load(folder / n)[0], *BENIGN[n]).plain_drifts_m(10, 0.11) for n in names])
        medians = (f"{np.median(values):.1f}" for values in (found[:, 0], plain, found[:, 1]))
        rows.append([label, *medians, f"{np.sum(found[:, 0] <= found[:, 1])}/{len(found)}"])
    table(["", "Median error (m)", "Plain inertial (m)", "Median bound (m)", "Covered"], rows)
    drifts = simulated_drifts_m((2, 5, 10, 20), 300)
    table(
        ["", "2 s", "5 s", "10 s", "20 s"],
        [["Simulator", *("{:.2f} / {:.2f}".format(*np.percentile(d, [50, 95])) for d in drifts)]],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
