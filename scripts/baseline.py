"""Compares real logs, radio recordings, alter.py cases, campaigns and drawn missions with their saved outcomes.

Usage: python scripts/baseline.py REFERENCE_FOLDER [--save] [--only GROUP ...]

Each case gives figures of which less is better. Every case that has changed is printed. The check fails if a figure,
added up over its group, is worse than in test/baseline.json by more than its scatter.
"""

import argparse
import json
import math
import multiprocessing
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import measure_detection as detection
import measure_navigation as navigation
import measure_sensors as sensors
import numpy as np
from measure_situations import DETAILS, FIRST_SEED
from reference_logs import ATTACK_FREE, BLIND_TEN, GOOD_GPS, HONEST_FAULTS, LIVE
from reference_radio import jammer_pass

from gps_resilience.estimation.interface import make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.radio.ublox import Decoder
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.scenario import load_scenario
from gps_resilience.sim.scores.comparison import got_home
from gps_resilience.tools.analysis.radio_replay import replay_radio
from gps_resilience.tools.analysis.replay import replay
from gps_resilience.tools.logs.receiver_log import read_recording

SAVED = Path(__file__).resolve().parents[1] / "test" / "baseline.json"
NEVER_S, FARTHEST_M = 999.0, 500.0  # so that one case cannot swamp its group's total
ENDED_ATTACKS = {"sitl-tilt-error.ulg": 53.6, "sitl-circle.ulg": 39.4, "sitl-long-jam.ulg": 106.3}
CAMPAIGNS, SEEDS = [*DETAILS, "campaign-broadcast", "campaign-home-by-camera"], 4
MISSIONS = range(30_000, 30_150)
# The share by which a total may be worse. Counts on recorded flights may not be; a closed loop is chaotic.
SCATTER = {"_s": 0.1, "_m": 0.15, "astray": 0.25}
Figures = dict[str, float]


def attack_free(path: Path, case: str | None) -> Figures:
    lengths_s = detection.alarm_lengths_s(path, case)
    return {"alarms": len(lengths_s), "alarmed_s": min(sum(lengths_s), NEVER_S)}


def still_broadcast(path: Path) -> Figures:
    return dict(zip(("unnoticed_m", "used_again"), detection.still_broadcast(path)))


def live_attack(path: Path) -> Figures:
    alarms = detection.alarms(path)
    delay_s = alarms[0]["start_s"] - LIVE[path.name] if alarms else NEVER_S
    return {"delay_s": abs(delay_s), "forgiven": any(alarm["end_s"] for alarm in alarms)}


def ended_attack(path: Path) -> Figures:
    alarms, ended_s = detection.alarms(path), ENDED_ATTACKS[path.name]
    return {
        "recovery_s": min(alarm["end_s"] or NEVER_S for alarm in alarms if (alarm["end_s"] or NEVER_S) > ended_s)
        - ended_s
    }


def written_attack(path: Path, kind: str, size: float, caught: Callable[[detection.Trial], bool]) -> Figures:
    return {f"missed {kind} {size:g}": sum(not caught(trial) for trial in detection.trials(path, kind, size))}


def blind(path: Path) -> Figures:
    rows = np.concatenate(list(navigation.blind_trials(path, 10.0, ("jam", "spoof")).values()))
    errors_m, bounds_m = rows[:, :3], rows[:, 3:]
    return {"error_m": np.nanmean(errors_m), "bound_m": np.nanmean(bounds_m), "outside": np.sum(errors_m > bounds_m)}


def flow_log(folder: Path) -> Figures:
    alarms = replay(sensors.flow_log(folder), make_estimator(sensors.FLOW_LOG)).alarms
    return {"alarms": len(alarms), "alarmed_s": sum((each["end_s"] or math.inf) - each["start_s"] for each in alarms)}


def radio(path: Path) -> Figures:
    """Of these, the fewer the better holds only one way, so the tests pin the other."""
    settings = Parameters()
    decoder = Decoder(settings.agc_counts_per_db)
    reports = decoder.decode(jammer_pass(path)) if path.is_dir() else read_recording(path, decoder, print)
    result = replay_radio(reports, settings)
    return {"alarms": len(result.alarms), "warnings": len(result.interference)}


