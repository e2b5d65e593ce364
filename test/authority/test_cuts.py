"""Cutting GPS from EKF2 and giving it our position, when power, links or PX4's answers fail."""

from dataclasses import replace

import pytest
from rig import JAM, SPOOF, Rig, everywhere, flying, mishap

from gps_resilience.px4.status import DESCEND, HOLD, MISSION, OFFBOARD


def test_with_good_gps_nothing_is_sent_and_nothing_is_changed():
    rig = Rig(route={"waypoints": [(60, 0)]}).to_the_end()
    assert (rig.sent, rig.gps_setting, rig.from_home_m < 3) == ([], 7, True)


def test_a_jam_costs_no_cut_so_px4_gets_home_after_a_power_cut():
    rig = Rig(spoofers=everywhere(JAM, lasts=22), mishaps=[mishap("power_cut", after=12)])
    rig.until(lambda: rig.autopilot.mode == OFFBOARD).run(6)
    assert ("aux_global_position" in rig.sent_in(1), rig.gps_setting) == (True, 7)
    assert rig.to_the_end().from_home_m < 5


def test_after_a_power_cut_in_a_cut_the_boot_file_gives_px4_its_gps():
    rig = flying(mishaps=[mishap("power_cut", after=5)]).to_the_end()
    rig.autopilot.boot()
    assert rig.gps_setting == 0
    rig.autopilot.boot({"EKF2_GPS_CTRL": 7})
    assert rig.gps_setting == 7


def test_a_companion_that_boots_again_finds_its_journal_and_gives_gps_back():
    rig = flying(spoofers=everywhere(SPOOF, lasts=6), mishaps=[mishap("power_cut", after=5, lasts=4)])
    assert rig.run(6).gps_setting == 0
    assert (rig.run(5).gps_setting, rig.to_the_end().from_home_m < 5) == (7, True)


def test_a_cut_leaves_the_heading_of_two_antennas_on():
    rig = flying(spoofers=everywhere(SPOOF, lasts=10), px4={"EKF2_GPS_CTRL": 15})
    assert (rig.gps_setting, rig.run(12).gps_setting) == (8, 15)


def test_gps_is_given_back_when_the_false_fixes_give_way_to_a_jam():
    rig = flying()
    rig.oracle.forced = "jam"
    assert (rig.run(4).gps_setting, rig.run(4).gps_setting, bool(rig.said("Giving PX4 its GPS back"))) == (0, 7, True)


def test_the_cut_ends_when_the_vehicle_is_parked():
    rig = flying(parameters={"blind_actions": ["land"]})
    rig.until(lambda: rig.world.height_m <= 0).run(3)
    assert (rig.gps_setting, rig.to_the_end().gps_setting) == (0, 7)


def test_gps_is_given_back_when_the_estimator_dies_and_the_pilot_hears_why():
    rig = flying()
    rig.oracle.is_dead = True
    assert (rig.run(1.5).gps_setting, rig.run(5).gps_setting) == (0, 7)
    assert (bool(rig.said("PX4 is back on GPS")), bool(rig.said("Not guarding: the estimate is stale"))) == (True, True)


@pytest.mark.parametrize("has_aux", [True, False])
def test_when_px4_refuses_honest_fixes_it_is_carried_or_we_fly(has_aux):
    """Report 39."""
    rig = Rig(mishaps=[mishap("poor_accuracy", at=20, lasts=40)], px4={"EKF2_AGP_CTRL": int(has_aux)}).to_the_end()
    assert (rig.from_home_m < 3, rig.autopilot.mission.finished) == (True, True)
    assert (rig.modes == [HOLD, MISSION], len(rig.said("PX4 refuses its GPS"))) == (has_aux, 1)


