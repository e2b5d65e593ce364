"""With `control` alone, the pilot selects offboard mode, and it is never taken back."""

from types import SimpleNamespace

import pytest
from rig import JAM, Rig, everywhere

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.authority.supervisor import Supervisor
from gps_resilience.px4.status import HOLD, LAND, MISSION, OFFBOARD, POSITION, RETURN
from gps_resilience.records import Estimate, Mode
from gps_resilience.sim.scenario import ORIGIN
from gps_resilience.storage.state_file import Storage

GOOD = Estimate(9.0, 0j, 0j, 0j, 1.0, 6.0)
HEARTBEAT = {"offboard_control_mode"}


def drive(values, seconds=15, **status):
    """A PX4 that answers nothing. Returns the commands that it is sent, and the last decision."""
    supervisor, sent, status_texts = Supervisor(Parameters(**values), CommandQueue(), None, Storage()), [], []
    supervisor.set_origin(ORIGIN)
    autopilot = Rig().autopilot
    for step in range(seconds * 10):
        supervisor.receive(step / 10, "vehicle_status", SimpleNamespace(**{**autopilot.status(), **status}))
        supervisor.receive(step / 10, "vehicle_local_position", SimpleNamespace(**autopilot.local_position()))
        decision = supervisor.tick(step / 10, GOOD, "")
        sent += [fields["command"] for topic, fields in decision.messages if topic == "vehicle_command"]
        status_texts += [text for _, text in decision.status_texts]
    return sent, decision, status_texts


def in_mode(mode, **more):
    return {"nav_state": mode, "nav_state_user_intention": mode, **more}


def test_nothing_is_asked_of_px4_unless_the_user_said_so():
    assert drive({"control": True})[0] == []
    sent, decision, _ = drive({"control": True, "request_offboard": True, "arm": True})
    assert (sent, decision.mode, "did not accept" in decision.cause) == ([SET_MODE] * 5, Mode.STANDBY, True)
    assert set(drive({"control": True, "arm": True}, **in_mode(OFFBOARD))[0]) == {ARM}


def test_request_offboard_leaves_a_running_mission_alone():
    assert drive({"control": True, "request_offboard": True}, **in_mode(MISSION, arming_state=2))[0] == []


def test_a_restart_in_flight_does_not_resume():
    values = {"control": True, "request_offboard": True, "arm": True}
    sent, decision, _ = drive(values, **in_mode(OFFBOARD, arming_state=2, takeoff_time=1))
    assert (sent, decision.messages, decision.mode) == ([], [], Mode.RELEASED)


@pytest.mark.parametrize("fields", [{"vehicle_type": 2}, {"is_vtol": True}])
def test_what_is_not_a_multicopter_is_refused_on_the_ground(fields):
    _, decision, status_texts = drive({"guard": True}, 3, **fields)
    assert (decision.mode, "not a multicopter" in decision.cause) == (Mode.STANDBY, True)
    assert status_texts == ["Not a multicopter: it will not be guarded"]


def test_offboard_is_never_taken_back():
    rig = Rig(goal=(900, 0)).run(20)
    rig.oracle.is_dead = True
    rig.run(1).oracle.is_dead = False
    assert (rig.sent_in(3), rig.autopilot.mode) == (set(), RETURN), "a heartbeat would end PX4's failsafe"
    rig.autopilot.select(POSITION)
    assert (rig.run(1).sent_in(3), rig.last.mode) == (HEARTBEAT, Mode.RELEASED)
    rig.autopilot.select(OFFBOARD)
    assert rig.run(1).last.mode is Mode.MISSION
    rig.autopilot.select(HOLD)
    assert (rig.run(1).sent_in(3), bool(rig.said("GPS guard has let go"))) == (HEARTBEAT, True)


@pytest.mark.parametrize(("is_fed", "handed_s"), [(False, 2.5), (True, 7.0)])
def test_a_descent_that_has_met_the_ground_is_kept_level_until_ekf2_has_no_position_to_chase(is_fed, handed_s):
    rig = Rig(goal=(900, 0), spoofers=everywhere(JAM), parameters={"blind_actions": ["land"], "cut_gps_fusion": is_fed})
    down_s = rig.until(lambda: rig.world.height_m <= 0).world.time_s
    rig.run(2.3).sent.clear()
    rig.until(lambda: rig.autopilot.intended_mode == LAND)
    setpoints = [message for topic, message in rig.sent if topic == "trajectory_setpoint"]
    assert rig.world.time_s - down_s == pytest.approx(handed_s, abs=0.7)
    assert all(each.acceleration[:2] == [0, 0] and each.velocity[2] > 0 for each in setpoints)
    assert (rig.run(1).supervisor.actions.setpoints, rig.to_the_end().autopilot.armed) == (False, False)
