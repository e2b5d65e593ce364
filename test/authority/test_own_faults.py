"""The guard's own faults: restarts, stalls, frozen inputs and an IMU that cannot be used."""

from dataclasses import replace

import pytest
from rig import JAM, SPOOF, Rig, everywhere, flying, mishap

from gps_resilience.px4.authority.arbiter import Authority
from gps_resilience.px4.status import ALTITUDE, LAND, MISSION, OFFBOARD, RETURN
from gps_resilience.records import Mode


@pytest.mark.parametrize("kind", ["crash", "power_cut"])
def test_a5_a_restart_keeps_home_with_no_word_from_px4(kind):
    restart = mishap(kind, after=25, **({"lasts": 0.5} if kind == "power_cut" else {}))
    rig = Rig(spoofers=everywhere(JAM, at=40), mishaps=[restart, mishap("mavlink_lost", after=24)]).to_the_end()
    assert (rig.modes.count(OFFBOARD), rig.from_home_m < 10) == (2, True)


def test_a5_home_is_never_a_default():
    rig = Rig(goal=(300, 0), spoofers=everywhere(JAM), mishaps=[mishap("mavlink_lost", at=0)])
    rig.vehicle.port.announce = lambda _: None
    modes = {rig.run(1).last.mode for _ in range(150)}
    assert (rig.supervisor.session.modes.mission.trail.home_m, Mode.RETURN in modes, rig.world.height_m) == (
        None,
        False,
        0,
    )


def test_a8_a_frozen_height_is_a_fault_and_no_landing():
    rig = flying(parameters={"blind_actions": ["land"], "takeoff_height_m": 40})
    rig.companion.receive = lambda report, receive=rig.companion.receive: (
        report.topic == "vehicle_local_position" or receive(report)
    )
    assert (rig.run(6).last.cause, LAND in rig.modes) == ("vehicle_local_position gives no height", False)


def test_a8_stale_failsafe_flags_are_unknown():
    rig = flying()
    rig.companion.receive = lambda report, receive=rig.companion.receive: (
        report.topic == "failsafe_flags" or receive(report)
    )
    rig.oracle.forced, rig.world.transmitters.all = None, []
    assert (rig.run(3).supervisor.now.failsafes, rig.run(20).autopilot.mode) == (None, OFFBOARD)


def test_a10_a_dead_estimator_is_announced_while_watching():
    rig = Rig().run(15)
    rig.oracle.is_dead = True
    assert (rig.sent_in(4), len(rig.said("Not guarding: the estimate is stale"))) == (set(), 1)
    rig.oracle.is_dead = False
    assert rig.run(2).said("Guarding again")


def test_a_brief_fault_is_bridged_before_px4_notices():
    rig = flying(px4={"COM_OBL_RC_ACT": 1})
    rig.oracle.is_dead = True
    assert rig.run(1.0).authority is Authority.SUSPENDED
    rig.oracle.is_dead = False
    assert (rig.run(3).modes[-2:], rig.authority) == ([MISSION, OFFBOARD], Authority.OFFBOARD)


@pytest.mark.parametrize(("action", "modes"), [(1, [MISSION, OFFBOARD, ALTITUDE]), (3, [OFFBOARD, RETURN, OFFBOARD])])
def test_after_a_longer_fault_it_steps_in_again_unless_the_pilot_has_the_vehicle(action, modes):
    rig = flying(px4={"COM_OBL_RC_ACT": action}, mishaps=[mishap("stall", after=4, lasts=1.5)]).run(12)
    assert (rig.modes[-3:], bool(rig.said("Not stepping in: the pilot is flying"))) == (modes, action == 1)


def test_from_the_fourth_lapse_px4s_failsafe_stands():
    rig = flying(mishaps=[mishap("stall", after=at, lasts=1.5) for at in (4, 9, 14, 19)]).run(25)
    assert (rig.modes.count(OFFBOARD), rig.autopilot.mode, rig.gps_setting) == (4, RETURN, 0)
    assert rig.said("Not stepping in: offboard was lost too often")


def test_with_an_imu_that_cannot_be_navigated_on_px4_is_left_to_itself():
    rig = Rig(spoofers=everywhere(SPOOF))
    sense = rig.oracle.sense
    rig.oracle.sense = lambda *arguments: replace(sense(*arguments), imu_unfit=rig.world.height_m > 5)
    assert (rig.sent_in(35), rig.gps_setting, bool(rig.said("Not guarding: vibration"))) == (set(), 7, True)
