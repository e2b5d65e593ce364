"""Many seeded flights on all cores. A seed's result does not depend on how many run, or where."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, TypeVar

from gps_resilience.sim.baselines import PRODUCT, STOCK, STRATEGIES, watching_only
from gps_resilience.sim.direct_flight import fly_directly
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.scores.lower_bounds import add_lower_bounds
from gps_resilience.sim.scores.scoring import Sample, score

MAX_RUNS = 100_000
Run = dict[str, Any]
Case = TypeVar("Case")
Result = TypeVar("Result")


def fly_seed(
    scenario: Scenario, seed: int, strategy: str = "product", each_step: Callable[[Flight], object] = lambda _: None
) -> tuple[Run, list[Sample]]:
    scenario = scenario.drawn(seed)
    parameters = scenario.flight_parameters()
    if scenario.profile == "field" and strategy in (PRODUCT, STOCK):
        logic = FlightLogic.build(parameters) if strategy == PRODUCT else watching_only(parameters)
        flight = Flight(scenario, seed, logic, guarded=strategy == PRODUCT).fly(each_step)
        world, samples, run = flight.world, flight.samples, score_flight(flight, seed, scenario)
    else:
        world = World(scenario, seed)
        samples = fly_directly(scenario, world, *STRATEGIES[strategy](parameters, world))
        run = score(samples, seed, scenario)
    if strategy == PRODUCT:
        add_lower_bounds(run, samples, world.transmitters.all, parameters)
    return run, samples


def score_flight(flight: Flight, seed: int, scenario: Scenario) -> Run:
    return {
        **score(flight.samples, seed, scenario),
        "disarmed_after_s": flight.disarmed_after_s and round(flight.disarmed_after_s, 1),
        "height_after_touchdown_m": round(flight.height_after_touchdown_m, 2),
    }


def fly_seeds(scenario: Scenario, seeds: range, strategy: str = "product") -> Iterator[Run]:
    return on_all_cores(partial(_score_seed, scenario, strategy), seeds)


def on_all_cores(task: Callable[[Case], Result], cases: Sequence[Case]) -> Iterator[Result]:
    workers = min(len(os.sched_getaffinity(0)), len(cases))
    if workers <= 1:
        yield from map(task, cases)
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(task, cases)
    finally:
        pool.shutdown(cancel_futures=True)


def _score_seed(scenario: Scenario, strategy: str, seed: int) -> Run:
    return fly_seed(scenario, seed, strategy)[0]
