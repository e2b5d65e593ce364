"""Flies `campaign-mishap` beside stock PX4 in our simulator, and says where the guard did worse or its bound failed.

Usage: python scripts/measure_mishaps.py [RUNS [FIRST_SEED]] [--no-stock]
"""

import argparse
import multiprocessing
from collections import Counter
from collections.abc import Iterable
from functools import partial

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


def fly(has_stock: bool, seed: int) -> tuple[str, Run | None, Run]:
    scenario = load_scenario("campaign-mishap").drawn(seed)
    stock = score_flight(fly_stock(scenario, seed), seed, scenario) if has_stock else None
    guarded = Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters())).fly()
    return story(scenario), stock, score_flight(guarded, seed, scenario)


def report(flights: Iterable[tuple[str, Run | None, Run]]) -> None:
    counts, blind_s, held_s = Counter[str](), 0.0, 0.0
    for told, stock, guarded in flights:
        wrong_s, why = guarded["longest_outside_bound_s"], why_worse(stock, guarded) if stock else ""
        is_armed, is_wrong = guarded["disarmed_after_s"] is None, wrong_s > LONG_S
        counts.update(flights=1, home=got_home(guarded), armed=is_armed, wrong=is_wrong, worse=bool(why))
        counts.update(pairs=bool(stock), stock_home=bool(stock and got_home(stock)))
        blind_s += guarded["distrusted_s"]
        held_s += guarded["distrusted_s"] * (guarded["bound_held"] or 0)
        if said := ", ".join(
            filter(None, (why, "still armed" * is_armed, f"outside its bound for {wrong_s:.0f} s" * is_wrong))
        ):
            sides = {"stock": stock, "guard": guarded}.items()
            ends = (
                f"{side} {run['home_miss_m']:.0f} m from home at {run['flight_time_s']:.0f} s"
                for side, run in sides
                if run
            )
            print(f"{guarded['seed']} ({told}): {'; '.join(ends)}: {said}", flush=True)
    print(
        f"{counts['flights']} flights: the guard gets home in {counts['home']:d}, and has not landed and disarmed in "
        f"{counts['armed']:d}. Its bound holds for {held_s / max(blind_s, 1):.2%} of the time without GPS, and is "
        f"wrong for over {LONG_S:g} s on end in {counts['wrong']:d}"
    )
    if counts["pairs"]:
        print(f"Stock PX4 gets home in {counts['stock_home']:d}, and the guard is worse in {counts['worse']:d}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=int, nargs="?", default=1000)
    parser.add_argument("first_seed", type=int, nargs="?", default=20_000)
    parser.add_argument("--no-stock", action="store_true", help="fly only the guard")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.runs)
    with multiprocessing.get_context("fork").Pool() as pool:
        report(pool.imap(partial(fly, not options.no_stock), seeds))


if __name__ == "__main__":
    main()
