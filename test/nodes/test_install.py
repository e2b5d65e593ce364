"""The colcon install, its launch files, and flights of real PX4 firmware."""

import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from gps_resilience.sim.scores.scoring import is_timely

pytestmark = pytest.mark.colcon
COLCON = f"{shlex.quote(sys.executable)} -m colcon"  # the command may belong to another Python


def shell(workspace, command, timeout_s=240):
    source = "[ ! -e install/setup.bash ] || . install/setup.bash"
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.run(["bash", "-c", f"{source}; {command}"], cwd=workspace, timeout=timeout_s, **options)


@pytest.fixture(scope="module")
def workspace(ros, root, tmp_path_factory):
    if not shutil.which("colcon"):
        pytest.skip("colcon is not installed")
    folder = tmp_path_factory.mktemp("workspace")
    ignored = shutil.ignore_patterns(".*", "out", "build", "install", "log", "*.egg-info")
    shutil.copytree(root, folder / "src/gps_resilience", ignore=ignored)
    built = shell(folder, f"{COLCON} build")
    assert built.returncode == 0, built.stdout
    return folder


@pytest.fixture
def launcher(workspace):
    if shell(workspace, "ros2 launch --help").returncode:
        pytest.skip("ros2 launch is not installed")
    return workspace


def test_colcon_test_passes_and_the_installed_nodes_run(workspace):
    selection = "--pytest-args -k 'architecture or paper_estimation'"
    tested = shell(workspace, f"{COLCON} test {selection} && {COLCON} test-result --all")
    assert tested.returncode == 0, tested.stdout
    assert " 0 errors, 0 failures" in tested.stdout
    assert "Summary: 0 tests" not in tested.stdout
    flown = shell(workspace, "install/gps_resilience/lib/gps_resilience/gps-resilience demo sitl-step")
    assert flown.returncode == 0, flown.stdout
    assert len(list(workspace.glob("install/gps_resilience/share/gps_resilience/launch/*.launch.py"))) == 3


def test_demo_launch(launcher):
    done = shell(launcher, "ros2 launch gps_resilience demo.launch.py scenario:=sitl-step speed:=6 namespace:=a out:=d")
    assert json.loads((launcher / "d/result.json").read_text())["runs"][0]["reached_goal"], done.stdout


def test_companion_launch_monitors_whatever_its_file_says(launcher):
    (launcher / "eager.yaml").write_text("control: true\narm: true\nrequest_offboard: true\n")
    launch = "ROS_DOMAIN_ID=43 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST timeout -s INT 15 ros2 launch gps_resilience"
    assert "monitor: detecting only" in shell(launcher, f"{launch} companion.launch.py params_file:=eager.yaml").stdout
    assert "need control" in shell(launcher, f"{launch} companion.launch.py arm:=true").stdout


@pytest.mark.skipif(not os.environ.get("PX4_DIR"), reason="no PX4 build is named: set PX4_DIR")
def test_real_px4_escapes_nine_times_in_ten(launcher):
    good = 0
    for scenario in ("sitl-step", "sitl-drag"):
        for seed in range(5):
            out = launcher / f"{scenario}-{seed}"
            launch = (
                f"ros2 launch gps_resilience sitl.launch.py simulator:=sih scenario:={scenario} seed:={seed} out:={out}"
            )
            done = shell(launcher, f"unshare -rn bash -c {shlex.quote(f'ip link set lo up && {launch}')}", 400)
            assert (out / "result.json").exists(), done.stdout
            run = json.loads((out / "result.json").read_text())["runs"][0]
            in_offboard = "released" not in (out / "trace.csv").read_text()
            left = bool(run["encounters"]) and all(stay["left_s"] for stay in run["encounters"])
            print(scenario, seed, run, [is_timely(stay) for stay in run["encounters"]])
            good += run["reached_goal"] and in_offboard and left
    assert good >= 9