@pytest.mark.parametrize("lost_before_s", [0.1, 10])
def test_a2_a_cut_that_px4_never_confirms_is_not_relied_on(lost_before_s):
    lost = mishap("mavlink_lost", at=20 - lost_before_s)
    rig = Rig(flow=True, spoofers=everywhere(SPOOF), mishaps=[lost])
    assert (rig.until(lambda: rig.oracle.alarm).run(2.5).autopilot.mode, rig.gps_setting) == (OFFBOARD, 7)


def test_with_a_sensor_and_a_confirmed_cut_px4_flies_on_our_position():
    rig = Rig(flow=True, spoofers=everywhere(SPOOF)).run(60)
    assert (rig.modes, rig.gps_setting, abs(rig.autopilot.estimate.error_m) < 1) == ([HOLD, MISSION], 0, True)


def test_in_a_jam_a_px4_that_has_flow_is_left_alone():
    rig = Rig(flow=True, spoofers=everywhere(JAM), route={"waypoints": [(150, 0)]})
    assert rig.until(lambda: rig.autopilot.flown and rig.world.height_m < 1 and rig.oracle.alarm).sent == []


def test_a3_px4_is_fed_for_as_long_as_gps_is_not_confirmed_on():
    mishaps = [mishap("mavlink_lost", after=5), mishap("select", after=8)]
    rig = Rig(spoofers=everywhere(SPOOF, at=50, lasts=10), mishaps=mishaps).to_the_end()
    assert (rig.from_home_m < 3, DESCEND in rig.modes, rig.gps_setting) == (True, False, 0)
    assert rig.supervisor.protection.actions.notice == "PX4 has not confirmed that its GPS is back on"


def test_a10_a_cut_that_the_monitor_undid_is_made_again():
    rig = flying(mishaps=[mishap("stall", after=4, lasts=3)])
    assert (rig.run(4.5).gps_setting, rig.run(4).gps_setting, rig.autopilot.mode) == (7, 0, OFFBOARD)
    assert rig.said("GPS guard has stopped running")


def test_on_links_that_delay_and_lose_messages_the_flight_ends_at_home():
    rig = flying(spoofers=everywhere(SPOOF, lasts=15), links={"delay": 0.2, "loss": 0.15}).to_the_end()
    assert (rig.from_home_m < 5, rig.gps_setting, rig.modes.count(MISSION)) == (True, 7, 2)


def test_a_short_cut_gives_ekf2_no_position_and_a_longer_one_lasts_until_ekf2_will_reset():
    def flown(alarm_s):
        rig = Rig(spoofers=everywhere(SPOOF, lasts=alarm_s)).run(20)
        cut = [rig.run(0.1).gps_setting == 0 for _ in range(300)]
        fed = any(topic == "aux_global_position" for topic, _ in rig.sent)
        return round(sum(cut) / 10), fed, rig.sent_in(2)

    assert [flown(1), flown(5), flown(12)] == [(1, False, set()), (8, True, set()), (12, True, set())]


def test_a_correction_of_our_position_reaches_ekf2_as_a_reset_and_not_as_motion():
    rig = Rig(flow=True, spoofers=everywhere(SPOOF)).run(30)
    rig.oracle.error_m = 10j
    assert (abs(rig.run(0.3).autopilot.estimate.error_m - 10j) < 1, abs(rig.autopilot.estimate.error_mps) < 0.5) == (
        True,
        True,
    )
    rig.oracle.error_m = 12j
    assert (
        abs(rig.run(2).autopilot.estimate.error_m - 10.4j) < 0.3,
        abs(rig.run(9).autopilot.estimate.error_m - 12j) < 0.3,
    ) == (True, True)


def test_a_glitch_costs_no_cut():
    rig, settings = Rig().run(30), set()
    sense = rig.oracle.sense
    rig.oracle.sense = lambda *arguments: replace(sense(*arguments), attack_m=20j)
    for tick in range(60):
        rig.oracle.forced = "offset" if tick < 12 else None
        settings.add(rig.run(0.1).gps_setting)
    assert settings == {7}
    rig.oracle.forced = "offset"
    assert rig.run(2.5).gps_setting == 0
