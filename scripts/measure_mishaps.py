"""Flies `campaign-mishap` beside stock PX4 in our simulator, and says where the guard did worse or its bound failed.

Usage: python scripts/measure_mishaps.py [RUNS [FIRST_SEED]]
"""

import multiprocessing
import sys
from collections.abc import Iterable

from gps_resilience.records import Estimate, LandedState
from gps_resilience.sim.baselines import watching_only
from gps_resilience.sim.campaign import Run, score_flight
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import Scenario, load_scenario
from gps_resilience.sim.scores.comparison import got_home, why_worse

LONG_S = 20.0


class _NoEstimator(FlightLogic):
    """Stock PX4 is compared by the truth alone, and most of a flight's time goes into the estimator."""

    def sense(self, measurements: object, landed_state: LandedState = LandedState.FLYING) -> Estimate:
        return Estimate(0.0, 0j, 0j, 0j, 0.0, 0.0)


def fly_stock(scenario: Scenario, seed: int) -> Flight:
    idle = watching_only(scenario.flight_parameters())
    flight = Flight(scenario, seed, _NoEstimator(idle.estimator, idle.tracker, idle.planner), guarded=False)
    flight.companion.is_running = lambda: False  # type: ignore[method-assign]
    return flight.fly()


def story(scenario: Scenario) -> str:
    trouble = [f"{each.attack.kind} of {each.range:.0f} m" for each in scenario.spoofers]
    second: list[str] = [each.kind for each in scenario.mishaps]
    second += ["battery"] * bool(scenario.endurance) + ["fence"] * bool(scenario.route and scenario.route.fence)
    sensor = "flow" if scenario.flow else "camera" if scenario.camera else "no sensor"
    return ", ".join([*trouble, *(fault.kind for fault in scenario.faults), *second, sensor])


def fly_pair(seed: int) -> tuple[str, Run, Run]:
    scenario = load_scenario("campaign-mishap").drawn(seed)
    stock = fly_stock(scenario, seed)
    guarded = Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters())).fly()
    return story(scenario), score_flight(stock, seed, scenario), score_flight(guarded, seed, scenario)


def report(pairs: Iterable[tuple[str, Run, Run]]) -> None:
    count = stock_home = guard_home = worse = unended = long_wrong = 0
    blind_s = held_s = 0.0
    for told, stock, guarded in pairs:
        why, is_armed = why_worse(stock, guarded), guarded["disarmed_after_s"] is None
        wrong_s = guarded["longest_outside_bound_s"]
        count, stock_home, guard_home = count + 1, stock_home + got_home(stock), guard_home + got_home(guarded)
        worse, unended, long_wrong = worse + bool(why), unended + is_armed, long_wrong + (wrong_s > LONG_S)
        blind_s, held_s = (
            blind_s + guarded["distrusted_s"],
            held_s + guarded["distrusted_s"] * (guarded["bound_held"] or 0),
        )
        faults = why, "still armed" * is_armed, f"outside its bound for {wrong_s:.0f} s" * (wrong_s > LONG_S)
        if any(faults):
            ends = (f"{run['home_miss_m']:.0f} m from home at {run['flight_time_s']:.0f} s" for run in (stock, guarded))
            said = ", ".join(filter(None, faults))
            print(f"{stock['seed']} ({told}): stock {'; guard '.join(ends)}: {said}", flush=True)
    print(
        f"{count} pairs: stock gets home in {stock_home}, the guard in {guard_home}; the guard is worse in {worse}, "
        f"and has not landed and disarmed in {unended}. Its bound holds for {held_s / max(blind_s, 1):.1%} of the time "
        f"without GPS, and is wrong for over {LONG_S:g} s on end in {long_wrong}"
    )


def main(runs: int = 1000, first_seed: int = 20_000) -> None:
    with multiprocessing.get_context("fork").Pool() as pool:
        report(pool.imap(fly_pair, range(first_seed, first_seed + runs)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
