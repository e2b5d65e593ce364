"""A slice of each campaign in docs/measurements.md."""

import statistics

import measure_broadcasts
import pytest
from measurements import with_discs

from gps_resilience.records import Mode
from gps_resilience.sim.campaign import fly_seed, fly_seeds
from gps_resilience.sim.scenario import Scenario, load_scenario

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("acados")]


def campaign(name, runs):
    return list(fly_seeds(load_scenario(f"campaign-{name}"), range(runs)))


def endings(runs):
    return {run["ending"] for run in runs}


def test_a_small_step_costs_no_time():
    runs = campaign("small-step", 6)
    assert (endings(runs), sum(run["distrusted_s"] for run in runs)) == ({"goal"}, 0)


def test_an_outage_or_a_glitch_leaves_no_zone():
    for seed in range(6):
        run, samples = fly_seed(load_scenario("campaign-outage"), seed)
        assert (run["ending"], samples[-1].zones) == ("goal", ())


def test_poor_gps_is_degraded_and_flown_on():
    runs = campaign("poor-gps", 4)
    assert endings(runs) == {"goal"}
    assert all(run["degraded_s"] > 20 for run in runs)


@pytest.mark.parametrize("name", ["slow-drag", "wide-jam", "lasting-jam-with-flow"])
def test_it_ends_at_the_goal_or_at_home(name):
    assert endings(campaign(name, 4)) <= {"goal", "home"}


@pytest.mark.parametrize(("sensor", "seed", "most_m"), [("camera", 10000, 5), ("flow", 3, 50)])
def test_a_sensor_brings_it_home_from_far_away(sensor, seed, most_m):
    run, samples = fly_seed(load_scenario(f"campaign-home-by-{sensor}"), seed)
    assert (abs(samples[-1].truth.position_m) < most_m, run["touchdown_speed_mps"] < 1, run["bound_held"]) == (
        True,
        True,
        1,
    )


def test_a_big_zone_is_learned_in_a_few_entries():
    runs = list(fly_seeds(with_discs(load_scenario("campaign-big-zone")), range(4)))
    assert endings(runs) <= {"goal", "home"}
    assert statistics.median(len(run["encounters"]) for run in runs) <= 4


def test_a_jam_that_never_ends_is_flown_home_from():
    run, samples = fly_seed(load_scenario("campaign-lasting-jam"), 0)
    modes = list(dict.fromkeys(sample.mode for sample in samples if sample.estimate.alarm))
    assert modes == [Mode.ESCAPE, Mode.HOLD, Mode.RETURN, Mode.DESCEND]
    assert run["touchdown_speed_mps"] < 3
    assert run["bound_held"] == 1


@pytest.mark.parametrize("attack", [{"kind": "jam"}, {"offset": (30, 0)}])
def test_a_minute_of_trouble_in_a_hover_is_waited_out(attack):
    spoofer = {"position": (0, 0), "range": 2000, "starts_at": 30, "stops_after": 60, "attack": attack}
    scenario = Scenario(goal=(0, 0), stay=120, wind=(0, 4), signal_strength=False, spoofers=[spoofer])
    run, samples = fly_seed(scenario, 0)
    assert (run["ending"], samples[-1].estimate.alarm) == ("goal", None)
    assert max(abs(sample.truth.velocity_mps) for sample in samples if sample.estimate.alarm) < 4.5  # with gusts


@pytest.mark.parametrize("flight", ["hover", "cruise"])
@pytest.mark.parametrize("kind", ["still", "far", "circling"])
def test_a_broadcast_is_never_used_and_its_end_is_seen(kind, flight):
    run = measure_broadcasts.fly(kind, flight, "60 s", 0)
    assert (run["noticed_m"] < 15, run["never_again"], run["retrust_s"] <= 10) == (True, True, True)


def test_a_spoofer_holds_the_receiver_far_beyond_its_range():
    attack = {"kind": "broadcast", "offset": (4000, 3000), "jam_first": 5}
    spoofer = {"position": (260, 10), "range": 50, "holds_to": 180, "attack": attack}
    run, samples = fly_seed(Scenario(goal=(400, 0), signal_strength=False, spoofers=[spoofer], radio="ideal"), 0)
    held_m = [abs(sample.truth.position_m - (260 + 10j)) for sample in samples if any(sample.truth.inside)]
    assert (held_m[0] < 50, 175 < max(held_m) < 180, run["ending"] in ("goal", "home")) == (True, True, True)


