"""GPS trouble with a second thing going wrong, on the real mode switch and the simulated PX4."""

from dataclasses import replace

import pytest
from rig import JAM, SPOOF, Rig, everywhere

from gps_resilience.px4.authority.arbiter import Authority
from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.status import ALTITUDE, DESCEND, HOLD, LAND, MISSION, OFFBOARD, POSITION, RETURN, TERMINATION
from gps_resilience.records import Mode

MODE_COMMANDS = {"vehicle_command", "trajectory_setpoint", "offboard_control_mode"}


def mishap(kind, **keys):
    return {"kind": kind, **keys}


def flying(**keys):
    """We have stepped in, under a spoof."""
    rig = Rig(**{"spoofers": everywhere(SPOOF), **keys})
    return rig.until(lambda: rig.autopilot.mode == OFFBOARD).run(2)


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


def test_a1_a_landing_that_was_called_off_leaves_the_flight_guarded():
    orders = [mishap("select", at=at, mode=mode) for at, mode in ((12, "land"), (15, "position"), (30, "mission"))]
    rig = Rig(spoofers=everywhere(SPOOF, at=45), mishaps=orders).run(52)
    assert (rig.modes[-4:], rig.gps_setting) == ([LAND, POSITION, MISSION, OFFBOARD], 0)


def test_a1_a_landing_target_that_is_left_over_is_no_touchdown():
    """PX4's next target is lost on the way, and it hovers."""
    rig = Rig(route={"waypoints": [(10, 0)]}, spoofers=everywhere(SPOOF, at=40))
    rig.until(lambda: rig.supervisor.now.is_landing).run(2)
    rig.autopilot.select(HOLD)
    rig.autopilot.position_setpoint = lambda: {"valid": True, "type": 4, "lat": 47.3977, "lon": 8.5456, "alt": 488.0}
    assert rig.until(lambda: rig.oracle.alarm).run(1).autopilot.mode == OFFBOARD


@pytest.mark.parametrize("lost_before_s", [0.1, 10])
def test_a2_a_cut_that_px4_never_confirms_is_not_relied_on(lost_before_s):
    lost = mishap("mavlink_lost", at=20 - lost_before_s)
    rig = Rig(flow=True, spoofers=everywhere(SPOOF), mishaps=[lost])
    assert (rig.until(lambda: rig.oracle.alarm).run(2.5).autopilot.mode, rig.gps_setting) == (OFFBOARD, 7)


def test_on_a_sensor_with_the_rest_of_the_mission_unknown_the_flight_still_ends():
    rig = Rig(flow=True, spoofers=everywhere(SPOOF), mishaps=[mishap("mavlink_lost", at=15)]).to_the_end()
    assert (rig.from_home_m < 5, rig.supervisor.session.armed_us) == (True, None)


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


@pytest.mark.parametrize("lasts", [0.4, 7])
def test_a4_on_a_critical_battery_the_flight_is_handed_back_when_gps_returns(lasts):
    rig = Rig(endurance=30, spoofers=everywhere(SPOOF, at=35, lasts=lasts)).to_the_end()
    assert (rig.from_home_m < 3, rig.modes[-2:], bool(rig.said("Landing: the battery"))) == (
        True,
        [OFFBOARD, MISSION],
        lasts > 4,
    )


def test_the_battery_reaches_the_controller():
    rig = flying(endurance=30).to_the_end()
    assert (rig.from_home_m > 20, bool(rig.said("Landing: the battery is critical"))) == (True, True)


@pytest.mark.parametrize(("orders", "steps_in"), [([mishap("select", at=66)], False), ([], True)])
def test_with_a_sensor_a_low_battery_never_turns_it_away_from_home(orders, steps_in):
    """The way that it came is longer, whether PX4's Return has begun or not."""
    route = {"waypoints": [(200, 0), (200, 200)]}
    rig = Rig(flow=True, spoofers=everywhere(SPOOF), route=route, endurance=85, mishaps=orders)
    before_m = rig.until(lambda: rig.world.battery_warning).run(2).from_home_m
    assert (rig.run(4).from_home_m < before_m - 12, OFFBOARD in rig.modes) == (True, steps_in)


def test_the_fence_reaches_the_controller():
    """The mission is inside it, but not the place to which a drag has taken our estimate of the onset."""
    fence = [(-50, -20), (400, -20), (400, 20), (-50, 20)]
    rig = flying(route={"waypoints": [(300, 0)], "fence": fence}, parameters={"hold_time_s": 99})
    rig.supervisor.session.modes._hold_m += 60j
    assert 15 < rig.run(40).world.vehicle.position_m.imag < 20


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


