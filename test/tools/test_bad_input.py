"""Files that are damaged, odd or empty of what a command looks for. None may be misread, or end in a traceback."""

import json
import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gps_resilience.errors import UserError
from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.px4.link.gps_switch import journalled_setting
from gps_resilience.recording.reader import read_record
from gps_resilience.sim.plan_file import read_plan
from gps_resilience.sim.scenario import ORIGIN, SHIPPED
from gps_resilience.storage.state_file import StateFile, Storage, with_checksum

FLIPS = st.tuples(st.floats(0, 1, exclude_max=True), st.integers(0, 7))


def flipped(data, flip):
    at = int(flip[0] * len(data))
    return data[:at] + bytes([data[at] ^ 1 << flip[1]]) + data[at + 1 :]


@pytest.fixture(scope="module")
def checkpoint(root):
    return Storage((root / "test/fixtures/386dc8a/checkpoint-0.json").read_text()).read(Checkpoint)


@pytest.fixture(scope="module")
def record(root):
    return (root / "test/fixtures/format1/flight.jsonl").read_bytes()


def test_the_version_is_the_packages(root):
    said = subprocess.check_output([sys.executable, "-m", "gps_resilience", "--version"], text=True).split()[-1]
    assert f"<version>{said}<" in (root / "package.xml").read_text()
    assert f'version="{said}"' in (root / "setup.py").read_text()


