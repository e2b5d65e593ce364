import json

import pytest

from gps_resilience.records import Mode
from gps_resilience.sim.campaign import fly_seed
from gps_resilience.sim.physics.receiver import Fault
from gps_resilience.sim.scenario import ORIGIN, SHIPPED, Spoofer, load_scenario

PLAN = (SHIPPED / "survey.plan").read_text()


@pytest.mark.parametrize(
    "attack", [{"offset": (0, 15)}, {"kind": "drag", "velocity": (0, 2)}, {"kind": "jam"}, {"kind": "circle"}]
)
@pytest.mark.slow
def test_a_guarded_survey_is_finished_inside_its_fence(acados, attack):
    scenario = load_scenario("survey")
    spoofer = Spoofer(position=scenario.spoofers[0].position, range=12, attack=attack)
    run, samples = fly_seed(scenario.model_copy(update={"spoofers": [spoofer]}), 0)
    assert (run["reached_goal"], run["items_missed"], bool(run["encounters"])) == (True, [], True)
    areas = scenario.flight_plan().fence(ORIGIN).areas
    assert areas
    assert all(area.allows(sample.truth.position_m) for area in areas for sample in samples)


@pytest.mark.parametrize(
    "fault", [{"kind": "rtk"}, {"kind": "step", "offset": (4, 0)}, {"kind": "outage", "lasts": 2}, {"kind": "poor"}]
)
@pytest.mark.slow
def test_an_honest_fault_is_left_to_px4(acados, fault):
    scenario = load_scenario("survey").model_copy(update={"spoofers": [], "faults": [Fault(at=25, **fault)]})
    _, samples = fly_seed(scenario, 0)
    assert {sample.mode for sample in samples} == {Mode.GUARD}


@pytest.mark.slow
def test_a_false_height_is_an_alarm_and_the_vehicle_keeps_its_true_one(acados):
    spoofer = Spoofer(position=(0, 0), range=2000, starts_at=15, stops_after=30, attack={"kind": "drag", "climb": 1})
    scenario = load_scenario("survey").model_copy(update={"spoofers": [spoofer]})
    run, samples = fly_seed(scenario, 0)
    inside = [sample for sample in samples if any(sample.truth.inside)]
    assert "barometer" in inside[-1].estimate.doubt
    assert inside[0].truth.height_m - min(sample.truth.height_m for sample in inside) < 5
    assert run["reached_goal"]


def test_items_that_are_not_understood_are_passed_over(tmp_path):
    content = json.loads(PLAN)
    camera = {"type": "SimpleItem", "command": 2500, "frame": 2, "params": [0, 0, None, 0, 0, 0, 0]}
    content["mission"]["items"][1:1] = [camera, {"type": "ComplexItem", "complexItemType": "StructureScan"}]
    (path := tmp_path / "odd.plan").write_text(json.dumps(content))
    places_m = [[stop.position_m for stop in load_scenario(name).stops] for name in (str(path), "survey")]
    assert places_m[0] == places_m[1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PLAN[:300], "not JSON"),
        ("[]", "malformed"),
        ("{}", "'mission' is missing"),
        ('{"mission": {"plannedHomePosition": [47, 8, 0], "items": []}}', "no waypoint"),
    ],
)
def test_a_broken_plan_gets_one_line(cli, tmp_path, text, said):
    (path := tmp_path / "bad.plan").write_text(text)
    code, _, err = cli("simulate", path)
    assert (code, err.count("\n"), said in err) == (2, 1, True)


@pytest.mark.slow
def test_a_plan_gets_its_report(acados, cli, tmp_path):
    assert cli("simulate", "survey", "--out", tmp_path)[0] == 0
    report = (tmp_path / "report.html").read_text()
    assert report.index("The vehicle ended at its goal") < report.index("data:image/png") < report.index("Decisions")


@pytest.mark.parametrize(
    ("name", "stops"),
    [("null-home-height.plan", 7), ("qgc-section-test.plan", 4), ("qgc-mission-planner.waypoints", 5)],
)
def test_files_as_ground_stations_write_them(plans, name, stops):
    assert len(load_scenario(str(plans / name)).stops) == stops


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("px4-plane.plan", "a plane"),
        ("px4-vtol.plan", "a VTOL"),
        ("mavsdk-structure-scan.plan", "StructureScan pattern stores no waypoints; upload it"),
        ("qgc-old-format.mission", "save it as a .plan"),
    ],
)
def test_a_plan_that_cannot_be_flown_is_named_for_what_it_is(cli, plans, name, said):
    code, _, err = cli("simulate", plans / name)
    assert (code, err.count("\n"), said in err) == (2, 1, True)
