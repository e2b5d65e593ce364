"""Flights of the real nodes, as separate processes, against the embedded vehicle."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from gps_resilience.flight_record import read_record
from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import NodeSpec, demo_nodes, flight_nodes
from gps_resilience.records import Mode
from gps_resilience.sim.scenario import SHIPPED
from gps_resilience.sim.scores.scoring import is_timely
from gps_resilience.tools.processes import NodeProcesses

pytestmark = [pytest.mark.flight, pytest.mark.usefixtures("ros")]
SCENARIO = "goal: [0, 90]\nspoofers: [{position: [3, 55], range: 15}]\nparameters: {takeoff_height_m: 3}\n"
PATIENCE_S = 60


class Flight:
    def __init__(self, stack, folder, text=SCENARIO, namespace="", network=None):
        from diagnostic_msgs.msg import DiagnosticArray

        from gps_resilience.tools.probe import Probe

        self.folder, self.network = folder, network or private_network()
        folder.mkdir(exist_ok=True)
        (folder / "s.yaml").write_text(text)
        self.specs = {spec.executable: spec for spec in demo_nodes(str(folder / "s.yaml"), 0, 6.0, folder, {})}
        self.nodes = stack.enter_context(NodeProcesses(self.network, namespace))
        self.probe = stack.enter_context(Probe(self.network, namespace))
        self.probe.watch_mode()
        self.probe.watch_clock()
        self.probe.watch("/diagnostics", DiagnosticArray)
        for topic in ("trajectory_setpoint", "offboard_control_mode", "vehicle_command", "vehicle_status"):
            self.probe.watch(topic)
        self.nodes.start(*self.specs.values())

    def until(self, start):
        assert self.probe.wait(lambda: self.probe.mode.startswith(start), PATIENCE_S), self.probe.mode

    def fly(self, seconds):
        end_s = self.probe.clock_s + seconds
        assert self.probe.wait(lambda: self.probe.clock_s >= end_s, PATIENCE_S)

    def sent_in(self, seconds):
        """How many setpoints, heartbeats and commands go to PX4 in this time."""
        self.probe.heard.clear()
        self.fly(seconds)
        return [len(self.probe.heard[t]) for t in ("trajectory_setpoint", "offboard_control_mode", "vehicle_command")]

    def result(self):
        assert self.probe.wait(lambda: self.nodes.running["recorder"].poll() is not None, PATIENCE_S), self.probe.mode
        return json.loads((self.folder / "result.json").read_text())["runs"][0]

    def diagnostics(self):
        return " | ".join(status.message for message in self.probe.heard["/diagnostics"] for status in message.status)


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda name="flight", **options: Flight(stack, tmp_path / name, **options)


def assert_escaped(run):
    assert run["reached_goal"]
    assert run["encounters"]
    assert all(map(is_timely, run["encounters"]))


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


@pytest.mark.parametrize(("node", "ending"), [("escape", signal.SIGSTOP), ("tracker", signal.SIGKILL)])
def test_the_escape_goes_on_without_its_helpers(start, node, ending):
    flight = start()
    flight.until("escape: spoofing: leaving")
    flight.nodes.running[node].send_signal(ending)
    flight.until("mission")
    flight.fly(4)
    assert "state is silent" in flight.diagnostics()
    flight.nodes.running["recorder"].terminate()
    assert is_timely(flight.result()["encounters"][0])


def test_a_stalled_helper_never_blocks_the_mode_switch(start):
    """Over shared memory, about one stall in a hundred catches the helper with a lock held."""
    flight = start(text="goal: [0, 9000]")
    flight.until("mission")
    helper, rng = flight.nodes.running["escape"], np.random.default_rng(0)
    for pause_s in rng.uniform(0, 0.017, 250):
        time.sleep(pause_s)
        helper.send_signal(signal.SIGSTOP)
        flight.fly(0.3)
        helper.send_signal(signal.SIGCONT)
        assert flight.probe.mode.startswith("mission")


def test_a_paused_simulation_is_no_stall(start):
    flight = start()
    flight.until("mission")
    flight.nodes.running["embedded_vehicle"].send_signal(signal.SIGSTOP)
    flight.probe.wait(lambda: False, 2.0)
    flight.nodes.running["embedded_vehicle"].send_signal(signal.SIGCONT)
    flight.fly(1)
    assert flight.probe.mode.startswith(("mission", "escape"))


@pytest.mark.parametrize(
    ("node", "ending"),
    [
        ("estimator", signal.SIGKILL),
        ("px4_sensors", signal.SIGSTOP),
        ("mode_switch", signal.SIGSTOP),
        ("mode_switch", signal.SIGKILL),
    ],
)
def test_the_heartbeat_does_not_outlive_the_controller(start, node, ending):
    flight = start()
    flight.until("escape")
    # Between two steps: a message that is already being sent cannot be held back.
    flight.nodes.running["embedded_vehicle"].send_signal(signal.SIGSTOP)
    flight.probe.wait(lambda: False, 0.3)
    flight.nodes.running[node].send_signal(ending)
    flight.nodes.running["embedded_vehicle"].send_signal(signal.SIGCONT)
    flight.fly(1.2)
    assert flight.sent_in(1.5) == [0, 0, 0]
    assert flight.probe.heard["vehicle_status"][-1].failsafe
    if ending == signal.SIGSTOP:
        flight.nodes.running[node].send_signal(signal.SIGCONT)
    else:
        flight.nodes.start(flight.specs[node])
    assert flight.sent_in(5) == [0, 0, 0]


def test_the_pilot_wins_and_can_hand_back(start):
    flight = start()
    flight.until("escape")
    flight.probe.inject("pilot_takes_over")
    flight.until("released")
    flight.fly(0.1)
    setpoints, _, commands = flight.sent_in(5)
    assert (setpoints, commands) == (0, 0)
    flight.probe.inject("pilot_selects_offboard")
    flight.until("escape")


@pytest.mark.parametrize(
    ("fault", "cause"), [("drop all 3", "stale"), ("nan sensor_combined 3", "stale"), ("lag sensor_combined 8", "late")]
)
def test_an_agent_restart_or_a_dead_or_lagging_imu_leaves_the_vehicle_to_px4(start, fault, cause):
    flight = start()
    flight.until("mission")
    flight.probe.inject(fault)
    flight.until(f"released: the estimate is {cause}")
    flight.fly(3)
    assert flight.sent_in(3) == [0, 0, 0]


def test_spoiled_inputs_raise_no_alarm_and_keep_the_heartbeat(start):
    flight = start(text="goal: [0, 220]")
    flight.until("mission")
    topics = (
        "sensor_combined",
        "vehicle_attitude",
        "vehicle_gps_position",
        "vehicle_local_position",
        "signal_strength",
    )
    faults = ["stamp_step 2", "stamp_step -2", "reorder all 2", "nan signal_strength 2", "drop signal_strength 3"]
    faults += [
        "nan vehicle_local_position 2",
        "nan vehicle_attitude 0.3",
        "nan sensor_combined 0.2",
        "thin sensor_combined 4",
    ]
    for fault in [*faults, *(f"drop {topic} 0.3" for topic in topics)]:
        flight.probe.inject(fault)
        flight.fly(2.2)
    run = flight.result()
    assert (run["reached_goal"], run["false_alarms"]) == (True, 0)
    assert not any(status.failsafe for status in flight.probe.heard["vehicle_status"])


def test_a_glitch_leaves_no_zone_and_a_brief_loss_of_fix_ends_no_mission(start):
    flight = start(text="goal: [0, 90]")
    flight.until("mission")
    flight.fly(4)
    flight.probe.inject("glitch 0.2")
    flight.until("escape: spoofing")
    flight.until("mission")
    flight.fly(4)
    assert flight.probe.mode.startswith("mission: flying to the goal")
    flight.probe.inject("nan vehicle_gps_position 0.4")
    flight.until("escape: gps_lost")
    run = flight.result()
    assert (run["reached_goal"], run["false_alarms"]) == (True, 2)


def test_an_ekf2_reset_in_mid_escape(start):
    flight = start()
    flight.until("escape: spoofing: leaving")
    flight.probe.inject("ekf2_reset")
    run = flight.result()
    assert_escaped(run)
    assert run["false_alarms"] == 0
    assert run["encounters"][0]["max_error_m"] < 4
    heights_m = [setpoint.position[2] for setpoint in flight.probe.heard["trajectory_setpoint"]]
    assert np.unique(heights_m).tolist() == [-3, 0]


def test_monitor_mode_sends_nothing_and_silent_gps_is_named():
    from diagnostic_msgs.msg import DiagnosticArray

    from gps_resilience.px4.topics import INPUTS, Px4Topics
    from gps_resilience.tools.doctor import check_topics
    from gps_resilience.tools.probe import Probe

    with NodeProcesses(network := private_network()) as nodes, Probe(network) as probe:
        nodes.start(NodeSpec("embedded_vehicle", {}), *flight_nodes({}, False))
        probe.watch_mode()
        probe.watch("/diagnostics", DiagnosticArray)

        def said(text):
            return probe.wait(lambda: any(text in m.status[0].message for m in probe.heard["/diagnostics"]), PATIENCE_S)

        assert said("GPS trusted")
        assert probe.wait(lambda: probe.mode.startswith("monitor"), PATIENCE_S)
        assert [probe.node.count_publishers(f"/{Px4Topics().name(topic)}") for topic in INPUTS] == [0, 0, 0]
        probe.heard.clear()
        probe.inject("drop vehicle_gps_position 100")
        assert said("nothing on fmu/out/vehicle_gps_position")
        assert said("GPS distrusted")
        failures = [finding for finding in check_topics(Px4Topics(), "", network) if finding.level == "FAIL"]
        assert [finding.subject for finding in failures] == ["/fmu/out/vehicle_gps_position"]


def test_a_bad_parameter_ends_a_node_with_one_line(tmp_path):
    with (tmp_path / "log").open("w") as log, NodeProcesses(private_network(), output=log) as nodes:
        nodes.start(NodeSpec("estimator", {"tolerance": 3.0}))
        assert nodes.wait_for_any() == ("estimator", 2)
    assert (
        tmp_path / "log"
    ).read_text() == "estimator: parameters: tolerance: unknown key (did you mean tolerance_m?)\n"


def test_a_goal_comes_from_a_topic(start):
    from geometry_msgs.msg import PoseStamped

    from gps_resilience.nodes.flight import views

    flight = start(text="goal: [0, 3000]")
    goals = flight.probe.node.create_publisher(PoseStamped, "goal", 10)
    flight.until("mission")
    goals.publish(views.pose(0.0, complex("nan")))
    goals.publish(views.pose(0.0, 20 + 0j))
    flight.until("arrived")
    assert "a goal must be in the frame" in flight.diagnostics()


def test_a_guarded_mission_with_its_warnings(start):
    from std_msgs.msg import String

    flight = start(text=(SHIPPED / "survey.yaml").read_text().replace("survey.plan", str(SHIPPED / "survey.plan")))
    flight.probe.watch("sim/ground_station", String)
    flight.until("guard: watching")
    assert flight.sent_in(12) == [0, 0, 0]
    flight.until("escape")
    flight.until("guard: watching")
    run = flight.result()
    assert (run["reached_goal"], run["items_missed"]) == (True, [])
    told = {message.data for message in flight.probe.heard["sim/ground_station"]}
    assert {
        "GPS distrusted: spoofing",
        "Escaping from bad GPS",
        "GPS trusted again",
        "Flight handed back to PX4",
    } <= told
    record = read_record(flight.folder / "flights/flight-00001.jsonl")
    assert (len(record.plan_m) > 8, len(record.fence_m) > 0, len(record.zones) > 0) == (True, True, True)
    assert Mode.ESCAPE in {moment.mode for moment in record.moments}


def test_the_operator_can_say_that_gps_is_true(start):
    from std_srvs.srv import Trigger

    flight = start(text="goal: [0, 900]\nfaults: [{kind: step, at: 10, offset: [30, 0]}]")
    trust = flight.probe.node.create_client(Trigger, "gps/trust")
    flight.until("mission: spoofing")
    answer = trust.call_async(Trigger.Request())
    flight.until("mission: flying")
    assert flight.probe.wait(answer.done, PATIENCE_S)
    assert answer.result().success


def test_odom_does_not_jump_when_the_estimate_does(start):
    from nav_msgs.msg import Odometry
    from std_srvs.srv import Trigger

    from gps_resilience.spatial import rotate

    tf = pytest.importorskip("tf2_msgs.msg")
    flight = start(text="goal: [0, 900]\nfaults: [{kind: step, at: 10, offset: [30, 0]}]")
    flight.probe.watch("tf", tf.TFMessage)
    flight.probe.watch("estimate/odom", Odometry)
    trust = flight.probe.node.create_client(Trigger, "gps/trust")
    flight.until("mission: spoofing")
    trust.call_async(Trigger.Request())
    flight.until("mission: flying")
    flight.fly(6)
    to_odom, to_body = flight.probe.heard["tf"][-1].transforms
    frames = [(each.header.frame_id, each.child_frame_id) for each in (to_odom, to_body)]
    assert frames == [("map", "odom"), ("odom", "base_link")]
    assert (to_odom.transform.translation.x, to_body.transform.translation.z) == pytest.approx((30, 10), abs=3)
    assert np.abs(np.diff([each.pose.pose.position.x for each in flight.probe.heard["estimate/odom"]])).max() < 3
    last = flight.probe.heard["estimate/odom"][-1]
    turn, speed = last.pose.pose.orientation, last.twist.twist.linear
    assert rotate((turn.w, turn.x, turn.y, turn.z), speed.x, speed.y, speed.z) == pytest.approx((0, 5, 0), abs=1.2)


def test_fixes_can_come_from_another_driver():
    from geometry_msgs.msg import TwistWithCovarianceStamped
    from sensor_msgs.msg import NavSatFix
    from std_msgs.msg import String

    from gps_resilience.nodes.base import LATCHED
    from gps_resilience.tools.probe import Probe

    with NodeProcesses(network := private_network()) as nodes, Probe(network) as probe:
        nodes.start(NodeSpec("embedded_vehicle", {}), *flight_nodes({"gps_source": "topic"}, False)[:2])
        probe.watch("gps/integrity", String, LATCHED)
        probe.watch("origin", NavSatFix, LATCHED)
        fixes = probe.node.create_publisher(NavSatFix, "gps/navsat", 10)
        velocities = probe.node.create_publisher(TwistWithCovarianceStamped, "gps/velocity", 10)
        assert probe.wait(lambda: probe.heard["origin"], PATIENCE_S)
        origin = probe.heard["origin"][0]

        def drive_until(state):
            for _ in range(5 * PATIENCE_S):
                fix = NavSatFix(latitude=origin.latitude, longitude=origin.longitude)
                fix.status.status, fix.header.stamp.sec = 0, 1 + int(time.monotonic() * 5)  # a clock of its own
                fixes.publish(fix)
                velocities.publish(TwistWithCovarianceStamped(header=fix.header))
                if probe.wait(lambda: [said for said in probe.heard["gps/integrity"] if state in said.data], 0.2):
                    return True
            return False

        assert drive_until("good")
        assert probe.node.count_publishers("/gps/navsat") == 1
        assert probe.wait(lambda: probe.heard["gps/integrity"][-1].data.startswith("absent"), PATIENCE_S)


def test_a_step_of_the_system_clock_changes_nothing(monkeypatch):
    import rclpy

    from gps_resilience.nodes.base import BaseNode

    for name, value in private_network().items():
        monkeypatch.setenv(name, value)
    rclpy.init()
    try:
        node = BaseNode("clock_test")
        node.every(0.1, lambda: None)
        before_s, true_time = node.now_s(), time.time
        monkeypatch.setattr(time, "time", lambda: true_time() - 3600)
        assert 0 <= node.now_s() - before_s < 1
        assert [timer.clock.clock_type.name for timer in node.timers] == ["STEADY_TIME"]
    finally:
        rclpy.shutdown()
