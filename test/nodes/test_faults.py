"""What the nodes do when one of them, or an input, fails."""

import signal
import time

import numpy as np
import pytest
from node_flight import assert_escaped

from gps_resilience.nodes.network import private_network
from gps_resilience.sim.scores.scoring import is_timely

pytestmark = [pytest.mark.flight, pytest.mark.usefixtures("ros")]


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


def test_a_recorder_that_joins_late_misses_nothing_of_the_flight(start):
    flight = start(text="goal: [0, 15]", without=["recorder"])
    flight.until("standby")
    assert not flight.probe.wait(lambda: not flight.probe.mode.startswith("standby"), 6)
    flight.nodes.start(flight.specs["recorder"])
    assert flight.result()["home_miss_m"] == pytest.approx(15, abs=3)  # home is where the record begins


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
