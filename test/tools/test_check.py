import json

import pytest

from gps_resilience.sim import gps_loss
from gps_resilience.sim.scenario import load_scenario


@pytest.fixture
def check(acados, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(gps_loss, "MOST_POINTS", 3)
    monkeypatch.setattr("gps_resilience.tools.commands.check.TRIALS", 1)
    (tmp_path / "mission.yaml").write_text("route: {waypoints: [[90, 0]]}")
    return lambda *words: cli("check", tmp_path / "mission.yaml", *words)


@pytest.mark.slow
def test_it_marks_what_is_beyond_the_limit_and_finds_the_sensor_that_mends_it(check, tmp_path):
    code, out, _ = check("--wind", 0, 4, "--max-miss", 12, "--json", "--out", tmp_path)
    found = json.loads(out)
    assert (code, found["ok"], len(found["points"])) == (1, False, 3)
    assert all(point["end_miss_m"] > point["simulated_miss_m"] for point in found["points"])
    assert max(point["east_m"] for point in found["points"]) > 50
    assert any(said.startswith("With a camera,") and "mends it" in said for said in found["advice"])
    assert "<img" in (tmp_path / "report.html").read_text()
    assert check("--wind", 0, 4, "--max-miss", 12, "--sensor", "camera")[0] == 0


@pytest.mark.parametrize("words", [("--max-miss", "nan"), ("--wind", 0, "inf"), ("--endurance", 0)])
def test_what_cannot_be_checked_gets_one_line(check, words):
    code, _, error = check(*words)
    assert (code, len(error.splitlines())) == (2, 1)


def test_the_simulated_vehicle_has_the_calibrated_drag():
    assert load_scenario("survey", {"drag_per_s": 0.7}).drag == 0.7
