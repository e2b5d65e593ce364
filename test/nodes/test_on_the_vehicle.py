"""A receiver on a port, a restart under attack, priority, and the systemd unit."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from reference_radio import epoch_frames

from gps_resilience.nodes.startup.graph import flight_nodes
from gps_resilience.tools.vehicle.doctor_priority import FLIGHT_NODE, assess_priority, nicenesses


@pytest.mark.flight
def test_a_ubx_stream_on_a_pseudo_terminal_reaches_the_tracker(ros, start):
    from diagnostic_msgs.msg import DiagnosticArray

    from gps_resilience.nodes import wire
    from gps_resilience.records import Zone
    from gps_resilience.sim.physics.world import Truth

    far, near = os.openpty()
    os.set_blocking(far, False)
    flight = start(text="goal: [0, 400]\nsignal_strength: false\nparameters: {turn_away: true, takeoff_height_m: 3}")
    flight.nodes.start(flight_nodes({"receiver_port": os.ttyname(near)}, use_sim_time=True)[-1])
    flight.probe.watch("zones/state", DiagnosticArray)

    def hear(message):
        """From 60 m north on, a step of the gain in every 8 m."""
        (truth,) = wire.records(Truth, message)
        if round(truth.time_s * 10) % 5 == 0:
            os.write(
                far, epoch_frames(truth.time_s, 5616 - 351 * min(max(int(truth.position_m.imag - 60) // 8, 0), 14))
            )

    truths = flight.probe.node.create_subscription(DiagnosticArray, "sim/truth", hear, 10)
    flight.until("mission: going round a zone")
    (zone,) = wire.records(Zone, flight.probe.heard["zones/state"][-1])
    assert zone.is_keep_out
    assert zone.centres_m.mean().imag > 120
    assert "zones known" in flight.diagnostics()
    flight.probe.node.destroy_subscription(truths)
    os.close(far)
    os.close(near)
    assert flight.probe.wait(lambda: "cannot read" in flight.diagnostics(), 20)


@pytest.mark.flight
def test_nodes_that_are_restarted_under_attack_keep_distrusting_it(ros, start):
    from std_msgs.msg import Bool, String

    from gps_resilience.sim.scenario import SHIPPED

    spoofer = "{position: [0, 0], range: 2000, starts_at: 20, attack: {kind: broadcast, offset: [3000, 0]}}"
    flight = start(text=f"plan: {SHIPPED / 'survey.plan'}\nspoofers: [{spoofer}]")
    flight.probe.watch("sim/ground_station", String)
    flight.until("escape")
    flight.fly(2)
    for name in ("estimator", "mode_switch"):
        flight.nodes.running[name].send_signal(signal.SIGKILL)
    flight.fly(0.5)
    flight.probe.watch("gps/trusted", Bool)
    flight.nodes.start(flight.specs["estimator"], flight.specs["mode_switch"])
    flight.until(("standby", "guard"))
    flight.until(("escape", "hold", "return"))
    flight.fly(5)
    assert {message.data for message in flight.probe.heard["gps/trusted"]} == {False}


def test_a_node_that_cannot_join_dds_says_so_in_one_line(ros):
    command = [sys.executable, "-m", "gps_resilience.nodes.flight.tracker"]
    done = subprocess.run(
        command, env={**os.environ, "ROS_DOMAIN_ID": "many"}, capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, "cannot join DDS" in done.stderr, "Traceback" in done.stderr) == (1, True, False)


def test_doctor_finds_the_priority_of_a_running_node():
    script = "import os, time; os.nice(19); print(flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", script, "gps_resilience/escape"], stdout=subprocess.PIPE) as node:
        node.stdout.readline()
        found = nicenesses(FLIGHT_NODE)
        node.kill()
    assert found["escape"] == 19
    assert [each.level for each in assess_priority(found, {"MicroXRCEAgent": -10})] == ["warn", "ok"]


@pytest.mark.parametrize("name", ["gps-resilience", "gps-resilience-agent"])
def test_systemd_accepts_the_unit(root, tmp_path, name):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = shutil.copy(root / f"config/{name}@.service", tmp_path / f"{name}@pilot.service")
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "gps-resilience" in done.stderr) == (0, False)
