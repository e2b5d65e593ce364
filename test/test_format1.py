"""Files that earlier releases wrote."""

import json
from pathlib import Path

import pytest

from gps_resilience.nodes.flight.checkpoints import Checkpoints
from gps_resilience.parameters import Parameters
from gps_resilience.recording.reader import read_record
from gps_resilience.storage.user_files import read_parameter_values

FIXTURES = Path(__file__).parent / "fixtures/format1"


def leaves(value, path=()):
    if isinstance(value, dict | list):
        entries = value.items() if isinstance(value, dict) else enumerate(value)
        return {name: leaf for key, entry in entries for name, leaf in leaves(entry, (*path, key)).items()}
    return {path: value}


def test_a_parameter_file_opens():
    assert Parameters(**read_parameter_values(FIXTURES / "vehicle.yaml")).imu_noise_scale == 1.64


def test_a_flight_record_opens_whole(cli, tmp_path):
    record = read_record(FIXTURES / "flight.jsonl")
    assert (len(record.moments), record.damaged_lines, len(record.zones), record.plan_m) == (69, 0, 1, [0, 110j])
    code, out, _ = cli("report", FIXTURES / "flight.jsonl", "--out", tmp_path)
    assert (code, "distrusted GPS once" in out) == (0, True)


def test_a_scenario_flies_and_its_result_keeps_every_key(acados, cli):
    old = leaves(json.loads((FIXTURES / "result.json").read_text()))
    new = leaves(json.loads(cli("simulate", FIXTURES / "scenario.yaml", "--json")[1]))
    assert {path[:2] for path in old} <= {path[:2] for path in new}
    assert {path for path in old if path[0] == "runs" and path[3:4] in ((), (0,))} <= new.keys()
    assert new["runs", 0, "reached_goal"]


@pytest.mark.parametrize("name", ["paper", "paper-printed", "paper-late-start"])
def test_the_papers_results_are_unchanged(acados, cli, name):
    old = leaves(json.loads((FIXTURES / f"{name}.json").read_text()))
    new = leaves(json.loads(cli("simulate", name, "--runs", 2, "--json")[1]))
    assert {path: new[path] for path in old} == pytest.approx(old, abs=0.01)


def test_a_checkpoint_opens(monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(FIXTURES.with_name("386dc8a")))
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)
    assert Checkpoints("/").read().time_s == pytest.approx(20, abs=0.2)
