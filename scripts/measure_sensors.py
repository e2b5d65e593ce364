"""Prints the figures of docs/measurements.md for the camera and the flow sensor, on real data and in our simulator.

Usage: python scripts/measure_sensors.py REFERENCE_FOLDER [RUNS]
"""

import cmath
import csv
import math
import multiprocessing
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from reference_logs import table

from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin, flip_attitude
from gps_resilience.px4.sensors.flow import flow_sample
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.records import STEP_S, FlowSample, GpsFix, LandedState, SensorState
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.tools.analysis.replay import replay
from gps_resilience.tools.logs.flight_log import Event
from gps_resilience.tools.maps.photos import px4_attitude
from gps_resilience.vision import places
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Lens, to_ground

FIRST_SEED = 10_000
SENECA_FOCAL_PX, OTHER_PASS, MISMATCH_M, BOUND_M, APART_M = 444.0, 3, 10.0, 30.0, 200.0
CALIBRATION_S, BLIND_S, AIRBORNE_M = 120.0, 60.0, 0.5
FLOW_LOG, POSITION_LATENCY_S = Parameters(gps_latency_s=0.3), 0.1  # of its receiver's velocity, and of its position


def survey_photos(folder: Path) -> list[places.Place]:
    """Each as the product would remember it. Its time is its number."""
    rows, photos = list(csv.DictReader((folder / "photos.csv").read_text().splitlines())), []
    origin = MapOrigin(float(rows[0]["latitude_deg"]), float(rows[0]["longitude_deg"]))
    for number, row in enumerate(rows):
        grey = opencv().imread(str(folder / row["file"]), 0)
        lens = Lens((SENECA_FOCAL_PX,) * 2, (grey.shape[1] / 2, grey.shape[0] / 2))
        attitude = flip_attitude(px4_attitude(*(float(row[f"{name}_deg"]) for name in ("roll", "pitch", "yaw"))))
        position_m = origin.to_map(float(row["latitude_deg"]), float(row["longitude_deg"]))
        features = places.features_of(grey, to_ground(lens, attitude))
        features = features or places.Features(np.zeros(2, complex), np.zeros((2, 32), np.uint8))  # nothing to go by
        photos.append(places.Place(number, position_m, float(row["height_m"]), 0.0, features))
    return photos


def locating_errors_m(photos: list[places.Place]) -> list[float]:
    """From the photos of other passes, with a wrong estimate, in two looks. NaN: not located."""
    errors_m, rng = [], np.random.default_rng(0)
    for photo in photos:
        memory = places.Memory()
        memory.places = [other for other in photos if abs(other.time_s - photo.time_s) > OTHER_PASS]
        believed_m = photo.position_m + cmath.rect(MISMATCH_M, rng.uniform(0, math.tau))
        known = memory.near(believed_m, photo.height_m, BOUND_M)
        looks = (places.recognise(photo.features, photo.height_m, known[first : first + 2]) for first in (0, 2))
        found = next(filter(None, looks), None)
        errors_m.append(abs(found.position_m - photo.position_m) if found else math.nan)
    return errors_m


def false_matches(photos: list[places.Place], count: int) -> int:
    """Among this many pairs that cannot overlap."""
    pairs = [(one, other) for one in photos for other in photos if abs(one.position_m - other.position_m) > APART_M]
    chosen = (pairs[index] for index in np.random.default_rng(0).choice(len(pairs), count, replace=False))
    return sum(places.recognise(one.features, one.height_m, [other]) is not None for one, other in chosen)


def flow_log(folder: Path) -> list[Event]:
    """The InertialNav flight, as events. Its flow has the opposite sign to PX4's."""
    att, dist, flow, gps, imu = (
        np.loadtxt(folder / f"inertialnav-{name}.csv.gz", delimiter=",", skiprows=1)
        for name in ("att", "dist", "flow", "gps", "imu")
    )
    integrator, origin, events = ImuIntegrator(), MapOrigin(*gps[0, 2:4]), list[Any]()
    latest = att[(np.searchsorted(att[:, 0], imu[:, 0], "right") - 1).clip(0)]
    for (time_s, *sample), (_, *angles_deg), range_m in zip(
        imu.tolist(), latest.tolist(), np.interp(imu[:, 0], *dist.T)
    ):
        integrator.landed_state = LandedState.FLYING if range_m > AIRBORNE_M else LandedState.GROUNDED
        integrator.add_attitude(time_s, px4_attitude(*angles_deg))
        events += integrator.add_sample(time_s, sample[:3], sample[3:])
    for time_s, x_radps, y_radps, quality, *gyro_radps in flow.tolist():
        range_m = float(np.interp(time_s, *dist.T))
        events.append(
            flow_sample(time_s - STEP_S / 2, -complex(x_radps, y_radps), complex(*gyro_radps), 1.0, range_m, quality)
        )
    for time_s, _, latitude_deg, longitude_deg, _, speed_mps, course_deg, _ in gps.tolist():
        velocity_mps = cmath.rect(speed_mps, math.radians(90 - course_deg))
        events.append(GpsFix(time_s, origin.to_map(latitude_deg, longitude_deg), velocity_mps, 1.5, 0.4))
    return sorted(filter(None, events), key=lambda event: event.time_s)


