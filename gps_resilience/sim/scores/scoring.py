"""Scores one flight against the simulator's truth."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from gps_resilience.geometry.coverage import COVERED_M, gaps
from gps_resilience.geometry.planar import as_pair
from gps_resilience.px4.flight_plan import LAND, RETURN_HOME, TRIGGER_DISTANCE
from gps_resilience.records import STEP_S, Estimate, Integrity, Mode, Sensor, Zone
from gps_resilience.sim.embedded.sequencer import USUAL_SPACING_M
from gps_resilience.sim.physics.world import Truth
from gps_resilience.sim.scenario import Scenario

GOAL_RADIUS_M = 3.0
ITEM_RADIUS_M = 5.0  # PX4 cuts each corner by its acceptance radius
LINGER_S = 2.0  # a false fix, or the want of one, reaches the estimator a little after the vehicle has left
SETTLE_S = 8.0
NEAR_M = 30.0  # a flight that ends further than this from where it meant to has ended somewhere else
TOUCHDOWN_M = 0.05
LANDING_MODES = (Mode.DESCEND, Mode.LANDED)


@dataclass(frozen=True)
class Sample:
    """The truth and what the flight logic believed, at one time."""

    truth: Truth
    estimate: Estimate
    zones: tuple[Zone, ...]
    mode: Mode
    cause: str
    gps_m: complex | None
    signal_power: float | None = None
    promised: bool = False  # the plan being flown is out by the deadline with probability γ

    @property
    def error_m(self) -> float:
        return abs(self.estimate.position_m - self.truth.position_m)


class Finish:
    """A flight ends on the ground, or a moment after the vehicle says that it has arrived: at once if that is true."""

    def __init__(self, scenario: Scenario) -> None:
        self._goal_m, self._end_s, self._stay_s = complex(*scenario.goal), scenario.time_limit_s(), scenario.stay
        self._lands = bool(scenario.stops) and scenario.stops[-1].command in (RETURN_HOME, LAND)
        self._has_flown = False

    def is_over(self, sample: Sample) -> bool:
        truth = sample.truth
        self._has_flown |= truth.height_m > 10 * TOUCHDOWN_M
        if (self._has_flown or sample.mode is Mode.RELEASED) and truth.height_m <= TOUCHDOWN_M:
            return not truth.goes_on
        if _has_arrived(sample) and not self._lands:
            there = abs(truth.position_m - self._goal_m) <= GOAL_RADIUS_M
            self._end_s = min(self._end_s, truth.time_s + (self._stay_s or (0.0 if there else SETTLE_S)))
        return truth.time_s >= self._end_s


def _has_arrived(sample: Sample) -> bool:
    return sample.mode is Mode.ARRIVED or sample.truth.plan_finished


def score(samples: list[Sample], seed: int, scenario: Scenario) -> dict[str, Any]:
    goal_m, tolerance_m = complex(*scenario.goal), scenario.flight_parameters().tolerance_m
    # A plan may end where it starts, so only its end counts.
    candidates = samples[-1:] if scenario.has_mission else samples
    arrival = next((sample for sample in candidates if abs(sample.truth.position_m - goal_m) <= GOAL_RADIUS_M), None)
    encounters = []
    for spoofer in range(len(samples[0].truth.inside) if samples else 0):
        edges = np.flatnonzero(
            np.diff([sample.truth.inside[spoofer] for sample in samples], prepend=False, append=False)
        )
        encounters += [
            _encounter(samples, spoofer, first, end, tolerance_m) for first, end in edges.reshape(-1, 2).tolist()
        ]

    attacked_s, raised, false_alarms = -math.inf, set(), 0
    for sample in samples:
        attacked_s = sample.truth.time_s if any(sample.truth.inside) else attacked_s
        if (alarm := sample.estimate.alarm) and alarm.raised_s not in raised:
            raised.add(alarm.raised_s)
            false_alarms += sample.truth.time_s - attacked_s > LINGER_S
    last = arrival or (samples[-1] if samples else None)
    return {
        "seed": seed,
        "reached_goal": arrival is not None,
        "flight_time_s": round(last.truth.time_s, 2) if last else 0.0,
        "false_alarms": false_alarms,
        "encounters": sorted(encounters, key=lambda encounter: encounter["entered_s"]),
        "outcome": f"{samples[-1].mode.value}: {samples[-1].cause}" if samples else "no estimate",
        **(_whole_flight(samples, goal_m) if samples else {}),
        **({"items_missed": _items_missed(samples, scenario)} if samples and scenario.has_mission else {}),
        **(_photos(samples, scenario) if samples and samples[-1].truth.photos is not None else {}),
    }


def _items_missed(samples: list[Sample], scenario: Scenario) -> list[int]:
    """Those outside every zone that the vehicle never came near, numbered from 1 as ground stations do."""
    track_m = np.array([sample.truth.position_m for sample in samples])
    return [
        stop.number + 1
        for stop in scenario.stops
        if np.abs(track_m - stop.position_m).min() > ITEM_RADIUS_M
        and all(abs(stop.position_m - complex(*spoofer.position)) > spoofer.range for spoofer in scenario.spoofers)
    ]


def _photos(samples: list[Sample], scenario: Scenario) -> dict[str, Any]:
    taken_m = [
        after.truth.position_m for before, after in pairwise(samples) if after.truth.photos != before.truth.photos
    ]
    bare = [
        {"item": stop.number + 1, "from": as_pair(start_m).round().tolist(), "to": as_pair(end_m).round().tolist()}
        for stop in scenario.stops
        if stop.camera
        for spacing_m in [stop.camera.parameters[0] if stop.camera.command == TRIGGER_DISTANCE else USUAL_SPACING_M]
        for start_m, end_m in gaps([(stop.from_m, stop.position_m)], taken_m, max(spacing_m, COVERED_M))
    ]
    return {"photos": len(taken_m), "not_photographed": bare}


def _whole_flight(samples: list[Sample], goal_m: complex) -> dict[str, Any]:
    last = samples[-1]
    landed = last.truth.height_m <= TOUCHDOWN_M
    purpose = next((sample for sample in reversed(samples) if sample.mode not in LANDING_MODES), last)
    name, meant_m = "goal", goal_m
    if purpose.mode is Mode.RETURN:
        name, meant_m = "home", samples[0].truth.position_m
    elif landed and purpose.mode not in (Mode.ARRIVED, Mode.GUARD, Mode.MONITOR):
        name, meant_m = "landed", purpose.estimate.position_m
    miss_m = abs(last.truth.position_m - meant_m)
    ended = landed or _has_arrived(last)
    aloft = next((sample for sample in reversed(samples) if sample.truth.height_m > TOUCHDOWN_M), last)
    # A companion that has lost its power or its link has no estimate to score.
    live = [samples[0], *(new for old, new in pairwise(samples) if new.estimate is not old.estimate)]
    blind = [sample.error_m <= sample.estimate.bound_on_earth_m for sample in live if sample.estimate.alarm]
    outside = groupby(sample.error_m > sample.estimate.bound_on_earth_m for sample in live)
    return {
        "ending": name if ended and miss_m <= NEAR_M else "landed" if landed else "airborne",
        "end_miss_m": round(miss_m, 2),
        "home_miss_m": round(abs(last.truth.position_m - samples[0].truth.position_m), 2),
        "touchdown_speed_mps": round(abs(aloft.truth.velocity_mps), 2) if landed else None,
        "max_error_m": round(max(sample.error_m for sample in live), 2),
        "max_speed_mps": round(max(abs(sample.truth.velocity_mps) for sample in samples), 2),
        "bound_held": round(sum(blind) / len(blind), 3) if blind else None,
        "longest_outside_bound_s": round(STEP_S * max(sum(run) for _, run in outside), 1),
        "degraded_s": round(STEP_S * sum(sample.estimate.integrity is Integrity.DEGRADED for sample in samples), 1),
        "distrusted_s": round(STEP_S * len(blind), 1),
        "carriers": sorted({name for sample in live for name in sample.estimate.aiding_sensors}),
        "on_map_s": round(STEP_S * sum(Sensor.MAP in sample.estimate.aiding_sensors for sample in live), 1),
    }


def _encounter(samples: list[Sample], spoofer: int, first: int, end: int, tolerance_m: float) -> dict[str, Any]:
    entry, last = samples[first], samples[min(end, len(samples) - 1)]
    watched = [sample for sample in samples[first : end + 50] if sample.truth.time_s <= last.truth.time_s + LINGER_S]
    detected = next((sample for sample in watched if sample.estimate.alarm), None)
    budget_s = entry.estimate.escape_time_s
    if detected and detected.estimate.alarm:
        raised_s = detected.estimate.alarm.raised_s
        alarmed = [s for s in samples[first : end + 1] if s.estimate.alarm and s.estimate.alarm.raised_s == raised_s]
        final = alarmed[-1] if alarmed else detected
        assert final.estimate.alarm
        # An onset that was placed too late must not lengthen the budget.
        left_s = final.estimate.alarm.deadline_s - final.estimate.time_s
        budget_s = min(final.truth.time_s + left_s - entry.truth.time_s, final.estimate.escape_time_s)
    error_m, covered = locate(last, spoofer)
    return {
        "spoofer": spoofer,
        "entered_s": round(entry.truth.time_s, 2),
        "detected_s": round(detected.truth.time_s, 2) if detected else None,
        "left_s": round(last.truth.time_s, 2) if end < len(samples) else None,
        "escape_time_s": round(max(budget_s, 0.0), 2),
        "promised_timely": any(sample.promised for sample in samples[first:end]),
        "max_error_m": round(max(sample.error_m for sample in samples[first : end + 1]), 3),
        "tolerance_m": tolerance_m,
        "spoofer_error_m": None if error_m is None else round(error_m, 3),
        "spoofer_covered": covered,
    }


def locate(sample: Sample, spoofer: int) -> tuple[float | None, bool | None]:
    """The error of the zone that the tracker holds for the latest entry, and whether its region covers the truth."""
    zone = max(sample.zones, key=lambda zone: zone.entered_s, default=None)
    if zone is None or zone.location_m is None or zone.region_m2 is None:
        return None, None
    miss_m = as_pair(sample.truth.spoofers_m[spoofer] - zone.location_m)
    return float(np.hypot(*miss_m)), bool(miss_m @ np.linalg.solve(zone.region_m2, miss_m) <= 1)


def is_timely(encounter: dict[str, Any]) -> bool:
    left_s = encounter["left_s"]
    return left_s is not None and left_s - encounter["entered_s"] <= encounter["escape_time_s"] + 1e-9
