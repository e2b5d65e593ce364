"""Flies broadcasts beside jams of the same seeds, and prints the table of docs/measurements.md.

Usage: python scripts/measure_broadcasts.py [SEEDS [FIRST_SEED]]
"""

import math
import multiprocessing
import sys
from itertools import product
from typing import Any

import numpy as np
from measure_situations import FIRST_SEED, median, retrust_s, share
from reference_logs import table

from gps_resilience.sim.campaign import Run, fly_seed
from gps_resilience.sim.scenario import Scenario, plain
from gps_resilience.sim.situations import BROADCASTS, Draw

LENGTHS = {"60 s": 60.0, "for good": None}
FLIGHTS = {"hover": 0.0, "cruise": 400.0}  # and how far the goal is
HOVER_S, AFTERWARDS_S = 30.0, 20.0


def scenario_of(kind: str, flight: str, length: str, seed: int) -> Scenario:
    draw = Draw(np.random.default_rng([seed, 0]), 0j)
    draw.path_m = draw.vector(FLIGHTS[flight], FLIGHTS[flight])
    wind, lasts_s = draw.vector(0, 6), LENGTHS[length]
    spoofer = draw.everywhere({"kind": "jam"}, lasts_s)
    spoofer["starts_at"] = spoofer["starts_at"] or HOVER_S
    if kind != "jam":
        spoofer["attack"] = draw.broadcast(kind)
    keys: dict[str, Any] = {"goal": draw.path_m, "wind": wind, "signal_strength": False, "spoofers": [spoofer]}
    if lasts_s:  # what matters is over soon after the attack
        keys["time_limit"] = spoofer["starts_at"] + lasts_s + AFTERWARDS_S
    return Scenario.model_validate(plain({**keys, "stay": 600.0}))


def fly(kind: str, flight: str, length: str, seed: int) -> Run:
    run, samples = fly_seed(scenario_of(kind, flight, length, seed), seed)
    inside = [sample for sample in samples if any(sample.truth.inside)]
    first = next((index for index, sample in enumerate(inside) if sample.estimate.alarm), None)
    if first is None:
        return run | {"noticed_m": math.inf, "never_again": False, "retrust_s": retrust_s(samples)}
    return run | {
        "noticed_m": abs(inside[first].truth.position_m - inside[0].truth.position_m),
        "never_again": not any(sample.estimate.integrity.is_in_use for sample in inside[first:]),
        "retrust_s": retrust_s(samples),
    }


def row(runs: list[Run], jams: list[Run], ends: bool) -> list[str]:
    error_m, jam_error_m = (median(each, lambda run: run["max_error_m"]) for each in (runs, jams))
    blind_s = [run["distrusted_s"] for run in runs]
    return [
        f"{median(runs, lambda run: run['noticed_m']):.0f} m",
        share(runs, lambda run: run["never_again"]),
        f"{error_m:.0f} m ({error_m / jam_error_m:.2f})",
        f"{np.average([run['bound_held'] or 0 for run in runs], weights=blind_s):.1%}",
        share(runs, lambda run: run["retrust_s"] <= 10) if ends else "",
        f"{max(run['max_speed_mps'] for run in runs):.1f}",
    ]


def main(seeds: int = 200, first: int = FIRST_SEED) -> dict[tuple[str, str, str], list[Run]]:
    with multiprocessing.get_context("fork").Pool() as pool:
        flown = {
            case: pool.starmap(fly, [(*case, first + number) for number in range(seeds)])
            for case in product(("jam", *BROADCASTS), FLIGHTS, LENGTHS)
        }
    header = ["", "Noticed after", "Never used again", "Worst error (of a jam's)", "Bound held", "Trusted in 10 s"]
    rows = [
        [", ".join(case), *row(runs, flown[("jam", *case[1:])], bool(LENGTHS[case[2]]))] for case, runs in flown.items()
    ]
    table([*header, "Top m/s"], rows)
    return flown


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
