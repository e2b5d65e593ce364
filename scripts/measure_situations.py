"""Flies each situation's campaign and the search over mixes, and prints the tables of docs/measurements.md.

Usage: python scripts/measure_situations.py [RUNS [MIXES]]
"""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from reference_logs import table

from gps_resilience.records import Mode
from gps_resilience.sim.campaign import Run, fly_seed
from gps_resilience.sim.scenario import load_scenario
from gps_resilience.sim.scores.scoring import Sample, is_timely

FIRST_SEED = 10_000  # lower ones were used in development
SPEED_LIMIT_MPS = 1.3 * 6.0
Check = Callable[[Run], bool | None]


def fly(name: str, seed: int) -> Run:
    """A run, with what only these tables need. Half of the honest faults are flown again without the fault."""
    scenario = load_scenario(name).drawn(seed)
    run, samples = fly_seed(scenario, seed)
    if inside := [sample.truth for sample in samples if any(sample.truth.inside)]:
        run |= {"onset_m": abs(inside[0].position_m), "retrust_s": retrust_s(samples)}
        if name.endswith("wide-jam") and run["retrust_s"] == np.inf:
            # It may have arrived before GPS was back. Only this one figure comes from the longer flight.
            run["retrust_s"] = retrust_s(fly_seed(scenario.model_copy(update={"stay": 70.0}), seed)[1])
    elif name.endswith(("small-step", "outage")) and seed % 4 < 2:
        clean_s = _arrival_s(fly_seed(scenario.model_copy(update={"faults": []}), seed)[1])
        run |= {"lost_s": _arrival_s(samples) - clean_s, "clean_s": clean_s, "fault_s": scenario.faults[0].lasts}
    return run


def retrust_s(samples: list[Sample]) -> float:
    ended_s = max(sample.truth.time_s for sample in samples if any(sample.truth.inside))
    trusted_s = (s.truth.time_s for s in samples if s.truth.time_s > ended_s and not s.estimate.alarm)
    return next(trusted_s, np.inf) - ended_s


def _arrival_s(samples: list[Sample]) -> float:
    return next((sample.truth.time_s for sample in samples if sample.mode is Mode.ARRIVED), np.inf)


def share(runs: list[Run], check: Check) -> str:
    known = [outcome for run in runs if (outcome := check(run)) is not None]
    return f"{sum(known)}/{len(known)}"


def median(runs: list[Run], value: Callable[[Run], float]) -> float:
    return float(np.median([value(run) for run in runs]))


def _stays(runs: list[Run]) -> str:
    stays = [stay for run in runs for stay in run["encounters"]]
    inside = share(stays, lambda stay: stay["max_error_m"] <= stay["tolerance_m"])
    return f"{inside} stays inside the tolerance, {share(stays, is_timely)} in time"


def _lost(runs: list[Run], allowed_s: Callable[[Run], float]) -> str:
    return share(runs, lambda run: run["lost_s"] <= allowed_s(run) if "lost_s" in run else None)


def _landings(runs: list[Run]) -> str:
    runs = [run for run in runs if run["encounters"]]
    gentle = share(runs, lambda run: run["touchdown_speed_mps"] is not None and run["touchdown_speed_mps"] < 2)
    miss = median(runs, lambda run: run["end_miss_m"] / run["onset_m"])
    return f"{gentle} land under 2 m/s; median miss {miss:.0%} of the distance"


DETAILS: dict[str, Callable[[list[Run]], str]] = {
    "campaign": _stays,
    "campaign-small-step": lambda runs: _lost(runs, lambda run: 0.05 * run["clean_s"]) + " at most 5% later",
    "campaign-outage": lambda runs: _lost(runs, lambda run: run["fault_s"] + 10) + " lose at most its length and 10 s",
    "campaign-poor-gps": lambda runs: share(runs, lambda run: run["degraded_s"] > 0) + " say degraded",
    "campaign-slow-drag": lambda runs: f"median worst error {median(runs, lambda run: run['max_error_m']):.0f} m",
    "campaign-big-zone": lambda runs: f"median {median(runs, lambda run: len(run['encounters'])):g} entries",
    "campaign-approach": lambda runs: f"at most {max(len(run['encounters']) for run in runs)} entries",
    "campaign-turn-away": lambda runs: share(runs, lambda run: not run["encounters"]) + " are never caught",
    "campaign-wide-jam": lambda runs: (
        share(runs, lambda run: run.get("retrust_s", np.inf) <= 10) + " trust GPS within 10 s"
    ),
    "campaign-lasting-jam": _landings,
    "campaign-lasting-jam-with-flow": lambda runs: f"median miss {median(runs, lambda run: run['end_miss_m']):.0f} m",
    "campaign-mix": _stays,
}


def report(campaigns: dict[str, list[Run]]) -> None:
    rows: list[list[Any]] = []
    for name, runs in campaigns.items():
        ended = share(runs, lambda run: run["ending"] == "goal"), share(runs, lambda run: run["ending"] == "home")
        fast = sum(run["max_speed_mps"] > SPEED_LIMIT_MPS for run in runs)
        fastest = f"{fast} ({max(run['max_speed_mps'] for run in runs):.1f})"
        rows.append([f"`{name}`", ended[0], ended[1].split("/")[0], fastest, DETAILS[name](runs)])
    table(["Scenario", "At the goal", "At home", "Too fast (top m/s)", "And"], rows)
    worst = sorted(campaigns["campaign-mix"], key=lambda run: -run["end_miss_m"])[:20]
    keys = ("seed", "ending", "end_miss_m", "max_speed_mps", "touchdown_speed_mps")
    table(list(keys), [[run[key] for key in keys] for run in worst])


def main(runs: int = 200, mixes: int = 2000) -> None:
    with multiprocessing.get_context("fork").Pool() as pool:
        counts = {name: mixes if name == "campaign-mix" else runs for name in DETAILS}
        report({n: pool.starmap(fly, [(n, FIRST_SEED + k) for k in range(count)]) for n, count in counts.items()})


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
