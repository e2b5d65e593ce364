"""What the launch files start. This much of them runs without `ros2 launch`."""

import json
import subprocess
import sys

import pytest

from gps_resilience.nodes.startup.graph import FLIGHT_NODES
from gps_resilience.px4.link.gps_switch import journal_path
from gps_resilience.px4.sensors.pad import CONFIRMED_AT

COMPANION = {"namespace": "", "params_file": ""} | dict.fromkeys(
    ("control", "guard", "request_offboard", "arm", "use_sim_time", "camera", "pad_confirmed"), "false"
)
SITL = {"namespace": "", "params_file": "", "scenario": "sitl-step", "seed": "0", "out": "out", "domain_id": "42"}
SITL |= {"px4_dir": "px4", "agent": "true", "simulator": "sih", "world": "default", "headless": "true"}
SITL |= {"control": "true", "instance": "7", "use_sim_time": "false", "camera": "false"}


@pytest.fixture
def ask(tmp_path):
    (tmp_path / "px4/bin").mkdir(parents=True)
    (tmp_path / "px4/bin/px4").touch()

    def call(name, arguments):
        command = [sys.executable, "-m", "gps_resilience.nodes.startup.recipes", name, json.dumps(arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    return call


def test_no_file_can_make_a_vehicle_fly_and_its_nodes_outlive_each_other(ask, tmp_path):
    (tmp_path / "eager.yaml").write_text("control: true\nguard: true\narm: true\ndrill: active\ntolerance_m: 12\n")
    recipe = json.loads(ask("companion", COMPANION | {"params_file": "eager.yaml"}).stdout)
    assert (tuple(node["executable"] for node in recipe["nodes"]), recipe["together"]) == (FLIGHT_NODES, False)
    values = recipe["nodes"][-1]["parameters"]
    assert [name for name, value in values.items() if value not in (False, "none")] == ["tolerance_m"]
    assert isinstance(values["tolerance_m"], float)


def test_the_camera_node_is_started_only_when_asked_for(ask):
    pytest.importorskip("cv2")
    recipe = json.loads(ask("companion", COMPANION | {"camera": "true"}).stdout)
    assert tuple(node["executable"] for node in recipe["nodes"]) == (*FLIGHT_NODES, "camera")


def test_only_the_command_line_confirms_a_pad(ask, tmp_path):
    (tmp_path / "pad.yaml").write_text("takeoff_position: [47.4, 8.5, 488]")
    given = COMPANION | {"params_file": "pad.yaml"}
    assert json.loads(ask("companion", given).stdout)["environment"] == {}
    assert CONFIRMED_AT in json.loads(ask("companion", given | {"pad_confirmed": "true"}).stdout)["environment"]
    assert "needs takeoff_position" in ask("companion", COMPANION | {"pad_confirmed": "true"}).stderr


def test_a_map_that_cannot_be_read_stops_the_launch_with_one_line(ask, tmp_path, rasterio):
    (tmp_path / "map.yaml").write_text("map_file: site.tif")
    (tmp_path / "site.tif").write_text("not a picture")
    answer = ask("companion", COMPANION | {"params_file": "map.yaml"})
    assert (answer.returncode, answer.stderr.count("\n"), "not a GeoTIFF" in answer.stderr) == (2, 1, True)


def test_a_second_sitl_vehicle_has_ports_and_a_namespace_of_its_own(ask):
    recipe = json.loads(ask("sitl", SITL).stdout)
    assert (recipe["namespace"], recipe["programs"]["agent"][-1]) == ("px4_7", "8895")
    assert recipe["nodes"][1]["parameters"]["mavlink_url"] == "udpin:127.0.0.1:14547"
    assert recipe["environment"]["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"


@pytest.mark.parametrize("name", ["demo", "sitl"])
def test_a_simulated_flight_owes_nothing_to_one_that_was_cut_short(ask, monkeypatch, name):
    def journal():
        with monkeypatch.context() as nodes:
            for variable, value in json.loads(ask(name, SITL | {"speed": "1"}).stdout)["environment"].items():
                nodes.setenv(variable, value)
            return journal_path("/")

    monkeypatch.setenv("ROS_DOMAIN_ID", SITL["domain_id"])
    for path in (real := journal_path("/"), journal()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("7\n")
    assert (journal().exists(), real.exists()) == (False, True)


@pytest.mark.parametrize(
    ("name", "arguments", "said"),
    [
        ("companion", COMPANION | {"guard": "yes"}, "guard must be true or false"),
        ("companion", COMPANION | {"arm": "true"}, "need control"),
        ("sitl", SITL | {"seed": "-1"}, "seed must be a whole number"),
        ("sitl", SITL | {"px4_dir": "elsewhere"}, "holds no PX4 SITL build"),
        ("sitl", SITL | {"out": "px4/bin/px4"}, "px4/bin/px4"),
    ],
)
def test_a_bad_argument_gets_one_line(ask, name, arguments, said):
    done = ask(name, arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert said in done.stderr


@pytest.mark.parametrize(
    ("name", "keys", "left_out"),
    [
        ("demo", "mishaps: [{kind: stall, at: 5}]", "stall"),
        ("sitl", "mishaps: [{kind: mavlink_lost, at: 5}]", "mavlink_lost"),
        ("sitl", "links: {loss: 0.1}", "links"),
        ("sitl", "px4: {GF_ACTION: 3}", "px4"),
    ],
)
def test_a_mishap_that_a_simulator_would_leave_out_is_refused(ask, tmp_path, name, keys, left_out):
    (tmp_path / "mishap.yaml").write_text(f"goal: [100, 0]\n{keys}\n")
    done = ask(name, SITL | {"speed": "1", "scenario": "mishap.yaml"})
    assert (done.returncode, f"cannot fly `{left_out}`" in done.stderr) == (2, True)
