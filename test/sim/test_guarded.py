"""Whole missions that the simulated PX4 flies while the guard watches."""

import json

import pytest
from measurements import with_discs

from gps_resilience.px4.status import LAND, OFFBOARD, RETURN
from gps_resilience.records import Mode
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import ORIGIN, Scenario, load_scenario
from gps_resilience.sim.scores.scoring import score

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("acados")]
STEP = {"offset": [0, 15]}
TAKE_OFF, HOME = (22, 0j), (20, None)


@pytest.fixture
def mission(tmp_path):
    """Items are a command, a place, and then any parameters."""

    def make(*items, rally_m=(), **keys):
        entries = [
            {
                **{"type": "SimpleItem", "command": command, "frame": 2 if at is None else 3, "doJumpId": number},
                "params": [*values, *[0] * (4 - len(values)), *((0, 0) if at is None else ORIGIN.to_geodetic(at)), 12],
            }
            for number, (command, at, *values) in enumerate(items, 1)
        ]
        content = {"plannedHomePosition": [ORIGIN.latitude_deg, ORIGIN.longitude_deg, 488], "items": entries}
        rally = {"points": [[*ORIGIN.to_geodetic(place_m), 12] for place_m in rally_m]}
        (tmp_path / "a.plan").write_text(json.dumps({"mission": content, "rallyPoints": rally}))
        (tmp_path / "a.yaml").write_text(json.dumps({"plan": "a.plan", "signal_strength": False, **keys}))
        return load_scenario(str(tmp_path / "a.yaml"))

    return make


def fly_with(scenario, meanwhile):
    logic = FlightLogic.build(scenario.flight_parameters())
    samples = Flight(scenario, 0, logic).fly(lambda flight: meanwhile(flight.autopilot)).samples
    return score(samples, 0, scenario), samples


def test_a_camera_survey_goes_on_beyond_a_zone_and_later_lines_go_round_it():
    run, _ = fly_seed(with_discs(load_scenario("camera-survey")), 0)
    assert (run["ending"], run["items_missed"], len(run["encounters"]) <= 4) == ("goal", [], True)
    assert {gap["item"] for gap in run["not_photographed"]} >= {4, 8, 12}
    assert all(20 < gap[end][0] < 140 for gap in run["not_photographed"] for end in ("from", "to"))


def test_the_simulated_px4_goes_back_a_waypoint_when_its_camera_was_running(mission):
    def pause(autopilot):
        if 25 < (time_s := autopilot.truth().time_s) < 28:
            autopilot.intended_mode = 4 if time_s < 27 else 3

    _, samples = fly_with(mission(TAKE_OFF, (16, 20 + 0j), (206, None, 10), (16, 150 + 0j)), pause)
    assert min(sample.truth.position_m.real for sample in samples if sample.truth.time_s > 28) < 25


@pytest.mark.parametrize(("rally_m", "end_m"), [((), 0j), ((60 - 70j,), 60 - 70j)])
def test_with_home_inside_a_zone_the_flight_ends(mission, rally_m, end_m):
    spoofers = [{"position": [0, 0], "range": 40, "starts_at": 22, "attack": STEP}]
    run, samples = fly_seed(with_discs(mission(TAKE_OFF, (16, 100 + 60j), HOME, rally_m=rally_m, spoofers=spoofers)), 0)
    assert (run["touchdown_speed_mps"] < 2, len(run["encounters"]) <= 3) == (True, True)
    assert abs(samples[-1].truth.position_m - end_m) < 15


def test_a_failsafe_return_stays_a_return(mission):
    modes, faults = [], [{"kind": "glitch", "at": 33, "lasts": 0.4, "offset": [0, 30]}]
    lost = {"mishaps": [{"kind": "ground_link_lost", "at": 13}], "px4": {"NAV_DLL_ACT": 2}}
    scenario = mission(TAKE_OFF, (16, 300 + 0j), faults=faults, **lost)
    _, samples = fly_with(scenario, lambda autopilot: modes.append(autopilot.mode))
    assert (OFFBOARD in modes, modes[-1]) == (True, RETURN)
    assert (abs(samples[-1].truth.position_m) < 4, samples[-1].truth.height_m < 0.1) == (True, True)


def test_px4_flies_on_our_position_when_the_pilot_selects_return_under_a_spoof(mission):
    def pilot(autopilot):
        if autopilot.truth().time_s > 28:
            autopilot.intended_mode = RETURN

    spoofers = [{"position": [0, 0], "range": 2000, "starts_at": 20, "attack": {"offset": [0, 80]}}]
    _, samples = fly_with(mission(TAKE_OFF, (16, 300 + 0j), spoofers=spoofers), pilot)
    assert (abs(samples[-1].truth.position_m) < 15, samples[-1].truth.height_m < 0.1) == (True, True)


