"""Measures detection on the reference flight logs, and prints the tables of docs/measurements.md.

Usage: python scripts/measure_detection.py FOLDER_OF_LOGS
"""

import cmath
import math
import pickle
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from reference_logs import ATTACK_FREE, GOOD_GPS, HONEST_FAULTS, LIVE, altered, events_of, load, table

from gps_resilience.estimation.interface import make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Crossing, Estimate, GpsFix, ImuStep, Reason
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject, replay

PRINTED = {
    "profile": "paper",
    "paper_process_covariance": 0.1,
    "paper_gps_covariance": 1.0,
    "paper_imu_covariance": 0.01,
}
WATCH_S = 16.0
SLOW = {"position": (0.4, 0.6, 0.8), "matched": (0.4, 0.6, 1.0), "accelerating": (0.1, 0.2, 0.3)}


class FiveSigmaGate:
    """A model of EKF2's test: a position-velocity filter with its noise floors, alarmed while a fix fails the gate."""

    def __init__(self, parameters: Parameters) -> None:
        self._latency_s, self._alarm = parameters.gps_latency_s, None
        self._mean: Any = None
        self._covariance, self._time_s, self._acceleration = np.eye(2), 0.0, 0j

    def add(self, event: object) -> Estimate | None:
        """Only the horizontal gate is modelled, so other sensors are ignored."""
        if isinstance(event, GpsFix):
            self._add_gps(event)
        return self._add_imu(event) if isinstance(event, ImuStep) else None

    def _add_imu(self, step: ImuStep) -> Estimate | None:
        self._time_s, self._acceleration = step.time_s, step.delta_velocity_mps / STEP_S
        if self._mean is None:
            return None
        transition = np.array([[1, STEP_S], [0, 1]])
        self._mean = transition @ self._mean + step.delta_velocity_mps * np.array([STEP_S / 2, 1])
        self._covariance = transition @ self._covariance @ transition.T + np.diag([0, 0.35**2 * STEP_S])
        return Estimate(step.time_s, self._mean[0], self._mean[1], 0j, 0.0, 0.0, self._alarm)

    def _add_gps(self, fix: GpsFix) -> None:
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


TARGETS: dict[str, tuple[str, float, Callable[[Trial], bool]]] = {
    "10 m step, within 1 s and for good": ("step", 10, lambda trial: trial.delay_s <= 1 and not trial.cleared),
    "1 m/s position-only, within 5 m": ("position", 1, lambda trial: trial.offset_m <= 5),
    "0.5 m/s² matched, within 15 m": ("accelerating", 0.5, lambda trial: trial.offset_m <= 15),
}


def is_seen(trial: Trial) -> bool:
    return trial.delay_s < WATCH_S


def alarms(path: Path, detector: str = "field") -> list[dict[str, Any]]:
    events, parameters = load(path)
    return replay(events, DETECTORS[detector](parameters)).alarms


def alarm_lengths_s(path: Path, case: str | None = None) -> list[float]:
    """Of the alarms that begin before the usable end, with an honest fault written in at mid-flight or without."""
    first_s, end_s = ATTACK_FREE[path.name]
    events, parameters = events_of(altered(path, case, (first_s + end_s) / 2)) if case else load(path)
    found = replay(events, make_estimator(parameters)).alarms
    return [(alarm["end_s"] or math.inf) - alarm["start_s"] for alarm in found if alarm["start_s"] < end_s]


def still_broadcast(path: Path) -> tuple[float, bool]:
    """From mid-flight on: how far the vehicle moves unnoticed, and whether the fixes are ever used again after that."""
    first_s, end_s = ATTACK_FREE[path.name]
    onset_s = (first_s + end_s) / 2
    events, parameters = events_of(altered(path, "still", onset_s))
    after = [each for each in replay(events, make_estimator(parameters)).estimates if each.time_s >= onset_s]
    noticed_s = next((each.time_s for each in after if not each.integrity.is_in_use), end_s)
    fixes = [event for event in load(path)[0] if isinstance(event, GpsFix) and event.time_s >= onset_s]
    true_m = np.array([fix.position_m for fix in fixes if fix.position_m is not None and fix.time_s <= noticed_s + 0.5])
    used_again = any(each.integrity.is_in_use for each in after if noticed_s < each.time_s < end_s)
    return float(abs(true_m - true_m[0]).max()), used_again


