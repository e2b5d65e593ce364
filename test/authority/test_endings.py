"""Every flight ends on the ground, and stays there."""

from dataclasses import replace

import pytest
from rig import JAM, SPOOF, Rig, everywhere, flying, mishap

from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.status import HOLD, LAND, MISSION, OFFBOARD, POSITION
from gps_resilience.records import Mode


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


def test_on_a_sensor_with_the_rest_of_the_mission_unknown_the_flight_still_ends():
    rig = Rig(flow=True, spoofers=everywhere(SPOOF), mishaps=[mishap("mavlink_lost", at=15)]).to_the_end()
    assert (rig.from_home_m < 5, rig.supervisor.session.armed_us) == (True, None)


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
    assert rig.to_the_end().autopilot.intended_mode == LAND


def test_the_flight_is_not_handed_back_to_an_ekf2_that_is_still_on_the_false_position():
    rig = flying(spoofers=everywhere(SPOOF, lasts=20), parameters={"protect_ekf2": False, "hold_time_s": 99})
    rig.until(lambda: not rig.oracle.alarm).run(8)
    assert (abs(rig.autopilot.estimate.error_m) > 100, rig.autopilot.mode) == (True, OFFBOARD)
    assert rig.run(25).autopilot.mode == MISSION


def test_it_holds_back_on_the_ground():
    rig = Rig()
    rig.oracle.forced, rig.autopilot.start_mission = "spoof", rig.autopilot.arm
    assert (rig.sent_in(15), rig.autopilot.armed, rig.gps_setting) == (set(), True, 7)


def test_a_home_that_a_false_height_has_shifted_keeps_the_flight_with_us(monkeypatch):
    """From PX4 1.17."""
    rig = flying(spoofers=everywhere(SPOOF, lasts=4))
    reader = rig.companion.switch.ground._reader
    shifted = replace(reader.plan, home=replace(reader.plan.home, height_m=reader.plan.home.height_m - 30))
    monkeypatch.setattr(rig.vehicle.port._mav, "home_position_send", lambda *_: None)
    reader.plan = shifted
    assert (rig.run(30).autopilot.mode, round(rig.world.height_m), rig.last.mode) == (OFFBOARD, 20, Mode.MISSION)


def test_a_mission_that_px4_can_no_longer_read_ends_at_home():
    rig = Rig(spoofers=everywhere(JAM, lasts=10), mishaps=[{"kind": "mavlink_lost", "after": 6}]).run(45)
    flags = rig.autopilot.failsafe_flags
    rig.autopilot.failsafe_flags = lambda: {**flags(), "auto_mission_missing": True}
    rig.autopilot.select(HOLD)
    assert rig.run(8).autopilot.mode == HOLD
    assert rig.to_the_end().from_home_m < 5
