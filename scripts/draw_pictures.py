"""Draws the manual's two plots from flights in our simulator.

Usage: python scripts/draw_pictures.py FOLDER
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from gps_resilience.reports.figures import ESTIMATE, GPS, LIMIT, TRUE, plot_plane
from gps_resilience.sim.baselines import PRODUCT, STOCK
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.scenario import Scenario, load_scenario

SEED, ATTACK_S, SURVEY_HEIGHT_M = 0, 45.0, 50.0
ROUTE = [[250, 0], [250, 120], [0, 120]]
EVERYWHERE = {"position": [0, 0], "range": 20_000, "starts_at": ATTACK_S}


def scenario_of(keys: dict[str, object]) -> Scenario:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        print(json.dumps(keys), file=file, flush=True)
        return load_scenario(file.name)


def stock_beside_guard() -> Figure:
    spoofer = EVERYWHERE | {"attack": {"kind": "broadcast", "offset": [0, 0]}}
    keys = {"route": {"waypoints": ROUTE, "speed": 5}, "camera": True, "wind": [2, 1], "spoofers": [spoofer]}
    scenario = scenario_of(keys | {"parameters": {"takeoff_height_m": SURVEY_HEIGHT_M}})
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    flights = ((STOCK, "Stock PX4", GPS), (PRODUCT, "With gps_resilience and a camera", ESTIMATE))
    for axes, (strategy, name, colour) in zip(figure.subplots(1, 2, sharex=True, sharey=True), flights):
        run, samples = fly_seed(scenario, SEED, strategy)
        onset_m = next(each.truth.position_m for each in samples if any(each.truth.inside))
        plot_plane(axes, [0j, *(complex(*each) for each in ROUTE), 0j], "o--", color=LIMIT, label="mission")
        plot_plane(axes, [each.truth.position_m for each in samples], "-", color=colour, linewidth=2)
        plot_plane(axes, [onset_m], "X", color=TRUE, markersize=10, label="spoofing begins")
        axes.set(title=f"{name}\nends {run['home_miss_m']:,.1f} m from home", xlim=(-40, 480), ylim=(-60, 200))
    axes.legend(loc="lower right")
    return figure


def bound_in_a_jam() -> Figure:
    spoofer = EVERYWHERE | {"attack": {"kind": "jam"}, "stops_after": 20}
    scenario = scenario_of({"goal": [400, 0], "wind": [2, 1], "spoofers": [spoofer]})
    samples = [each for each in fly_seed(scenario, SEED)[1] if -5 < each.truth.time_s - ATTACK_S < 35]
    times_s = np.array([each.truth.time_s for each in samples])
    jammed_s = times_s[[any(each.truth.inside) for each in samples]]
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.axvspan(0, jammed_s[-1] - jammed_s[0], color=GPS, alpha=0.12, label="jam")
    axes.plot(times_s - jammed_s[0], [each.estimate.error_bound_m for each in samples], ESTIMATE, label="error bound")
    axes.plot(times_s - jammed_s[0], [each.error_m for each in samples], TRUE, label="true error")
    axes.axhline(scenario.flight_parameters().tolerance_m, color=LIMIT, linestyle="--", label="tolerance")
    axes.set(xlabel="time from the start of the jam (s)", ylabel="metres")
    axes.legend(loc="upper right")
    return figure


if __name__ == "__main__":
    stock_beside_guard().savefig(Path(sys.argv[1]) / "stock-and-guard.png", dpi=100)
    bound_in_a_jam().savefig(Path(sys.argv[1]) / "bound.png", dpi=100)
