import csv
import json
import shutil
import sys

import numpy as np
import pytest

from gps_resilience.sim.scenario import load_scenario, shipped_names
from gps_resilience.storage.user_files import read_parameter_values

SPOOFER = "goal: [9, 9]\nspoofers: [{position: [1, 1], %s}]"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("gaol: [1, 2]", "gaol: unknown key (did you mean goal?)"),
        ("goal: north", "goal"),
        ("goal: [1, .nan]", "goal.1"),
        ("goal: [1, true]", "goal.1"),
        ("goal: [1, 2]\ngoal: [3, 4]", "line 2: goal is given twice"),
        ("goal: [1, 2", "line 1"),
        ("goal: [40000, 0]", "limit"),
        ("", "key: value"),
        (SPOOFER % "range: -3", "spoofers.0.range"),
        (SPOOFER % "range: 3, attack: {kind: drag}", "a drag needs"),
        (SPOOFER % "range: 3, attack: {kind: jam, offset: [1, 1]}", "offset does not belong"),
        ("goal: [1, 2]\nparameters: {paper_gps_covariance: [[1, 2], [2, 1]]}", "positive definite"),
        ("goal: [1, 2]\nparameters: {tolerence_m: 3}", "did you mean tolerance_m"),
    ],
)
def test_a_bad_scenario_gets_one_line(cli, tmp_path, text, named):
    (path := tmp_path / "bad.yaml").write_text(text)
    code, out, err = cli("simulate", path, "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert named in err
    assert str(path) in err


@pytest.mark.parametrize("arguments", [["--runs", "0"], ["--runs", "1000000"], ["--seed", "-1"], ["--baselines", "x"]])
def test_limits_are_refused(cli, arguments):
    code, _, err = cli("simulate", "field", *arguments)
    assert code == 2
    assert arguments[0] in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_yaml_from_windows(tmp_path, encoding):
    (path := tmp_path / "s.yaml").write_bytes("# Zürich\r\ngoal: [1e2, 030]\r\nspoofers:\r\n".encode(encoding))
    assert load_scenario(str(path)).goal == (100, 30)


@pytest.mark.slow
def test_a_campaign_without_a_stay_gets_its_report(cli, tmp_path):
    (tmp_path / "s.yaml").write_text("goal: [30, 0]")
    assert cli("simulate", tmp_path / "s.yaml", "--runs", 2, "--out", tmp_path)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert (page.count("data:image/png"), "GPS was never distrusted" in page) == (3, True)
    assert (
        page.index("Of 2 flights, 2 ended at the goal") < page.index("data:image") < page.index("2 of 2 (34 to 100%)")
    )


def test_shipped_files_load(root):
    assert {"paper", "paper-printed", "paper-late-start", "field"} <= set(shipped_names())
    assert all(load_scenario(name).drawn(1).goal for name in shipped_names())
    assert read_parameter_values(root / "config/vehicle.yaml")["tolerance_m"] == 10


def test_replay_writes_the_contracted_files(cli, flights, tmp_path):
    log = shutil.copy(flights / "whelan-spoofing.ulg", tmp_path / "<img src=x onerror=alert(1)>.ulg")
    code, out, _ = cli("replay", log, "--json", "--out", tmp_path)
    assert code == 0
    assert json.loads(out)["alarms"] == [
        {"start_s": pytest.approx(376.7, abs=0.1), "end_s": None, "reason": "spoofing"}
    ]
    assert json.loads(out)["airborne_s"] == pytest.approx(133, abs=2)
    rows = list(csv.DictReader((tmp_path / "estimate.csv").read_text().splitlines()))
    assert np.diff([float(row["time_s"]) for row in rows]).max() < 0.2
    assert float(rows[0]["latitude_deg"]) == pytest.approx(36.2048, abs=1e-3)
    assert (rows[0]["gps_trusted"], rows[-1]["gps_trusted"]) == ("1", "0")
    page = (tmp_path / "report.html").read_text()
    assert ("<img src=x" in page, "failed the checks from 377 s to the end of the log" in page) == (False, True)


def test_replay_writes_an_attack_in(cli, flights):
    _, out, _ = cli("replay", flights / "flug-13.ulg", "--json", "--attack", "{kind: jam}", "--attack-start", "1040")
    assert json.loads(out)["alarms"][0]["start_s"] == pytest.approx(1040, abs=0.6)


@pytest.mark.parametrize(
    ("name", "code", "said"),
    [
        ("format-samples/sample.ulg", 2, "no GPS data"),
        ("frrs-gps-interference.ulg", 0, "never had a fix"),
        ("README.md", 2, "not a readable ULog"),
        ("absent.ulg", 2, "No such file"),
    ],
)
def test_unusable_logs_say_why(cli, flights, tmp_path, name, code, said):
    found, _, err = cli("replay", flights / name, "--out", tmp_path)
    assert found == code
    assert said in err


def test_a_truncated_log_is_read_as_far_as_it_goes(cli, flights, tmp_path):
    (tmp_path / "cut.ulg").write_bytes((flights / "flug-13.ulg").read_bytes()[:2_000_001])
    code, out, err = cli("replay", tmp_path / "cut.ulg", "--json")
    assert (code, "truncated" in err) == (0, True)
    assert 20 < json.loads(out)["airborne_s"] < 50


@pytest.mark.slow
def test_csv_from_a_spreadsheet_reads_the_same(cli, flights, tmp_path):
    for path in (flights / "whelan-jamming").iterdir():
        text = "sep=;\n" + path.read_text().replace(",", ";").replace(".", ",") + ";;;\n"
        (tmp_path / path.name).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert cli("replay", tmp_path, "--json")[1] == cli("replay", flights / "whelan-jamming", "--json")[1]
    next(tmp_path.glob("*land_detected*")).write_text("timestamp,landed\n340000000,TRUE\n")
    assert "no flight" in cli("replay", tmp_path)[2]
    next(tmp_path.glob("*attitude*")).unlink()
    assert "vehicle_attitude is missing" in cli("replay", tmp_path)[2]


@pytest.mark.slow
def test_calibrate_finds_the_latency_and_keeps_old_files(cli, flights, tmp_path):
    code, out, _ = cli("calibrate", flights / "flug-30.ulg", flights / "flug-86.ulg", "--out", tmp_path / "v.yaml")
    assert (code, "can fly blind for about" in out) == (0, True)
    assert read_parameter_values(tmp_path / "v.yaml")["gps_latency_s"] == pytest.approx(0.12, abs=0.05)
    assert cli("calibrate", flights / "flug-13.ulg", "--out", tmp_path / "v.yaml")[0] == 2


def test_the_parameter_page_is_current(root):
    import parameter_page

    assert (root / "docs/parameters.md").read_text() == parameter_page.page()


@pytest.mark.parametrize(
    ("prelude", "environment", "said"),
    [
        ("sys.modules['acados'] = sys.modules['acados_template'] = None", {}, "acados is not installed"),
        ("", {"TERA_PATH": "/nowhere"}, "t_renderer is missing"),
        ("", {"CC": "no-such-compiler"}, "install a C compiler"),
        ("", {"XDG_CACHE_HOME": "/proc/read-only"}, "set XDG_CACHE_HOME"),
        ("sys.modules['px4_msgs.msg'] = None", {}, "px4_msgs is not installed"),
    ],
)
def test_a_broken_installation_gets_one_line_and_no_prompt(ros, tmp_path, root, prelude, environment, said):
    import os
    import subprocess

    script = f"import sys\n{prelude}\nfrom gps_resilience.tools.cli import main\nsys.exit(main(['demo']))"
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path), **environment}
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 60}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=root, **options)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert said in done.stderr
