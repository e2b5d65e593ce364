import json

import pytest
from measurements import with_discs

from gps_resilience.sim.campaign import fly_seed, fly_seeds
from gps_resilience.sim.scenario import SHIPPED, Scenario, load_scenario
from gps_resilience.sim.scores.scoring import is_timely
from gps_resilience.sim.scores.summary import summarise

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("acados")]


@pytest.mark.parametrize("range_m", [10, 30, 50, 70])
def test_the_papers_ranges(range_m):
    scenario = Scenario(profile="paper", goal=(300, 300), spoofers=[{"position": (100, 100), "range": range_m}])
    summary = summarise(list(fly_seeds(scenario, range(4))))
    assert summary["reached_goal_all_timely"]["rate"] == 1
    assert summary["timely_stays"]["of"] >= 4


@pytest.mark.parametrize(
    ("name", "runs"), [("campaign", 14), ("campaign-two-zones", 6), ("campaign-moving", 6), ("campaign-no-signal", 6)]
)
def test_a_slice_of_each_campaign(name, runs):
    """A drag is noticed only well inside the zone. Unheard, one of the position alone first passes for multipath."""
    scenario = with_discs(load_scenario(name))
    summary = summarise(flights := list(fly_seeds(scenario, range(runs))))
    assert summary["reached_goal"]["rate"] == summary["within_tolerance"]["rate"] == 1
    late_flights = 0
    for seed, flight in enumerate(flights):
        slides = not (scenario.signal_strength or scenario.drawn(seed).spoofers[0].attack.matched)
        late = [stay for stay in flight["encounters"] if not is_timely(stay)]
        assert all(stay["left_s"] - stay["entered_s"] < stay["escape_time_s"] + (3 if slides else 2) for stay in late)
        late_flights += bool(late) and not slides
    assert late_flights <= 0.2 * runs


def test_a_slice_with_real_signal():
    """A detour of `max_detour_m`, and then the same way home, can outlast the usual time limit. Each must end."""
    scenario = load_scenario("campaign")
    summary = summarise(runs := list(fly_seeds(scenario.model_copy(update={"time_limit": 1000.0}), range(10))))
    assert {run["ending"] for run in runs} <= {"goal", "home"}
    assert sum(run["flight_time_s"] > scenario.drawn(seed).time_limit_s() for seed, run in enumerate(runs)) <= 1
    assert summary["spoofer_covered"]["rate"] >= 0.9
    assert summary["median_spoofer_error_m"] < summary["median_single_ukf_error_m"]


def test_simulate_repeats_by_seed_and_writes_its_files(cli, tmp_path):
    (field := tmp_path / "field.yaml").write_text((SHIPPED / "field.yaml").read_text() + "radio: ideal\n")
    code, out, _ = cli("simulate", field, "--runs", 3, "--baselines", "--json", "--out", tmp_path)
    result = json.loads(out)
    assert code == 0
    assert result == json.loads((tmp_path / "result.json").read_text())
    assert json.loads(cli("simulate", field, "--seed", 2, "--json")[1])["runs"] == result["runs"][2:]
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 3
    baselines = {name: group["summary"] for name, group in result["baselines"].items()}
    assert baselines["oracle"]["timely_stays"] is None
    assert baselines["straight"]["timely_stays"]["rate"] == 0
    assert result["summary"]["median_flight_time_s"] < 1.35 * baselines["oracle"]["median_flight_time_s"]


@pytest.mark.parametrize("keys", [{}, {"signal_strength": False, "radio": "ideal"}])
def test_a_goal_inside_a_zone_is_tried_now_and_then_and_given_up(keys):
    scenario = Scenario(goal=(140, 0), spoofers=[{"position": (150, 0), "range": 40}], time_limit=700, **keys)
    flights = [fly_seed(scenario, seed) for seed in range(2)]
    # A ragged zone may hold it until the spoof's motion has proved true, and it then flies on by that.
    assert all(run["ending"] == "home" or (run["reached_goal"] and not keys) for run, _ in flights)
    assert any(run["ending"] == "home" for run, _ in flights)
    assert any("goal lies inside a zone" in sample.cause for _, samples in flights for sample in samples)
    assert not keys or all(is_timely(stay) for run, _ in flights for stay in run["encounters"])


@pytest.mark.parametrize("seed", range(2))
def test_a_zone_that_goes_quiet_is_forgotten(seed):
    """Silence counts only where the transmitter used to be heard, so the vehicle stays near the edge."""
    spoofers = [{"position": (150, 0), "range": 40, "stops_after": 15, "attack": {"kind": "jam"}}]
    run, samples = fly_seed(Scenario(goal=(125, 0), spoofers=spoofers, stay=30, radio="ideal"), seed)
    assert run["reached_goal"]
    assert run["flight_time_s"] < 120
    assert any(not zone.suspected for sample in samples for zone in sample.zones)
    assert samples[-1].zones == ()


def test_an_impossible_escape_is_reported_and_flown_quickly():
    spoofers = [{"position": (150, 0), "range": 70, "starts_within": 15}]
    run, samples = fly_seed(Scenario(goal=(300, 0), spoofers=spoofers, radio="ideal"), 0)
    stay = run["encounters"][0]
    assert run["reached_goal"]
    assert any("escape time exceeded" in sample.cause for sample in samples)
    assert stay["left_s"] - stay["entered_s"] < stay["fastest_exit_s"] + 4
