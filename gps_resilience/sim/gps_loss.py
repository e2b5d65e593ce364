"""Where a mission comes down if GPS goes for good, at each of many points along it."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from gps_resilience.errors import UserError
from gps_resilience.sim.baselines import STOCK
from gps_resilience.sim.campaign import fly_seed, on_all_cores
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.sim.scenario import MAX_RANGE_M, ORIGIN, Scenario, Spoofer
from gps_resilience.sim.scores.scoring import TOUCHDOWN_M, Sample

# The points are as many as fit into this much simulated flight, which is one to two minutes on two cores.
FLOWN_S, FEWEST_POINTS, MOST_POINTS = 9000.0, 8, 30
# One flight is one draw of gusts and sensor errors. So the stated miss is the worst of it and its neighbours, and more.
NEIGHBOURS, MARGIN = 2, 1.3
LANDING_M = 3.0  # with a camera, real PX4 lands up to this much further off than the simulated one


class Course(NamedTuple):
    """The mission, flown with GPS."""

    times_s: list[float]  # from take-off
    track_m: list[complex]
    ends_m: list[complex]  # where it may come down: home, its own end and its rally points
    highest_m: float


class Loss(NamedTuple):
    time_s: float
    place_m: complex
    landing_m: complex
    simulated_miss_m: float  # from the nearest of the course's ends
    touchdown_speed_mps: float | None  # None: it is still flying at the time limit
    outcome: str


def fly_course(scenario: Scenario) -> Course:
    run, samples = fly_seed(scenario.model_copy(update={"camera": False, "map": False, "flow": False}), 0, STOCK)
    aloft = [sample.truth for sample in samples if sample.truth.height_m > TOUCHDOWN_M]
    if not aloft or run["ending"] not in ("goal", "home") or run["items_missed"]:
        raise UserError(f"the mission is not finished even with GPS (it ends as {run['ending']}); see `simulate`")
    track_m, rally_m = [truth.position_m for truth in aloft], scenario.flight_plan().rally_points_m(ORIGIN)
    times_s, highest_m = [truth.time_s - aloft[0].time_s for truth in aloft], max(each.height_m for each in aloft)
    return Course(times_s, track_m, [track_m[0], track_m[-1], *rally_m], highest_m)


def loss_times_s(course: Course) -> list[float]:
    duration_s = course.times_s[-1]
    count = min(max(round(FLOWN_S / duration_s), FEWEST_POINTS), MOST_POINTS)
    return [round((index + 0.5) * duration_s / count, 1) for index in range(count)]


def fly_losses(cases: Sequence[tuple[Scenario, float]], course: Course) -> Iterator[Loss]:
    """Each case is a scenario and the time at which it loses GPS, and has a seed of its own."""
    return on_all_cores(partial(_fly_loss, course.ends_m), list(enumerate(cases, 1)))


def stated_misses_m(losses: Sequence[Loss]) -> list[float]:
    misses_m = [loss.simulated_miss_m for loss in losses]
    windows_m = (misses_m[max(at - NEIGHBOURS, 0) : at + NEIGHBOURS + 1] for at in range(len(misses_m)))
    return [MARGIN * max(window_m) + LANDING_M for window_m in windows_m]


def _fly_loss(ends_m: list[complex], case: tuple[int, tuple[Scenario, float]]) -> Loss:
    seed, (scenario, time_s) = case
    jammer = Spoofer(position=(0, 0), range=MAX_RANGE_M, starts_at=time_s, attack=Attack(kind="jam"))
    jammed = scenario.model_copy(update={"spoofers": [jammer], "radio": "ideal", "signal_strength": False})
    run, samples = fly_seed(jammed, seed)
    onset: Sample = next((sample for sample in samples if any(sample.truth.inside)), samples[-1])
    landing_m = samples[-1].truth.position_m
    miss_m = min(abs(landing_m - end_m) for end_m in ends_m)
    return Loss(time_s, onset.truth.position_m, landing_m, miss_m, run["touchdown_speed_mps"], run["outcome"])