def written_in(kind: str, size: float, direction: complex) -> Attack:
    vector = (size * direction.real, size * direction.imag)
    if kind == "step":
        return Attack(offset=vector)
    if kind == "accelerating":
        return Attack(kind="drag", acceleration=vector)
    return Attack(kind="drag", velocity=vector, matched=kind == "matched")


def trials(path: Path, kind: str, size: float, detector: str = "field", every_sample: bool = False) -> Iterator[Trial]:
    """One attack every 3 s, each in another direction, from 10 s after take-off."""
    (events, parameters), (start_s, end_s) = load(path, every_sample), ATTACK_FREE[path.name]
    estimator = DETECTORS[detector](parameters)
    onset_s = start_s + 10.0
    for index, event in enumerate(events):
        if onset_s <= event.time_s and onset_s < end_s - 12:
            attack = written_in(kind, size, cmath.rect(1, 0.8 * onset_s))
            rest = [later for later in events[index : index + 600] if later.time_s < min(onset_s + WATCH_S, end_s)]
            result = replay(inject(rest, attack, onset_s), pickle.loads(pickle.dumps(estimator)))
            delay_s = result.alarms[0]["start_s"] - onset_s if result.alarms else math.inf
            offset_m = size * {"step": 1, "accelerating": delay_s**2 / 2}.get(kind, delay_s)
            cleared = any(alarm["end_s"] for alarm in result.alarms)
            yield Trial(delay_s, offset_m, cleared)
            onset_s += 3.0
        estimator.add(event)


def main(folder: Path) -> None:
    def caught(name: str, detector: str) -> str:
        found = alarms(folder / name, detector)
        early, late = ([a for a in found if (a["start_s"] < LIVE[name]) == before] for before in (True, False))
        text = f"{late[0]['start_s'] - LIVE[name]:.1f} s, {late[0]['reason']}" if late else "unseen"
        return text + (f" ({len(early)} before)" if early else "")

    def share(kind: str, size: float, good: Callable[[Trial], bool], names: list[str], *how: Any) -> str:
        found = [trial for name in names for trial in trials(folder / name, kind, size, *how)]
        return f"{sum(map(good, found))}/{len(found)}"

    rows = []
    for case in (None, *HONEST_FAULTS):
        names = [name for name in ATTACK_FREE if case is None or name.endswith(".ulg")]
        lengths_s = {name: alarm_lengths_s(folder / name, case) for name in names}
        long = [f"`{name}` {max(found):.0f} s" for name, found in lengths_s.items() if max(found, default=0) > 5]
        rows.append([case or "As logged", len(names), sum(map(len, lengths_s.values())), ", ".join(long) or "none"])
    table(["", "Flights", "Alarms", "Of over 5 s"], rows)
    stills = {name: still_broadcast(folder / name) for name in ATTACK_FREE if name.endswith(".ulg")}
    table(["", "Moved unnoticed", "Used again"], [[name, f"{m:.1f} m", again] for name, (m, again) in stills.items()])
    table(["", *DETECTORS], [[f"`{name}`", *(caught(name, detector) for detector in DETECTORS)] for name in LIVE])

    rows = [[f"`{name}`", *(share(*target, [name]) for target in TARGETS.values())] for name in GOOD_GPS]
    rows += [["All", *(share(*t, GOOD_GPS) for t in TARGETS.values())]]
    rows += [["All, every IMU sample", *(share(*t, GOOD_GPS, "field", True) for t in TARGETS.values())]]
    table(["", *TARGETS], rows)
    slow = [(kind, size) for kind, sizes in SLOW.items() for size in sizes]
    seen = [share(*drag, is_seen, GOOD_GPS) for drag in slow]
    table([f"{kind} {size}" for kind, size in slow], [seen])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