def blind_minutes(events: list[Event]) -> list[tuple[complex, float]]:
    """The error and the bound at each minute. GPS ends two minutes after take-off."""
    flying_s = [event.time_s for event in events if getattr(event, "landed_state", None) is LandedState.FLYING]
    fixes = [event for event in events if isinstance(event, GpsFix)]
    kept = [event for event in events if not isinstance(event, GpsFix) or event.time_s < flying_s[0] + CALIBRATION_S]
    estimates = replay(kept, FieldEstimator(FLOW_LOG)).estimates
    times_s = np.arange(flying_s[0] + CALIBRATION_S, flying_s[-1], BLIND_S)
    true_m = np.interp(
        times_s, [fix.time_s - POSITION_LATENCY_S for fix in fixes], [fix.position_m or 0j for fix in fixes]
    )
    then = [estimates[index] for index in np.searchsorted([each.time_s for each in estimates], times_s)]
    return [(each.position_m - at_m, each.error_bound_m) for each, at_m in zip(then, true_m)]


def come_home(name: str, seed: int) -> dict[str, Any]:
    run, samples = fly_seed(load_scenario(name), seed)
    blind = [sample for sample in samples if sample.estimate.alarm]
    dropped = any(each.state is SensorState.DISAGREES for sample in samples for each in sample.estimate.sensors)
    flown_m = STEP_S * sum(abs(sample.truth.velocity_mps) for sample in blind)
    return {**run, "miss_m": abs(samples[-1].truth.position_m), "blind_m": flown_m, "dropped": dropped}


def unnoticed_m(sensor: str, hovers: bool, seed: int) -> float:
    """How far a matched drag of 0.3 m/s, in any direction, has moved the fixes when the alarm comes."""
    rng = np.random.default_rng(seed)
    drag_mps, wind_mps = (cmath.rect(size, rng.uniform(0, math.tau)) for size in (0.3, rng.uniform(0, 6)))
    attack = {"kind": "drag", "velocity": (drag_mps.real, drag_mps.imag)}
    keys = {
        **{"goal": (100 if hovers else 900, 0), "stay": 120, "time_limit": 125, "wind": (wind_mps.real, wind_mps.imag)},
        "camera": sensor == "map",
        **{sensor: True, "signal_strength": False, "parameters": {"takeoff_height_m": 20 if sensor == "flow" else 60}},
        "spoofers": [{"position": (0, 0), "range": 2000, "starts_at": 70, "attack": attack}],
    }
    samples = fly_seed(Scenario.model_validate(keys), seed)[1]
    alarm_s = next((sample.truth.time_s for sample in samples if sample.estimate.alarm), math.inf)
    return 0.3 * (alarm_s - 70)


def real_data(folder: Path) -> None:
    photos = survey_photos(folder / "ground/seneca")
    errors_m = np.array(locating_errors_m(photos))
    located = (
        f"{np.isfinite(errors_m).sum()}/{len(photos)}",
        f"{np.nanmedian(errors_m):.1f}",
        f"{np.nanmax(errors_m):.0f}",
    )
    table(["Located", "Median (m)", "Worst (m)", "Of 2,000 pairs apart"], [[*located, false_matches(photos, 2000)]])
    events = flow_log(folder / "flights/inertialnav-flow")
    errors_m, bounds_m = np.array(blind_minutes(events)).T
    rows = [["Error (m)", *abs(errors_m[1:]).round(1)], ["Bound (m)", *bounds_m[1:].real.round(1)]]
    table(
        ["Minutes blind", *map(str, range(1, len(errors_m)))],
        [*rows, ["Drift in it (m)", *abs(np.diff(errors_m)).round(1)]],
    )
    without = [event for event in events if not isinstance(event, FlowSample)]
    for name, chosen in (("with", events), ("without", without)):
        print(f"Alarms {name} its flow:", replay(chosen, FieldEstimator(FLOW_LOG)).alarms)


def simulated(runs: int) -> None:
    seeds, rows = range(FIRST_SEED, FIRST_SEED + runs), []
    with multiprocessing.get_context("fork").Pool() as pool:
        for sensor in ("camera", "flow"):
            flown = pool.starmap(come_home, [(f"campaign-home-by-{sensor}", seed) for seed in seeds])
            misses_m, blind_m = (np.array([run[key] for run in flown]) for key in ("miss_m", "blind_m"))
            near = misses_m < (10.0 if sensor == "camera" else 0.05 * blind_m)
            gentle = sum(run["touchdown_speed_mps"] is not None and run["touchdown_speed_mps"] < 1 for run in flown)
            held = f"{np.mean([run['bound_held'] for run in flown]):.1%}"
            misses = f"{np.median(misses_m):.1f}, {misses_m.max():.0f}"
            rows.append([sensor, near.sum(), misses, gentle, held, sum(run["dropped"] for run in flown)])
            print(sensor, "misses:", [run["seed"] for run, is_near in zip(flown, near) if not is_near], flush=True)
        table([f"Of {runs}", "Near home", "Median, worst (m)", "Under 1 m/s", "Bound held", "Dropped once"], rows)
        rows = []
        for sensor, hovers in product(("camera", "flow"), (True, False)):
            moved_m = np.array(pool.starmap(unnoticed_m, [(sensor, hovers, seed) for seed in seeds]))
            caught = (moved_m > 0) & (moved_m <= 15)
            rows.append([sensor, "hover" if hovers else "cruise", caught.sum(), (moved_m <= 0).sum()])
        table([f"Of {runs}", "In a", "Drag caught within 15 m", "Alarm before it"], rows)


if __name__ == "__main__":
    real_data(Path(sys.argv[1]))
    simulated(int(sys.argv[2]) if len(sys.argv) > 2 else 100)