def campaign(name: str, seed: int) -> Figures:
    run = fly_seed(load_scenario(name), seed)[0]
    outside_s = run["distrusted_s"] * (1 - (run["bound_held"] or 1.0))
    return {"astray": run["ending"] not in ("goal", "home"), "worst_m": run["max_error_m"], "outside_s": outside_s}


def mission(seed: int) -> Figures:
    run = fly_seed(load_scenario("campaign-mishap"), seed)[0]
    return {
        "astray": not got_home(run),
        "unended": run["disarmed_after_s"] is None,
        "miss_m": min(run["home_miss_m"], FARTHEST_M),
        "outside_s": run["longest_outside_bound_s"],
        "flight_s": run["flight_time_s"],
    }


def cases(reference: Path) -> dict[str, Callable[[], Figures]]:
    """By group and name."""
    logs, ulogs = reference / "flights", [name for name in ATTACK_FREE if name.endswith(".ulg")]
    attacks = [*detection.TARGETS.values()]
    attacks += [(kind, size, detection.is_seen) for kind, sizes in detection.SLOW.items() for size in sizes]
    recordings = [reference / "radio", *sorted(reference.glob("radio/receivers/vaasa-*.ubx.xz"))]
    return {
        **{f"logged/{name}": partial(attack_free, logs / name, None) for name in ATTACK_FREE},
        "logged/inertialnav-flow": partial(flow_log, logs / "inertialnav-flow"),
        **{f"honest/{n} {case}": partial(attack_free, logs / n, case) for n in ulogs for case in HONEST_FAULTS},
        **{f"still/{name}": partial(still_broadcast, logs / name) for name in ulogs},
        **{f"live/{name}": partial(live_attack, logs / name) for name in LIVE},
        **{f"live/{name}": partial(ended_attack, logs / name) for name in ENDED_ATTACKS},
        **{f"written/{n} {a[0]} {a[1]:g}": partial(written_attack, logs / n, *a) for n in GOOD_GPS for a in attacks},
        **{f"blind/{name}": partial(blind, logs / name) for name in BLIND_TEN},
        **{f"radio/{path.name}": partial(radio, path) for path in recordings},
        **{f"campaigns/{n} {k}": partial(campaign, n, FIRST_SEED + k) for n in CAMPAIGNS for k in range(SEEDS)},
        **{f"missions/{seed}": partial(mission, seed) for seed in MISSIONS},
    }


def outcome(reference: Path, name: str) -> Figures:
    return {figure: round(float(value), 1) for figure, value in cases(reference)[name]().items()}


def totals(outcomes: dict[str, Figures]) -> Counter[str]:
    added = Counter[str]()
    for name, figures in outcomes.items():
        added.update({f"{name.split('/')[0]}: {figure}": value for figure, value in figures.items()})
    return added


def worse_than(saved: dict[str, Figures], outcomes: dict[str, Figures]) -> list[str]:
    before, now = totals({name: saved[name] for name in outcomes}), totals(outcomes)
    allowed = {figure: 1 + sum(share for end, share in SCATTER.items() if figure.endswith(end)) for figure in now}
    return [f"{each}: {before[each]:g} -> {now[each]:g}" for each in now if now[each] > before[each] * allowed[each]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--save", action="store_true", help="make these outcomes the baseline")
    parser.add_argument("--only", nargs="+", default=[""], help="the cases whose names begin so")
    options = parser.parse_args()
    names = [name for name in cases(options.reference) if name.startswith(tuple(options.only))]
    with multiprocessing.get_context("fork").Pool() as pool:
        outcomes = dict(zip(names, pool.map(partial(outcome, options.reference), names, chunksize=4)))
    saved = json.loads(SAVED.read_text()) if SAVED.exists() else {}
    if options.save:
        lines = (f"{json.dumps(name)}: {json.dumps(figures)}" for name, figures in (saved | outcomes).items())
        SAVED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        return 0
    for name, figures in outcomes.items():
        if changes := [
            f"{each} {saved[name][each]:g} -> {new:g}" for each, new in figures.items() if new != saved[name][each]
        ]:
            print(f"{name}: {', '.join(changes)}")
    worse = worse_than(saved, outcomes)
    print(f"{len(outcomes)} cases; worse: {'; '.join(worse) or 'nothing'}")
    return int(bool(worse))


if __name__ == "__main__":
    raise SystemExit(main())
