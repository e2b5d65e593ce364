"""`check`."""

import argparse
import json
import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import checked
from gps_resilience.sim import gps_loss
from gps_resilience.sim.gps_loss import Course, Loss
from gps_resilience.sim.physics.downward import FLOW_RANGES_M
from gps_resilience.sim.plan_file import read_plan, warnings_of
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.console import print_warnings, progress

SENSORS = {
    "a flow sensor": {"flow": True},
    "a camera": {"camera": True},
    "a camera and a map": {"camera": True, "map": True},
}
TRIALS, LONG_S = 2, 600.0  # flights with each better sensor; of a longer mission there is time for only one


def run(arguments: argparse.Namespace) -> int:
    if not 0 < arguments.max_miss < math.inf:
        raise UserError(f"--max-miss must be a distance above 0, got {arguments.max_miss:g}")
    scenario, warnings = _scenario(arguments)
    print_warnings(arguments.plan, warnings)
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    course = gps_loss.fly_course(scenario)
    cases = [(scenario, time_s) for time_s in gps_loss.loss_times_s(course)]
    losses = list(progress(gps_loss.fly_losses(cases, course), total=len(cases), desc="losing GPS", unit="flight"))
    misses_m = gps_loss.stated_misses_m(losses)
    sentences = list(_verdict(losses, misses_m, arguments.max_miss))
    if not (is_ok := max(misses_m) <= arguments.max_miss):
        sentences += _remedies(scenario, course, losses, arguments.max_miss)
    points = [_point(loss, miss_m, arguments.max_miss) for loss, miss_m in zip(losses, misses_m)]
    if arguments.out:
        from gps_resilience.reports.gps_loss import write_check

        write_check(arguments.out, f"Loss of GPS: {arguments.plan}", sentences, warnings, course, losses, points)
        sentences.append(f"See {arguments.out / 'report.html'}.")
    document = {"format": 1, "ok": is_ok, "points": points, "advice": sentences, "warnings": warnings}
    print(json.dumps(document) if arguments.json else "\n".join(sentences))
    return int(not is_ok)


def _scenario(arguments: argparse.Namespace) -> tuple[Scenario, list[str]]:
    values = read_parameter_values(arguments.params)
    scenario = load_scenario(arguments.plan, values)
    if not scenario.has_mission:
        raise UserError(f"{arguments.plan}: expected a .plan or .waypoints file, or a scenario with a plan or a route")
    warnings = [*scenario.flight_parameters().warnings, *warnings_of(scenario.flight_plan())]
    changes = {"spoofers": [], "faults": [], "mishaps": [], **dict.fromkeys(arguments.sensor, True)}
    changes |= {name: value for name in ("wind", "endurance") if (value := getattr(arguments, name)) is not None}
    if values.get("map_file"):
        problem = _why_map_is_left_out(Path(values["map_file"]).expanduser(), scenario)
        changes |= {"camera": True, "map": not problem}
        warnings += [f"{problem}, so the camera is taken to have no map"] * bool(problem)
    given = {name: getattr(scenario, name) for name in scenario.model_fields_set}
    return checked(Scenario, given | changes, "check"), warnings


def _why_map_is_left_out(path: Path, scenario: Scenario) -> str:
    from gps_resilience.vision.maps.site_map import SiteMap

    site = SiteMap(path)
    if not scenario.plan:
        return "a route has no place on the earth"
    places = (item for item in read_plan(Path(scenario.plan)).mission if item.has_place)
    outside_m = max(site.outside_m(site.frame.to_map(item.latitude_deg, item.longitude_deg)) for item in places)
    if outside_m > 0:
        return f"the mission goes {outside_m:.0f} m beyond the map"
    if all(stop.height_m < site.lowest_m for stop in scenario.stops):
        return f"the map is matched only from {site.lowest_m:.0f} m up"
    return ""


def _point(loss: Loss, miss_m: float, limit_m: float) -> dict[str, Any]:
    return {
        "time_s": loss.time_s,
        "east_m": round(loss.place_m.real, 1),
        "north_m": round(loss.place_m.imag, 1),
        "end_miss_m": round(miss_m, 1),
        "ok": miss_m <= limit_m,
        "simulated_miss_m": round(loss.simulated_miss_m, 1),
        "touchdown_speed_mps": loss.touchdown_speed_mps,
        "outcome": loss.outcome,
    }


def _verdict(losses: list[Loss], misses_m: list[float], limit_m: float) -> Iterator[str]:
    within = "That is within" if max(misses_m) <= limit_m else "That is beyond"
    yield (
        f"If GPS goes for good, the vehicle comes down up to {max(misses_m):.0f} m from home, a rally point or the "
        f"mission's end. {within} the limit of {limit_m:g} m."
    )
    for is_beyond, group in groupby(zip(losses, misses_m), lambda pair: pair[1] > limit_m):
        if is_beyond and (stretch := list(group)):
            first_s, last_s, worst_m = stretch[0][0].time_s, stretch[-1][0].time_s, max(each for _, each in stretch)
            yield f"A loss from {first_s:.0f} to {last_s:.0f} s after take-off ends up to {worst_m:.0f} m off."


def _remedies(scenario: Scenario, course: Course, losses: list[Loss], limit_m: float) -> Iterator[str]:
    """Flies the worst point again with each sensor that the vehicle lacks."""
    worst = max(losses, key=lambda loss: loss.simulated_miss_m)
    if "battery" in worst.outcome:
        yield "At the worst point the battery ends the flight: shorten the mission."
    useless = {"a flow sensor"} if scenario.camera or course.highest_m > FLOW_RANGES_M[1] else set()
    names = [
        name for name, keys in SENSORS.items() if name not in useless and not all(getattr(scenario, k) for k in keys)
    ]
    trials = TRIALS if course.times_s[-1] < LONG_S else 1
    cases = [(scenario.model_copy(update=SENSORS[name]), worst.time_s) for name in names for _ in range(trials)]
    flown = list(progress(gps_loss.fly_losses(cases, course), total=len(cases), desc="other sensors", unit="flight"))
    for index, name in enumerate(names):
        miss_m = max(gps_loss.stated_misses_m(flown[trials * index : trials * (index + 1)]))
        verdict = "which mends it" if miss_m <= limit_m else "which is not enough"
        yield f"With {name}, the worst point ends up to {miss_m:.0f} m off, {verdict}."
    yield "A rally point near those legs shortens the way that is flown without GPS."