def test_a6_the_operators_hold_lasts_until_the_bound_ends_it_with_a_warning_first():
    rig = flying(mishaps=[mishap("select", after=5, mode="hold")], parameters={"max_error_bound_m": 200})
    held_m = rig.until(lambda: rig.autopilot.mode == HOLD).world.vehicle.position_m
    assert rig.sent_in(45) == {"aux_global_position"}
    rig.until(lambda: rig.world.height_m <= 0)
    assert (rig.gps_setting, abs(rig.world.vehicle.position_m - held_m) < 10) == (0, True)
    assert rig.said("Reserve is running out")[0] + 10 < rig.said("Landing: the position may be over 200 m")[0]


@pytest.mark.parametrize("has_aux", [True, False])
@pytest.mark.parametrize(
    ("orders", "end_m"),
    [
        ([mishap("select", after=5, mode="return")], 0j),
        ([mishap("select", after=5, mode="land")], 65 + 0j),
        ([mishap("go_to", after=5, position=(40, 50)), mishap("select", after=35, mode="land")], 40 + 50j),
    ],
)
def test_the_operators_orders_are_flown_on_our_position_down_to_the_ground(orders, end_m, has_aux):
    """By PX4 if it takes our position, and otherwise by us."""
    rig = flying(mishaps=orders, px4={"EKF2_AGP_CTRL": int(has_aux)}, parameters={"min_wait_to_land_s": 0})
    if not has_aux:
        rig.autopilot.estimate._aided_s = 1e9  # PX4 would refuse the order with no position
    rig.to_the_end()
    assert (abs(rig.world.vehicle.position_m - end_m) < 10, rig.modes.count(OFFBOARD) == 1) == (True, has_aux)


def test_the_operators_return_waits_over_home_for_gps_before_it_lands_blind():
    rig = flying(spoofers=everywhere(SPOOF, lasts=70), mishaps=[mishap("select", after=5)])
    rig.oracle.error_m = 40j
    rig.until(lambda: not rig.oracle.alarm).oracle.error_m = 0j
    assert (rig.world.height_m > 5, rig.to_the_end().from_home_m < 3) == (True, True)
    assert rig.modes[-4:] == [OFFBOARD, RETURN, OFFBOARD, RETURN]


@pytest.mark.parametrize("lasts", [25.5, 26.5, 28, 30])
def test_a7_a_blind_descent_that_has_met_the_ground_stays_down(lasts):
    rig = Rig(spoofers=everywhere(JAM), mishaps=[mishap("stall", after=5, lasts=lasts)])
    rig.until(lambda: rig.autopilot.flown and rig.world.height_m <= 0, limit_s=300)
    assert rig.to_the_end().modes.count(OFFBOARD) == 1


def test_a7_and_gps_that_returns_then_does_not_take_it_up_again():
    rig = Rig(spoofers=everywhere(JAM), mishaps=[mishap("stall", after=5, lasts=24)])
    rig.until(lambda: rig.world.height_m <= 0 and rig.autopilot.flown)
    rig.until(lambda: rig.supervisor.now.phase is Phase.CONTACT, rig.world.time_s + 4).run(0.2)
    rig.world.transmitters.all.clear()
    assert rig.to_the_end().autopilot.choice == LAND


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


def test_a10_a_cut_that_the_monitor_undid_is_made_again():
    rig = flying(mishaps=[mishap("stall", after=4, lasts=3)])
    assert (rig.run(4.5).gps_setting, rig.run(4).gps_setting, rig.autopilot.mode) == (7, 0, OFFBOARD)
    assert rig.said("GPS guard has stopped running")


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


def test_the_flight_is_not_handed_back_to_an_ekf2_that_is_still_on_the_false_position():
    rig = flying(spoofers=everywhere(SPOOF, lasts=20), parameters={"protect_ekf2": False, "hold_time_s": 99})
    rig.until(lambda: not rig.oracle.alarm).run(8)
    assert (abs(rig.autopilot.estimate.error_m) > 100, rig.autopilot.mode) == (True, OFFBOARD)
    assert rig.run(25).autopilot.mode == MISSION


def test_it_holds_back_in_termination():
    rig = Rig(spoofers=everywhere(JAM))
    status = rig.run(15).autopilot.status
    rig.autopilot.status = lambda: {**status(), "nav_state": TERMINATION, "failsafe": True}
    assert (rig.sent_in(15) & MODE_COMMANDS, bool(rig.said("PX4 has found a failure"))) == (set(), True)


def test_it_holds_back_on_the_ground():
    rig = Rig()
    rig.oracle.forced, rig.autopilot.start_mission = "spoof", rig.autopilot.arm
    assert (rig.sent_in(15), rig.autopilot.armed, rig.gps_setting) == (set(), True, 7)