@pytest.mark.parametrize("attack", [{"kind": "jam"}, {"kind": "broadcast", "offset": [4000, 3000], "jam_first": 5}])
@pytest.mark.parametrize("sensor", ["flow", "camera"])
def test_with_a_sensor_px4_flies_its_own_mission_home_on_our_position(mission, sensor, attack):
    spoofers = [{"position": [0, 0], "range": 2000, "starts_at": 35, "attack": attack}]
    run, samples = fly_seed(mission(TAKE_OFF, (16, 250 + 0j), HOME, spoofers=spoofers, **{sensor: True}), 0)
    assert (run["end_miss_m"] < 25, run["touchdown_speed_mps"] < 1, run["bound_held"]) == (True, True, 1)
    # Bare ground may blind the camera on the way back.
    assert {sample.mode for sample in samples if sample.truth.time_s < 90} == {Mode.GUARD}
    landing = {sample.mode for sample in samples[len(samples) // 2 :] if 0.3 < sample.truth.height_m < 8}
    assert landing == {Mode.GUARD if (sensor, attack["kind"]) == ("flow", "jam") else Mode.DESCEND}  # on its own flow


def test_a_vehicle_that_flew_on_by_its_sensor_lands_where_it_is_told_to(mission):
    def pilot(autopilot):
        if autopilot.truth().time_s > 40 and not told_m:
            autopilot.intended_mode = LAND
            told_m.append(autopilot.truth().position_m)

    told_m, spoofers = [], [{"position": [0, 0], "range": 2000, "starts_at": 30, "attack": {"kind": "jam"}}]
    _, samples = fly_with(mission(TAKE_OFF, (16, 400 + 0j), HOME, spoofers=spoofers, flow=True), pilot)
    assert (abs(samples[-1].truth.position_m - told_m[0]) < 8, samples[-1].truth.height_m < 0.1) == (True, True)


def test_the_guard_steps_in_when_the_sensor_that_stood_in_for_gps_fails(mission):
    spoofers = [{"position": [0, 0], "range": 2000, "starts_at": 25, "attack": {"kind": "jam"}}]
    scenario = mission(
        TAKE_OFF, (16, 600 + 0j), HOME, spoofers=spoofers, flow=True, mishaps=[{"kind": "sensor_fails", "at": 57}]
    )
    _, samples = fly_seed(scenario, 0)
    held = [sample.truth for sample in samples if sample.mode is Mode.HOLD]
    assert (60 < held[0].time_s < 65, abs(held[-1].position_m - held[0].position_m) < 25) == (True, True)
    assert (Mode.RETURN in {sample.mode for sample in samples}, samples[-1].truth.height_m < 0.1) == (True, True)


@pytest.mark.parametrize("actions", [["continue", "hold", "home", "land"], ["hold", "home", "land"]])
def test_on_flow_the_way_home_stays_in_the_sensors_range(mission, actions):
    """Report 41. PX4's Return, or ours, would climb to 60 m."""
    spoofers = [{"position": [0, 0], "range": 2000, "starts_at": 32, "attack": {"kind": "jam"}}]
    keys = {"flow": True, "wind": [3, 2], "px4": {"RTL_RETURN_ALT": 60}, "parameters": {"blind_actions": actions}}
    run, samples = fly_seed(mission(TAKE_OFF, (16, 150 + 0j), (16, 150 + 60j), HOME, spoofers=spoofers, **keys), 0)
    assert (run["home_miss_m"] < 15, sum(sample.truth.height_m > 35 for sample in samples) < 150) == (True, True)


def test_a_way_that_a_zone_and_the_fence_bar_is_given_up_within_a_minute():
    route = {"waypoints": [(250, 0)], "fence": [(-40, -45), (300, -45), (300, 45), (-40, 45)]}
    spoofer = {"position": (150, 0), "range": 50, "attack": {"kind": "drag", "velocity": (0, 2)}}
    scenario = Scenario(goal=(0, 0), route=route, spoofers=[spoofer], signal_strength=False, radio="ideal")
    flight = Flight(scenario, 0, FlightLogic.build(scenario.flight_parameters())).fly()
    run, said = score(flight.samples, 0, scenario), {text: time_s for time_s, text in flight.heard}
    assert said["Going home: a zone and the fence bar the way"] < run["encounters"][0]["entered_s"] + 60
    assert (run["home_miss_m"] < 3, run["flight_time_s"] < 200) == (True, True)


def test_short_outages_cost_no_command_however_often_they_come(mission):
    faults = [{"kind": "outage", "at": at, "lasts": 3} for at in range(15, 60, 8)]
    run, samples = fly_seed(mission(TAKE_OFF, (16, 350 + 0j), faults=faults), 0)
    assert (run["reached_goal"], {sample.mode for sample in samples}) == (True, {Mode.GUARD})


def test_the_flight_is_handed_back_far_from_home_too(mission):
    """There PX4's local frame, which is on a sphere, is metres from `map`."""
    spoofer = {"position": [1900, 5], "range": 30}
    scenario = mission(TAKE_OFF, (178, None, 1, 12), (16, 2200 + 0j), spoofers=[spoofer], radio="ideal")
    run, samples = fly_seed(scenario, 0)
    assert Mode.ESCAPE in {sample.mode for sample in samples}
    assert (run["reached_goal"], samples[-100].mode) == (True, Mode.GUARD)


def test_a_jump_is_left_to_px4_when_the_waypoint_before_it_is_in_a_zone(mission):
    items = TAKE_OFF, (16, 30 + 0j), (16, 110 + 0j), (177, None, 2, 1), (16, 30 + 60j), HOME
    run, _ = fly_seed(mission(*items, spoofers=[{"position": [110, 0], "range": 20, "attack": STEP}]), 0)
    assert (run["ending"], run["items_missed"]) == ("goal", [])


def test_a_drag_in_the_final_descent_moves_the_landing_little(mission):
    scenario = mission(TAKE_OFF, (16, 40 + 0j), HOME)
    onset_s = fly_seed(scenario, 0)[1][-1].truth.time_s - 3 - 7
    attack = {"kind": "drag", "velocity": [0, 2]}
    spoofers = [{"position": [0, 0], "range": 2000, "starts_at": onset_s, "attack": attack}]
    scenario = mission(TAKE_OFF, (16, 40 + 0j), HOME, spoofers=spoofers)
    assert fly_seed(scenario, 0)[0]["end_miss_m"] < 8 < fly_seed(scenario, 0, "stock")[0]["end_miss_m"]


def test_one_false_fix_does_not_end_a_loiter(plans):
    _, samples = fly_seed(load_scenario(str(plans / "loiter.yaml")), 0)
    assert Mode.HOLD in {sample.mode for sample in samples}
    assert max(abs(sample.truth.position_m - 20) for sample in samples if sample.truth.time_s > 20) < 4


def test_the_way_home_is_no_lower_than_the_way_out(plans):
    _, samples = fly_seed(load_scenario(str(plans / "high-then-low.yaml")), 0)
    homeward = [s.truth.height_m for s in samples if s.mode is Mode.RETURN and abs(s.truth.velocity_mps) > 4]
    assert min(homeward) > 57


def test_a_mission_that_lands_and_goes_on_is_flown_whole(cli, plans):
    code, out, err = cli("simulate", plans / "delivery.plan", "--json", "--baselines")
    result = json.loads(out)
    assert (code, "item 4 (command 211) is not simulated" in err) == (0, True)
    for run in (result["runs"][0], result["baselines"]["stock"]["runs"][0]):
        assert (run["ending"], run["items_missed"], run["flight_time_s"] > 45) == ("goal", [], True)


@pytest.mark.parametrize("at_s", [19.0, 19.2, 19.4])
def test_a_glitch_just_before_an_item_does_not_cost_it(mission, at_s):
    glitch = {"kind": "glitch", "at": at_s, "lasts": 0.5, "offset": [8, 6]}
    run, samples = fly_seed(mission(TAKE_OFF, (16, 90 + 0j), (16, 60j), faults=[glitch]), 0)
    assert 5 < 90 - next(sample for sample in samples if sample.estimate.alarm).truth.position_m.real < 25
    assert (run["ending"], run["items_missed"]) == ("goal", [])
    assert not any(sample.zones for sample in samples if not sample.estimate.alarm)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_wide_jam_that_begins_round_the_vehicle_is_left_and_soon_given_up(seed):
    """Report 42. Its edge is ragged, so each outlying patch on the way home counts as an entry."""
    spoofer = {"position": (400, 0), "range": 250, "starts_at": 60, "attack": {"kind": "jam"}}
    keys = {"wind": (0, 3), "signal_strength": False, "parameters": {"takeoff_height_m": 20}}
    run, _ = fly_seed(Scenario(goal=(0, 0), route={"waypoints": [(400, 0)]}, spoofers=[spoofer], **keys), seed)
    assert (run["home_miss_m"] < 5, len(run["encounters"]) <= 15, run["flight_time_s"] < 330) == (True,) * 3