def test_t1_a_flight_that_never_had_a_fix_is_not_called_untroubled(cli, flights, tmp_path):
    code, out, _ = cli("replay", flights / "frrs-gps-interference.ulg", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (code, "had no fix for all" in out, "had no fix for all" in page) == (0, True, True)
    assert "never distrusted" not in page


@pytest.mark.slow
def test_t2_calibrate_takes_a_folder_and_leaves_out_a_log_with_no_fix(cli, flights, tmp_path):
    for name in ("frrs-gps-interference.ulg", "zlite-1.ulg"):
        shutil.copy(flights / name, tmp_path)
    code, out, error = cli("calibrate", tmp_path, "--out", tmp_path / "v.yaml")
    assert (code, "frrs-gps-interference.ulg is left out" in error, "can fly blind" in out) == (0, True, True)
    assert "folder of ULog files" in cli("replay", tmp_path)[2]


@pytest.mark.slow
def test_t3_calibrate_blends_no_airframes(cli, flights, tmp_path):
    error = cli("calibrate", flights / "zlite-1.ulg", flights / "flug-86.ulg", "--out", tmp_path / "v.yaml")[2]
    assert ("different vehicles" in error, "drag_per_s" in (tmp_path / "v.yaml").read_text()) == (True, False)


@given(FLIPS)
def test_t11_a_state_file_with_a_flipped_bit_is_whole_or_refused(checkpoint, flip):
    text = with_checksum(checkpoint)
    assert Storage(text).read(Checkpoint) == checkpoint
    assert Storage(flipped(text.encode(), flip).decode(errors="replace")).read(Checkpoint) in (None, checkpoint)


@pytest.mark.parametrize(("key", "value"), [("covariance", -1.0), ("mean", 1e200), ("from_autopilot", 9.0)])
def test_t11_a_checkpoint_without_a_checksum_must_be_a_state(checkpoint, key, value):
    damaged = json.loads(checkpoint.model_dump_json())
    damaged[key][0] = value
    assert Storage(json.dumps(damaged)).read(Checkpoint) is None


@given(st.binary(max_size=6))
@example(data=b"\x1e2")
def test_t11_a_journal_of_any_bytes_is_a_setting_or_none(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "journal.txt").write_bytes(data)
    assert journalled_setting(StateFile(path).text) in (None, *range(1, 16))


def test_t11_a_record_is_read_past_zeros_a_mark_and_any_length(record, tmp_path):
    def moments(data):
        (tmp_path / "f.jsonl").write_bytes(data)
        return read_record(tmp_path / "f.jsonl").moments

    whole, text = moments(record), record.decode()
    assert moments(text.encode("utf-8-sig")) == moments(text.encode("utf-16")) == whole
    kept = moments(bytes(4096) + record[4096:])
    assert (0 < len(kept) < len(whole), kept) == (True, whole[-len(kept) :])
    assert moments(record + (b" " * 999 + b"\n") * 5000 + record) == 2 * whole


@given(st.lists(FLIPS, min_size=1, max_size=20))
def test_a_record_loses_only_its_damaged_lines(record, tmp_path_factory, flips):
    data, path = record, tmp_path_factory.getbasetemp() / "flipped.jsonl"
    header = data.index(b"\n") + 1
    for flip in flips:
        data = data[:header] + flipped(data[header:], flip)
    path.write_bytes(data)
    moments = read_record(path).moments
    assert len(moments) >= record.count(b'"moment"') - 2 * len(flips)
    assert np.isfinite([moment.position_m for moment in moments]).all()


def test_t11_a_full_disk_is_named(cli, record, tmp_path):
    (tmp_path / "f.jsonl").write_bytes(record)
    (tmp_path / "flight.geojson").symlink_to("/dev/full")
    code, _, error = cli("report", tmp_path / "f.jsonl", "--out", tmp_path)
    assert (code, error) == (2, f"gps-resilience: {tmp_path}: No space left on device\n")


def test_t12_an_item_of_an_unknown_type_is_refused(tmp_path):
    (tmp_path / "p.plan").write_text((SHIPPED / "survey.plan").read_text().replace("SimpleItem", "simpleitem", 1))
    with pytest.raises(UserError, match="'simpleitem', and must be SimpleItem"):
        read_plan(tmp_path / "p.plan", ORIGIN)


@given(st.integers(0, 10_000), st.sampled_from(["null", '"x"', "[]", "{}", "1e999", "-1", "NaN", "9" * 400]))
def test_a_plan_with_any_value_replaced_is_read_or_refused_by_name(tmp_path_factory, which, value):
    text, path = (SHIPPED / "survey.plan").read_text(), tmp_path_factory.getbasetemp() / "odd.plan"
    numbers = list(re.finditer(r"(?<=[ \[:,])-?[\d.]+", text))
    number = numbers[which % len(numbers)]
    path.write_text(text[: number.start()] + value + text[number.end() :])
    try:
        outcome = all(math.isfinite(abs(stop.position_m)) for stop in read_plan(path, ORIGIN).stops(ORIGIN, 0j))
    except UserError as error:
        outcome = str(error).startswith(f"{path}: ")
    assert outcome


@pytest.mark.slow
def test_t13_a_report_does_not_state_a_cause_as_a_fact(cli, flights, tmp_path):
    cli("replay", flights / "pyro-1.ulg", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert ("The fixes failed the checks from" in page, "so can a fault" in page) == (True, True)


def test_t7_t8_simulate_takes_a_vehicle_names_its_camera_and_keeps_a_record(acados, cli, tmp_path):
    jam = "{position: [0, 0], range: 20000, starts_at: 8, attack: {kind: jam}}"
    (tmp_path / "s.yaml").write_text(f"goal: [90, 0]\ncamera: true\nradio: ideal\nspoofers: [{jam}]")
    (tmp_path / "v.yaml").write_text("cruise_speed_mps: 3\ntakeoff_height_m: 40\nmap_file: elsewhere.tif")
    code, out, _ = cli("simulate", tmp_path / "s.yaml", "--params", tmp_path / "v.yaml", "--out", tmp_path)
    (run,) = json.loads((tmp_path / "result.json").read_text())["runs"]
    assert (code, "stood in for GPS: the camera" in out, "escape time" in out) == (0, True, False)
    assert (run["max_speed_mps"] < 4, run["encounters"][0]["fastest_exit_s"]) == (True, pytest.approx(3333, rel=0.02))
    assert read_record(tmp_path / "flights/simulated.jsonl").moments[-1].carriers == ("camera",)