@pytest.mark.parametrize(
    ("keys", "mode", "why"),
    [
        ({"endurance": 16, "px4": {"COM_LOW_BAT_ACT": 2}}, LAND, "a battery failsafe is acting"),
        (
            {
                "route": {"waypoints": [(300, 0)], "fence": [(-9, -9), (20, -9), (20, 9), (-9, 9)]},
                "px4": {"GF_ACTION": 2},
            },
            HOLD,
            "a geofence failsafe is acting",
        ),
    ],
)
def test_px4s_battery_and_fence_failsafes_are_left_to_run_on_our_position(keys, mode, why):
    rig = Rig(spoofers=everywhere(SPOOF, at=17), **keys).run(30)
    assert (rig.autopilot.mode, OFFBOARD in rig.modes, rig.gps_setting, bool(rig.said(why))) == (mode, False, 0, True)


def test_a_return_for_a_lost_link_stays_a_return_and_goes_to_the_nearest_safe_place():
    lost = mishap("ground_link_lost", at=20)
    rig = Rig(spoofers=everywhere(SPOOF, at=37, lasts=2), mishaps=[lost], px4={"NAV_DLL_ACT": 2}).to_the_end()
    assert (rig.modes[-3:], rig.from_home_m < 3) == ([RETURN, OFFBOARD, RETURN], True)


def test_our_position_does_not_carry_a_return_towards_the_other_side_of_the_world(monkeypatch):
    """As real PX4 1.16.1 flies with a rally point in a frame that it accepts, and then does not support."""
    rig = Rig(flow=True, spoofers=everywhere(JAM), mishaps=[mishap("select", after=5)])
    monkeypatch.setattr(rig.autopilot._own, "safe_points_m", [-900_000 - 4_600_000j])
    assert (rig.to_the_end().from_home_m < 10, OFFBOARD in rig.modes) == (True, True)


def test_after_the_pilot_takes_over_no_command_follows_until_mission_is_selected():
    rig = flying(mishaps=[mishap("select", after=4, mode="position")], parameters={"max_error_bound_m": 30})
    rig.until(lambda: rig.authority is Authority.PILOT)
    assert (rig.sent_in(20), rig.gps_setting, bool(rig.said("GPS guard has let go"))) == (
        {"aux_global_position"},
        0,
        True,
    )
    rig.autopilot.select(MISSION)
    assert rig.run(1).autopilot.mode == OFFBOARD


def test_a_home_that_a_false_height_has_shifted_keeps_the_flight_with_us(monkeypatch):
    """From PX4 1.17."""
    rig = flying(spoofers=everywhere(SPOOF, lasts=4))
    reader = rig.companion.switch.ground._reader
    shifted = replace(reader.plan, home=replace(reader.plan.home, height_m=reader.plan.home.height_m - 30))
    monkeypatch.setattr(rig.vehicle.port._mav, "home_position_send", lambda *_: None)
    reader.plan = shifted
    assert (rig.run(30).autopilot.mode, round(rig.world.height_m), rig.last.mode) == (OFFBOARD, 20, Mode.MISSION)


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


def test_a_mission_that_px4_can_no_longer_read_ends_at_home():
    rig = Rig(spoofers=everywhere(JAM, lasts=10), mishaps=[{"kind": "mavlink_lost", "after": 6}]).run(45)
    flags = rig.autopilot.failsafe_flags
    rig.autopilot.failsafe_flags = lambda: {**flags(), "auto_mission_missing": True}
    rig.autopilot.select(HOLD)
    assert rig.run(8).autopilot.mode == HOLD
    assert rig.to_the_end().from_home_m < 5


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


def test_with_an_imu_that_cannot_be_navigated_on_px4_is_left_to_itself():
    rig = Rig(spoofers=everywhere(SPOOF))
    sense = rig.oracle.sense
    rig.oracle.sense = lambda *arguments: replace(sense(*arguments), imu_unfit=rig.world.height_m > 5)
    assert (rig.sent_in(35), rig.gps_setting, bool(rig.said("Not guarding: vibration"))) == (set(), 7, True)


@pytest.mark.parametrize(("endurance_s", "turns_home"), [(150, True), (400, False)])
def test_a_mission_that_we_have_delayed_turns_home_while_the_battery_lasts(endurance_s, turns_home):
    rig = Rig(spoofers=everywhere(JAM, lasts=25), endurance=endurance_s, px4={"COM_LOW_BAT_ACT": 3}).to_the_end()
    assert (rig.from_home_m < 5, bool(rig.said("the battery will not last"))) == (True, turns_home)
    assert (max(abs(sample.truth.position_m) for sample in rig.seen) < 280) == turns_home