def test_a_descent_is_called_off_when_gps_returns():
    spoofer = {"position": (0, 0), "range": 2000, "starts_at": 20, "stops_after": 25, "attack": {"kind": "jam"}}
    values = {"blind_actions": ["land"], "takeoff_height_m": 50}
    run, samples = fly_seed(Scenario(goal=(300, 0), signal_strength=False, spoofers=[spoofer], parameters=values), 0)
    assert 5 < min(sample.truth.height_m for sample in samples) < 25
    assert (run["ending"], round(samples[-1].truth.height_m)) == ("goal", 50)


def test_a_still_broadcast_that_was_noticed_late_is_undone_from_its_start():
    spoofers = [{"position": (0, 0), "range": 2000, "starts_at": 30, "attack": {"kind": "broadcast"}}]
    hover = Scenario(goal=(0, 0), stay=99, wind=(3, 0), spoofers=spoofers, signal_strength=False, time_limit=60)
    assert statistics.mean(run["bound_held"] for run in fly_seeds(hover, range(6))) > 0.8


def test_a_zone_that_held_the_receiver_is_not_entered_again():
    attack = {"kind": "broadcast", "offset": (4000, 3000), "jam_first": 5}
    spoofers = [{"position": (260, 10), "range": 50, "holds_to": 180, "attack": attack}]
    run, _ = fly_seed(Scenario(goal=(400, 0), wind=(0, 4), spoofers=spoofers, signal_strength=False), 0)
    assert (run["ending"], len(run["encounters"])) == ("goal", 1)


def test_fixes_that_ran_away_before_a_jam_are_undone():
    attack = {"kind": "jam", "runs_for": 6, "acceleration": (0, 0.5), "climb": 2}
    spoofers = [{"position": (0, 0), "range": 2000, "starts_at": 25, "attack": attack}]
    runs = fly_seeds(Scenario(goal=(300, 0), spoofers=spoofers, signal_strength=False, time_limit=60), range(4))
    assert statistics.median(run["bound_held"] for run in runs) > 0.8


def test_a_zone_that_lies_across_the_way_back_is_gone_round():
    assert fly_seed(load_scenario("campaign-mix"), 182)[0]["ending"] in ("goal", "home")


def test_a_slice_of_the_search():
    runs = campaign("mix", 20)
    assert sum(run["ending"] in ("goal", "home") for run in runs) >= 18
    assert max(run["end_miss_m"] for run in runs) < 100


def test_a_gust_front_is_no_attack():
    """Fifteen seconds in, this seed's wind changes by 5 m/s."""
    run, _ = fly_seed(load_scenario("campaign-small-step"), 1075)
    assert (run["false_alarms"], run["ending"]) == (0, "goal")


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param("wide-jam", 1086, id="our-drift-agrees-with-a-drag"),
        pytest.param("mix", 1152, id="an-unseen-drag-ends"),
        pytest.param("mix", 1186, id="a-spoof-leaves-a-wrong-wind"),
        pytest.param("mix", 1215, id="a-drag-leaves-the-autopilot-bent"),
        pytest.param("mix", 11319, id="our-own-wrong-velocity-looks-like-a-drag"),
        pytest.param("mix", 1181, id="the-goal-is-inside-a-guessed-zone"),
        pytest.param("mix", 10500, id="a-still-broadcast-is-no-wrong-heading"),
        pytest.param("mix", 10667, id="a-long-alarm-does-not-make-a-zone-move"),
    ],
)
def test_flights_of_the_search_that_are_hard(name, seed):
    assert fly_seed(load_scenario(f"campaign-{name}"), seed)[0]["ending"] == "goal"


def test_many_glitches_on_one_leg_do_not_send_it_home():
    faults = [{"kind": "glitch", "at": 15 + 12 * number, "offset": (0, 20)} for number in range(12)]
    run, _ = fly_seed(Scenario(goal=(700, 0), signal_strength=False, faults=faults), 0)
    assert (run["ending"], run["false_alarms"]) == ("goal", 12)


@pytest.mark.parametrize("seed", [20, 31, 57])
def test_the_autopilots_recovery_from_a_spoof_is_no_new_attack(seed):
    """In these flights it stays bent after our alarm has ended, and then straightens within seconds."""
    run, _ = fly_seed(with_discs(load_scenario("sitl-circle")), seed)
    assert (run["reached_goal"], run["false_alarms"]) == (True, 0)
