"""The topics, service and parameters that users meet."""

import time

import numpy as np
import pytest
from node_flight import PATIENCE_S

from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import NodeSpec, flight_nodes
from gps_resilience.tools.ros.processes import NodeProcesses

pytestmark = [pytest.mark.flight, pytest.mark.usefixtures("ros")]


def test_monitor_mode_sends_nothing_and_silent_gps_is_named():
    from diagnostic_msgs.msg import DiagnosticArray

    from gps_resilience.px4.topics import INPUTS, Px4Topics
    from gps_resilience.tools.ros.probe import Probe
    from gps_resilience.tools.vehicle.doctor import check_topics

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


def test_a_px4_that_has_not_started_is_waited_for_and_a_real_vehicles_journal_is_left_alone(monkeypatch):
    from diagnostic_msgs.msg import DiagnosticArray

    from gps_resilience.px4.link.gps_switch import journal_path
    from gps_resilience.tools.ros.probe import Probe

    monkeypatch.setenv("ROS_DOMAIN_ID", (network := private_network())["ROS_DOMAIN_ID"])
    (journal := journal_path("/")).parent.mkdir(parents=True)
    journal.write_text("7\n")
    with NodeProcesses(network) as nodes, Probe(network) as probe:
        nodes.start(*flight_nodes({"control": True}, False)[::4])
        probe.watch("/diagnostics", DiagnosticArray)

        def said():
            return {m.status[0].name: m.status[0].message for m in probe.heard["/diagnostics"]}

        assert probe.wait(lambda: len(said()) == 2, PATIENCE_S), said()
    assert all(text.startswith("waiting for PX4") and "XRCE agent" in text for text in said().values())
    assert journal.read_text() == "7\n"


def test_a_bad_parameter_ends_a_node_with_one_line(tmp_path):
    with (tmp_path / "log").open("w") as log, NodeProcesses(private_network(), output=log) as nodes:
        nodes.start(NodeSpec("estimator", {"tolerance": 3.0}))
        assert nodes.wait_for_any() == ("estimator", 2)
    said = [line for line in (tmp_path / "log").read_text().splitlines() if "multicast" not in line]  # Cyclone's own
    assert said == ["estimator: parameters: tolerance: unknown key (did you mean tolerance_m?)"]


def test_a_goal_comes_from_a_topic(start):
    from geometry_msgs.msg import PoseStamped

    from gps_resilience.nodes.flight import views

    flight = start(text="goal: [0, 3000]")
    goals = flight.probe.node.create_publisher(PoseStamped, "goal", 10)
    flight.until("mission")
    assert flight.probe.wait(goals.get_subscription_count, PATIENCE_S)  # sent before discovery, a goal would be lost
    goals.publish(views.pose(0.0, complex("nan")))
    goals.publish(views.pose(0.0, 20 + 0j))
    flight.until("arrived")
    assert "a goal must be in the frame" in flight.diagnostics()


def test_the_operator_can_say_that_gps_is_true(start):
    from std_srvs.srv import Trigger

    flight = start(text="goal: [0, 900]\nfaults: [{kind: step, at: 10, offset: [30, 0]}]")
    trust = flight.probe.node.create_client(Trigger, "gps/trust")
    flight.until("mission: spoofing")
    assert trust.wait_for_service(PATIENCE_S)
    answer = trust.call_async(Trigger.Request())
    flight.until("mission: flying")
    assert flight.probe.wait(answer.done, PATIENCE_S)
    assert answer.result().success


def test_odom_does_not_jump_when_the_estimate_does(start):
    from nav_msgs.msg import Odometry
    from std_srvs.srv import Trigger

    from gps_resilience.geometry.rotations import rotate

    tf = pytest.importorskip("tf2_msgs.msg")
    flight = start(text="goal: [0, 900]\nfaults: [{kind: step, at: 10, offset: [30, 0]}]")
    flight.probe.watch("tf", tf.TFMessage)
    flight.probe.watch("estimate/odom", Odometry)
    trust = flight.probe.node.create_client(Trigger, "gps/trust")
    flight.until("mission: spoofing")
    assert trust.wait_for_service(PATIENCE_S)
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
    from gps_resilience.tools.ros.probe import Probe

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
