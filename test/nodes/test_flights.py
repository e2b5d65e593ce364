"""Whole flights of the nodes."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from node_flight import assert_escaped

from gps_resilience.recording.reader import read_record
from gps_resilience.records import Mode
from gps_resilience.sim.scenario import SHIPPED

pytestmark = [pytest.mark.flight, pytest.mark.usefixtures("ros")]


def demo(root, *arguments):
    return subprocess.Popen([sys.executable, "-m", "gps_resilience", "demo", *map(str, arguments)], cwd=root)


def test_the_papers_framework_flies_the_papers_mission(root, tmp_path):
    assert demo(root, "paper", "--out", tmp_path).wait(180) == 0
    assert_escaped(json.loads((tmp_path / "result.json").read_text())["runs"][0])
    assert "leaving" in (tmp_path / "trace.csv").read_text()
    assert "data:image/png" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_demo_leaves_no_process_behind(root, tmp_path, ending):
    process, children = demo(root, "--out", tmp_path), []
    while len(children) < 7 and process.poll() is None:
        time.sleep(0.2)
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    time.sleep(3)
    process.send_signal(ending)
    assert process.wait(30) != 0
    time.sleep(0.5)
    assert len(children) == 7
    assert not [pid for pid in children if os.path.exists(f"/proc/{pid}/exe")]


def test_two_vehicles_in_two_namespaces(start):
    first = start("a", namespace="a")
    second = start("b", namespace="b", network=first.network, text="goal: [40, 0]")
    assert_escaped(first.result())
    assert (second.result()["reached_goal"], second.result()["false_alarms"]) == (True, 0)


def test_a_guarded_mission_with_its_warnings(start):
    from nav_msgs.msg import Path as PathMessage
    from std_msgs.msg import String

    flight = start(text=(SHIPPED / "survey.yaml").read_text().replace("survey.plan", str(SHIPPED / "survey.plan")))
    flight.probe.watch("sim/ground_station", String)
    flight.probe.watch("plan/path", PathMessage)
    flight.until("guard: watching")
    assert flight.sent_in(12) == [0, 0, 0]
    flight.until("escape")
    flight.until("guard: watching")
    run = flight.result()
    plans = flight.probe.heard["plan/path"]
    assert (bool(plans[0].poses), bool(plans[-1].poses)) == (True, False)
    told = {message.data for message in flight.probe.heard["sim/ground_station"]}
    assert run["reached_goal"]
    # The zone's estimate depends on the processes' timing, and may cover items outside the true zone.
    # test/sim/test_plans.py flies a plan repeatably, and allows no item to be missed.
    assert {f"Skipping item {item}: in the zone" for item in run["items_missed"]} <= told
    assert {
        "GPS distrusted: spoofing",
        "Escaping from bad GPS",
        "GPS trusted again",
        "Flight handed back to PX4",
    } <= told
    record = read_record(flight.folder / "flights/flight-00001.jsonl")
    assert (len(record.plan_m) > 8, len(record.fence_m) > 0, len(record.zones) > 0) == (True, True, True)
    assert Mode.ESCAPE in {moment.mode for moment in record.moments}
    assert 5 < max(moment.height_m for moment in record.moments) < 60


def test_a_camera_survey_is_finished_although_the_mode_switch_stalls(start):
    name = "camera-survey"
    text = (SHIPPED / f"{name}.yaml").read_text().replace(f"{name}.plan", str(SHIPPED / f"{name}.plan"))
    flight = start(text=f"{text}\nradio: ideal")  # only a disc says which items can be reached
    flight.until("escape")
    flight.nodes.running["mode_switch"].send_signal(signal.SIGSTOP)
    flight.fly(2.5)
    flight.nodes.running["mode_switch"].send_signal(signal.SIGCONT)
    run = flight.result()
    assert (run["reached_goal"], run["items_missed"], run["photos"] > 40) == (True, [], True)


@pytest.mark.parametrize(("sensor", "height_m"), [("flow", 8), ("camera", 25)])
def test_a_sensor_carries_the_flight_through_a_lasting_jam(start, sensor, height_m):
    from gps_resilience.px4.topics import Px4Topics
    from gps_resilience.tools.vehicle.doctor import check_topics

    pytest.importorskip("cv2")
    jam = {"position": [0, 70], "range": 900, "starts_within": 5, "attack": {"kind": "jam"}}
    keys = {"goal": [0, 180], "wind": [4, 0], "spoofers": [jam], "parameters": {"takeoff_height_m": height_m}}
    flight = start(text=json.dumps({**keys, sensor: True, "signal_strength": False}))
    flight.until("mission: jamming")
    found = [each.level for each in check_topics(Px4Topics(), "", flight.network) if each.subject == "camera"]
    run = flight.result()
    assert (found, run["false_alarms"], run["bound_held"]) == (["ok" if sensor == "camera" else "warn"], 0, 1)
    assert (run["ending"], run["end_miss_m"] < 8) == ("goal", True)
    assert not [message for message in flight.probe.heard["mode"] if message.data.startswith("escape")]
    assert sensor in {pair.key for m in flight.probe.heard["/diagnostics"] for pair in m.status[0].values}


def test_a_vio_and_a_position_are_taken_from_their_topics(start):
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    from gps_resilience.nodes import wire
    from gps_resilience.sim.physics.world import Truth

    flight = start(text="goal: [0, 150]\nparameters: {takeoff_height_m: 3}")
    node = flight.probe.node
    odometry, poses = (
        node.create_publisher(Odometry, "vio/odometry", 5),
        node.create_publisher(PoseWithCovarianceStamped, "position/pose", 5),
    )

    def sense(message):
        """The VIO has a clock, heading and scale of its own."""
        (truth,) = wire.records(Truth, message)
        own, placed = (
            Odometry(header=wire.header(truth.time_s + 5000, "odom")),
            PoseWithCovarianceStamped(header=message.header),
        )
        wire.set_planar(own.pose.pose.position, 0.5j * truth.position_m)
        wire.set_planar(placed.pose.pose.position, truth.position_m)
        odometry.publish(own)
        poses.publish(placed)

    node.create_subscription(DiagnosticArray, "sim/truth", sense, 10)
    assert flight.result()["false_alarms"] == 0
    said = {pair.key: pair.value for m in flight.probe.heard["/diagnostics"] for pair in m.status[0].values}
    assert (said["odometry"], said["position"]) == ("good", "good")


def test_the_pilot_wins_and_can_hand_back(start):
    flight = start()
    flight.until("escape")
    flight.probe.inject("pilot_takes_over")
    flight.until("released")
    flight.fly(0.1)
    setpoints, _, commands = flight.sent_in(5)
    assert (setpoints, commands) == (0, 0)
    flight.probe.inject("pilot_selects_offboard")
    flight.until(("escape", "hold", "mission"))  # it hovers at the zone's edge, so may have drifted out
    assert flight.sent_in(1)[0] > 0
