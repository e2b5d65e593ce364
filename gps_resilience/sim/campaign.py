"""Many seeded flights on all cores. A seed's result does not depend on how many run, or where."""

import multiprocessing
import os
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from gps_resilience.sim.baselines import STOCK, STRATEGIES
from gps_resilience.sim.flight import fly
from gps_resilience.sim.guarded_flight import fly_plan
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.scores.scoring import Sample, score
from gps_resilience.sim.scores.yardsticks import add_yardsticks

MAX_RUNS = 100_000
Run = dict[str, Any]


def fly_seed(scenario: Scenario, seed: int, strategy: str = "product") -> tuple[Run, list[Sample]]:
    scenario = scenario.drawn(seed)
    parameters, world = scenario.flight_parameters(), World(scenario, seed)
    logic, guarded = STRATEGIES[strategy](parameters, world), strategy != STOCK
    samples = fly_plan(scenario, world, logic, guarded) if scenario.plan or not guarded else fly(scenario, world, logic)
    run = score(samples, seed, scenario)
    if strategy == "product":
        add_yardsticks(run, samples, world.transmitters.all, parameters)
    return run, samples


def fly_seeds(scenario: Scenario, seeds: range, strategy: str = "product") -> Iterator[Run]:
    task = partial(_score_seed, scenario, strategy)
    workers = min(len(os.sched_getaffinity(0)), len(seeds))
    if workers <= 1:
        yield from map(task, seeds)
        return
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
    try:
        yield from pool.map(task, seeds)
    finally:
        pool.shutdown(cancel_futures=True)


def _score_seed(scenario: Scenario, strategy: str, seed: int) -> Run:
    return fly_seed(scenario, seed, strategy)[0]
