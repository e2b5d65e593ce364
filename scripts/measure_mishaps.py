"""Flies `campaign-mishap` beside stock PX4 in our simulator, and says where the guard did worse.

Usage: python scripts/measure_mishaps.py [RUNS [FIRST_SEED]]
"""

import multiprocessing
import sys

from gps_resilience.records import Estimate, Stance
from gps_resilience.sim.baselines import watching_only
from gps_resilience.sim.campaign import Run, score_flight
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.physics.world import Sensed
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.sim.scores.comparison import got_home, why_worse


class _NoEstimator(FlightLogic):
    """Stock PX4 is compared by the truth alone, and most of a flight's time goes into the estimator."""

    def sense(self, measurements: list[Sensed], stance: Stance = Stance.FLYING) -> Estimate:
        return Estimate(0.0, 0j, 0j, 0j, 0.0, 0.0)


def story(scenario: Scenario) -> str:
    trouble = [f"{each.attack.kind} of {each.range:.0f} m" for each in scenario.spoofers]
    second: list[str] = [each.kind for each in scenario.mishaps] or ["battery" if scenario.endurance else "fence"]
    sensor = "flow" if scenario.flow else "camera" if scenario.camera else "no sensor"
    return ", ".join([*trouble, *(fault.kind for fault in scenario.faults), *second, sensor])


def fly_pair(seed: int) -> tuple[str, Run, Run]:
    scenario = load_scenario("campaign-mishap").drawn(seed)
    parameters = scenario.flight_parameters()
    idle = watching_only(parameters)
    stock = Flight(scenario, seed, _NoEstimator(idle.estimator, idle.tracker, idle.planner), guarded=False).fly()
    guarded = Flight(scenario, seed, FlightLogic.build(parameters)).fly()
    return story(scenario), score_flight(stock, seed, scenario), score_flight(guarded, seed, scenario)


def main(runs: int = 1000, first_seed: int = 10_000) -> None:
    stock_home = guard_home = worse = unended = 0
    with multiprocessing.get_context("fork").Pool() as pool:
        for told, stock, guarded in pool.imap(fly_pair, range(first_seed, first_seed + runs)):
            why, is_armed = why_worse(stock, guarded), guarded["disarmed_after_s"] is None
            stock_home, guard_home = stock_home + got_home(stock), guard_home + got_home(guarded)
            worse, unended = worse + bool(why), unended + is_armed
            if why or is_armed:
                ends = (
                    f"{run['home_miss_m']:.0f} m from home at {run['flight_time_s']:.0f} s" for run in (stock, guarded)
                )
                print(f"{stock['seed']} ({told}): stock {'; guard '.join(ends)}: {why or 'still armed'}", flush=True)
    print(
        f"{runs} pairs: stock gets home in {stock_home}, the guard in {guard_home}; the guard is worse in {worse}, "
        f"and has not landed and disarmed in {unended}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
