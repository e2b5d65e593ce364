"""The operator, the pilot and PX4's failsafes, in GPS trouble."""

import pytest
from rig import JAM, MODE_COMMANDS, SPOOF, Rig, everywhere, flying, mishap

from gps_resilience.px4.authority.arbiter import Authority
from gps_resilience.px4.status import HOLD, LAND, MISSION, OFFBOARD, RETURN, TERMINATION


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


def test_it_holds_back_in_termination():
    rig = Rig(spoofers=everywhere(JAM))
    status = rig.run(15).autopilot.status
    rig.autopilot.status = lambda: {**status(), "nav_state": TERMINATION, "failsafe": True}
    assert (rig.sent_in(15) & MODE_COMMANDS, bool(rig.said("PX4 has found a failure"))) == (set(), True)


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


@pytest.mark.parametrize(("endurance_s", "turns_home"), [(150, True), (400, False)])
def test_a_mission_that_we_have_delayed_turns_home_while_the_battery_lasts(endurance_s, turns_home):
    rig = Rig(spoofers=everywhere(JAM, lasts=25), endurance=endurance_s, px4={"COM_LOW_BAT_ACT": 3}).to_the_end()
    assert (rig.from_home_m < 5, bool(rig.said("the battery will not last"))) == (True, turns_home)
    assert (max(abs(sample.truth.position_m) for sample in rig.seen) < 280) == turns_home
