"""Runs the flight estimator and detector over a recorded flight."""

import csv
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from gps_resilience.errors import UserError
from gps_resilience.estimation.interface import Estimator
from gps_resilience.parameters import Parameters, checked
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import Estimate, GpsFix, Integrity
from gps_resilience.sim.physics.attack import Attack, Capture
from gps_resilience.tools.logs.flight_log import Event, FlightLog


@dataclass
class Replay:
    estimates: list[Estimate] = field(default_factory=list)
    fixes: list[GpsFix] = field(default_factory=list)
    alarms: list[dict[str, Any]] = field(default_factory=list)
    degraded: list[dict[str, Any]] = field(default_factory=list)
    inertial_faults: list[dict[str, Any]] = field(default_factory=list)
    interference: list[dict[str, Any]] = field(default_factory=list)


def log_parameters(log: FlightLog, values: dict[str, Any]) -> Parameters:
    """The autopilot's own GPS delay and antenna offset apply unless the user gives them."""
    return Parameters.model_validate({**log.settings, **values, "control": True})


def parse_attack(text: str, log: FlightLog, start_s: float | None, end_s: float) -> tuple[Attack, float]:
    try:
        attack = checked(Attack, yaml.safe_load(text), "--attack")
    except yaml.YAMLError:
        raise UserError("--attack: expected YAML such as '{kind: offset, offset: [10, 0]}'") from None
    first_s, last_s = log.gps["time_s"][[0, -1]].tolist()
    if start_s is None:
        start_s = sum(max(log.airborne, key=lambda span: span[1] - span[0], default=(first_s, last_s))) / 2
    if not first_s <= start_s <= last_s or not end_s > start_s:
        raise UserError(
            f"{log.path}: the attack must start between {first_s:.1f} and {last_s:.1f} s, and end after that"
        )
    return attack, start_s


def inject(events: Iterable[Event], attack: Attack, start_s: float, end_s: float = float("inf")) -> Iterator[Event]:
    capture = Capture(attack, start_s)
    for event in events:
        if isinstance(event, GpsFix) and start_s <= event.time_s < end_s:
            event = capture.apply(event, event.time_s)
        yield event


def replay(events: Iterable[Event], estimator: Estimator) -> Replay:
    result = Replay()
    for event in events:
        if isinstance(event, GpsFix):
            result.fixes.append(event)
        if (estimate := estimator.add(event)) is None:
            continue
        if not isinstance(event, GpsFix):
            result.estimates.append(estimate)
        track_period(result.alarms, event.time_s, estimate.alarm is not None)
        track_period(result.inertial_faults, event.time_s, estimate.inertial_fault)
        track_period(result.degraded, event.time_s, estimate.integrity is Integrity.DEGRADED, estimate.doubt)
        track_period(result.interference, event.time_s, estimate.interference is not None)
        if estimate.alarm:
            result.alarms[-1]["reason"] = estimate.alarm.reason.value
    return result


def track_period(periods: list[dict[str, Any]], time_s: float, active: bool, reason: str | None = None) -> None:
    running = bool(periods) and periods[-1]["end_s"] is None
    if active and not running:
        periods.append({"start_s": round(time_s, 3), "end_s": None, **({"reason": reason} if reason else {})})
    elif running and not active:
        periods[-1]["end_s"] = round(time_s, 3)


def summary(log: FlightLog, result: Replay) -> dict[str, Any]:
    first_s = next((fix.time_s for fix in result.fixes if fix.position_m is not None), float("inf"))
    return {
        "format": 1,
        "alarms": result.alarms,
        "degraded": result.degraded,
        "interference": result.interference,
        "inertial_faults": result.inertial_faults,
        "airborne_s": round(sum(end - start for start, end in log.airborne), 2),
        "airborne_before_fix_s": round(sum(max(min(end, first_s) - start, 0.0) for start, end in log.airborne), 2),
        "warnings": log.warnings,
    }


def write_estimates(path: Path, estimates: list[Estimate], origin: MapOrigin | None) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time_s", "latitude_deg", "longitude_deg", "error_bound_m", "gps_trusted"])
        for estimate in estimates:
            assert origin, "there is no estimate before the first fix"
            degrees = (f"{value:.8f}" for value in origin.to_geodetic(estimate.position_m))
            writer.writerow(
                [f"{estimate.time_s:.3f}", *degrees, f"{estimate.bound_on_earth_m:.3f}", int(not estimate.alarm)]
            )
