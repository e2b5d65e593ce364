"""`simulate`."""

import argparse
import json

from gps_resilience.errors import UserError
from gps_resilience.records import STEP_S
from gps_resilience.reports import sentences
from gps_resilience.sim.baselines import BASELINES, STOCK
from gps_resilience.sim.campaign import MAX_RUNS, fly_seed, fly_seeds
from gps_resilience.sim.plan_file import warnings_of
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.sim.scores import summary
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.console import print_warnings, progress


def run(arguments: argparse.Namespace) -> None:
    scenario = load_scenario(arguments.scenario, read_parameter_values(arguments.params))
    if not 1 <= arguments.runs <= MAX_RUNS:
        raise UserError(f"--runs must be between 1 and {MAX_RUNS}, got {arguments.runs}")
    baselines = _baselines(arguments, scenario)
    print_warnings(arguments.scenario, scenario.flight_parameters().warnings)
    print_warnings(scenario.plan, warnings_of(scenario.flight_plan()))
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    # This also builds the solver, before the workers need it.
    with progress(None, bar_format="{n:.0f} s flown in {elapsed}", leave=False) as flown:
        first, samples = fly_seed(scenario, seeds[0], each_step=lambda _: flown.update(STEP_S))
    result = summary.result([first, *progress(fly_seeds(scenario, seeds[1:]), total=len(seeds), initial=1, unit="run")])
    for name in baselines:
        runs = progress(fly_seeds(scenario, seeds, name), total=len(seeds), desc=name, unit="run")
        result.setdefault("baselines", {})[name] = summary.result(list(runs))
    if arguments.out:
        from gps_resilience.reports.pages import write_flights, write_simulated_record

        write_flights(arguments.out, f"Simulation: {arguments.scenario}", result, scenario.drawn(seeds[0]), samples)
        write_simulated_record(arguments.out, scenario.drawn(seeds[0]), samples)
    if arguments.json:
        print(json.dumps(result))
    elif len(seeds) == 1 and not baselines:
        print(*sentences.run_sentences(first), f"Last mode: {first['outcome']}.", sep="\n")
    else:
        for name, group in {arguments.scenario: result, **result.get("baselines", {})}.items():
            known = {key: value for key, value in group["summary"].items() if value is not None}
            print(name, *(f"  {key:27}{summary.describe(value)}" for key, value in known.items()), sep="\n")


def _baselines(arguments: argparse.Namespace, scenario: Scenario) -> list[str]:
    drawn = scenario.drawn(arguments.seed)
    is_px4s = drawn.has_mission or bool(drawn.mishaps)
    baselines = [] if arguments.baselines is None else arguments.baselines or ([STOCK] if is_px4s else list(BASELINES))
    if unknown := set(baselines) - set(BASELINES):
        raise UserError(f"--baselines: {min(unknown)} is not one of {', '.join(BASELINES)}")
    if baselines and (scenario.profile != "field" or (is_px4s and set(baselines) != {STOCK})):
        raise UserError(f"{arguments.scenario}: --baselines needs the field profile; with a mission or mishap, stock")
    return baselines
