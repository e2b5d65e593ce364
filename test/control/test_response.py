import cmath
from dataclasses import fields, replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gps_resilience.control.course import Course, Waypoint
from gps_resilience.control.envelope import Envelope
from gps_resilience.control.fence import Area, Fence
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.response import Facts, Response, settle
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Battery, Crossing, DragModel, Estimate, Mode, Plan, Reason, Zone

ALARM = Alarm(Reason.SPOOFING, 0.0, Crossing(0.0, 0j, 5 + 0j, 0.1), 12.5)
IN_A_HOVER = replace(ALARM, entry=Crossing(0.0, 300 + 0j, 0j, 0.1))
AIR = DragModel(1.2j, 0.3)
anything = st.complex_numbers(allow_nan=True, allow_infinity=True) | st.complex_numbers(max_magnitude=100)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.lists(st.tuples(st.floats() | st.floats(0, 1), anything, anything, anything, st.booleans()), max_size=15))
def test_any_input_gives_a_finite_bounded_command(steps):
    modes = ModeLogic(Parameters())
    modes.set_waypoints([100j])
    for time_s, first, second, third, alarmed in steps:
        modes.plan = Plan(time_s, "on", "tube", True, np.array([0.0, 1.0]), np.zeros(2, complex), np.array([third]))
        modes.zones = (Zone(0.0, 0.0, np.array([third]), np.array([10.0]), np.array([second])),)
        command = modes.step(Estimate(time_s, first, second, third, 1.0, time_s, ALARM if alarmed else None))
        assert cmath.isfinite(command.thrust_mps2)
        assert abs(command.thrust_mps2) <= 7 + 1e-9
        assert abs(command.acceleration_mps2) <= 3.5 + 1e-9


@pytest.mark.parametrize(("suspected", "goal_m"), [(True, 20 + 0j), (False, 90j)])
def test_an_item_is_not_skipped_for_a_suspected_zone_that_outlasts_its_alarm(suspected, goal_m):
    modes = ModeLogic(Parameters())
    modes.mission.set_course(Course([Waypoint(20 + 0j), Waypoint(90j)], skips=True))
    modes.zones = (Zone(0.0, 0.0, np.array([35 + 0j]), np.array([30.0]), np.array([0j]), suspected=suspected),)
    modes.step(Estimate(2.0, 0j, 0j, 0j, 1.0, 12.5, None))
    assert modes.goal_m == goal_m


def test_a_late_plan_is_replaced_by_turning_back():
    modes = ModeLogic(Parameters())
    modes.plan = Plan(0.0, "on", "tube", True, np.array([0.0, 9.0]), np.zeros(2, complex), np.array([1 + 0j]))
    at = lambda time_s: modes.step(Estimate(time_s, 1 + 0j, 5 + 0j, 0j, 1.0, 12.5, ALARM))  # noqa: E731
    assert at(0.1).acceleration_mps2 == pytest.approx(1)
    assert at(1.0).acceleration_mps2 == pytest.approx(-3.5)
    assert "escape time exceeded" in at(13.0).cause


def test_the_table_always_settles_and_only_gps_well_above_the_ground_ends_a_landing():
    for values in product([False, True], repeat=len(fields(Facts))):
        facts = Facts(*values)
        called_off = facts.may_go_on and facts.trusted and not facts.must_land
        assert settle(Response.LAND, facts) is (Response.MISSION if called_off else Response.LAND)
        assert all(settle(settle(state, facts), facts) is settle(state, facts) for state in Response)


@pytest.mark.parametrize(
    ("clearance_m", "battery", "mode"),
    [
        (3.0, Battery.FINE, Mode.MISSION),
        (3.0, Battery.LOW, Mode.RETURN),
        (3.0, Battery.CRITICAL, Mode.RETURN),
        (0.0, Battery.FINE, Mode.DESCEND),
    ],
)
def test_a_descent_when_gps_returns(clearance_m, battery, mode):
    modes = ModeLogic(Parameters(blind_actions=["land"]))
    modes.set_waypoints([500 + 0j])
    modes.mission.trail.start_at(0j)
    blind = Estimate(0.1, 300 + 0j, 0j, 0j, 50.0, 12.5, IN_A_HOVER, motion_measured=False)
    assert modes.step(blind, clearance_m=9.0).mode is Mode.DESCEND
    modes.battery = battery
    assert modes.step(Estimate(0.2, 300 + 0j, 0j, 0j, 1.0, 12.5), clearance_m=clearance_m).mode is mode


def test_asking_stays_near_and_inside_the_fence():
    modes, position_m, velocity_mps, speeds_mps = ModeLogic(Parameters(hold_time_s=99)), 300 + 0j, 0j, []
    modes.mission.fence = Fence([area := Area.circle(292 + 0j, 10, True)])
    for time_s in np.arange(0.1, 30, STEP_S):
        estimate = Estimate(
            time_s, position_m, velocity_mps, 0j, 9.0, 12.5, IN_A_HOVER, motion_measured=False, wants_excitation=True
        )
        velocity_mps += modes.step(estimate).acceleration_mps2 * STEP_S
        position_m += velocity_mps * STEP_S
        speeds_mps.append(abs(velocity_mps))
        assert (area.allows(position_m), abs(position_m - 300) < 2.5) == (True, True)
    assert 0.3 < np.mean(speeds_mps) < 1


def blind_hover(seconds, battery=Battery.FINE, bound_m=50.0, **values):
    """The modes flown, in order, 300 m from home."""
    modes, flown = ModeLogic(Parameters(**values)), []
    modes.battery = battery
    modes.mission.trail.start_at(0j)
    for east_m in range(301):
        modes.observe(Estimate(0.0, east_m + 0j, 0j, 0j, 1.0, 12.5))
    for time_s in np.arange(0.1, seconds, 0.1):
        mode = modes.step(Estimate(time_s, 300 + 0j, 0j, 0j, bound_m, 12.5, IN_A_HOVER, motion_measured=False)).mode
        flown += [mode] * (flown[-1:] != [mode])
    return flown


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [Mode.HOLD, Mode.RETURN]),
        ({"hold_time_s": 200}, [Mode.HOLD]),
        ({"blind_actions": ["hold", "land"]}, [Mode.HOLD, Mode.DESCEND]),
        ({"blind_actions": ["home", "land"]}, [Mode.RETURN]),
        ({"max_blind_time_s": 45}, [Mode.HOLD, Mode.RETURN, Mode.DESCEND]),
        ({"battery": Battery.LOW}, [Mode.RETURN]),
        ({"battery": Battery.CRITICAL}, [Mode.RETURN, Mode.DESCEND]),
        ({"bound_m": 600.0}, [Mode.RETURN, Mode.DESCEND]),
    ],
)
def test_with_no_edge_in_reach(options, expected):
    assert blind_hover(120, **options) == expected


@pytest.mark.parametrize("drift_mps2", [0.05, 0.5j, -3.0])
def test_however_wrong_the_estimate_the_true_speed_stays_near_the_limit(drift_mps2):
    modes, true_mps, fastest_mps = ModeLogic(Parameters()), 0j, 0.0
    modes.mission.trail.start_at(300 + 0j)
    for time_s in np.arange(0.0, 90.0, STEP_S):
        alarm, false_mps = IN_A_HOVER if time_s > 5 else None, drift_mps2 * max(time_s - 5, 0)
        estimate = Estimate(
            time_s, 300 + false_mps * time_s / 2, false_mps, 0j, 20.0, 12.5, alarm, air=AIR, motion_measured=not alarm
        )
        true_mps += (modes.step(estimate).thrust_mps2 + AIR.force_mps2(true_mps)) * STEP_S
        fastest_mps = max(fastest_mps, abs(true_mps))
    assert 1 < fastest_mps < 1.3 * Parameters().escape_speed_mps


def test_a_diverging_velocity_is_not_steered_by():
    modes = ModeLogic(Parameters())
    modes.step(Estimate(0.0, 300 + 0j, 0j, 0j, 1.0, 12.5, air=AIR))
    lost = Estimate(0.1, 300 + 0j, 20 + 0j, 0j, 99.0, 12.5, IN_A_HOVER, motion_measured=False, velocity_sigma_mps=5.0)
    thrusts_mps2 = [modes.step(replace(lost, air=AIR, time_s=step / 10)).thrust_mps2 for step in range(1, 10)]
    assert thrusts_mps2[-1] == pytest.approx(-AIR.wind_mps2, abs=0.2)


@pytest.mark.parametrize(
    "area", [Area.circle(0j, 40, True), Area(np.array([40 - 50j, 60 - 50j, 60 + 50j, 40 + 50j]), False)]
)
def test_full_thrust_towards_a_fence_stops_short_of_it(area):
    fence, position_m, velocity_mps = Fence([area]), 0j, 5 + 0j
    for _ in range(300):
        velocity_mps += STEP_S * fence.allow(Estimate(0.0, position_m, velocity_mps, 0j, 1.0, 9.0), 3.5 + 0j, 3.5)
        position_m += STEP_S * velocity_mps
        assert area.allows(position_m)
    assert abs(position_m) > 35


def test_a_speed_below_the_cruise_speed_is_explained():
    modes = ModeLogic(Parameters(cruise_speed_mps=12))
    modes.set_waypoints([500j])
    assert "at 6 m/s since the escape time is short" in modes.step(Estimate(0.0, 0j, 0j, 0j, 1.0, 6.0)).cause


def speed_under_an_unseen_drag(seconds, air_at):
    """The estimate says 5 m/s throughout, while the air seems to hold the vehicle back more and more."""
    envelope, speed_mps = Envelope(Parameters()), 5 + 0j
    for time_s in np.arange(0.0, seconds, STEP_S):
        air = air_at(max(time_s - 20, 0.0))
        alarm = ALARM if 15 < time_s < 16 else None
        envelope.watch(Estimate(time_s, 0j, 5 + 0j, 0j, 1.0, 9.0, alarm, air=air), ours=True)
        envelope.set_model(air, 5 + 0j, 0j, STEP_S if time_s else np.inf)
        speed_mps += (envelope.allow(-air.force_mps2(5 + 0j), 6.0, STEP_S) - 0.3 * speed_mps) * STEP_S
    return abs(speed_mps)


def test_a_wind_that_only_the_estimate_knows_of_buys_little_speed():
    assert (
        speed_under_an_unseen_drag(40, lambda t: DragModel(complex(-0.3 * 0.5 * t), 0.3)) < 7.8
    )  # 13 if it were believed


@pytest.mark.parametrize(
    "air_at", [lambda t: DragModel(complex(-0.3 * 0.07 * t), 0.3), lambda t: DragModel(0j, 0.3 + 0.003 * t)]
)
def test_however_long_false_fixes_are_trusted_the_lean_stops_growing(air_at):
    speed_mps = speed_under_an_unseen_drag(300, air_at)
    assert speed_mps < 13  # over 19 if it were believed
    assert speed_under_an_unseen_drag(600, air_at) == pytest.approx(speed_mps, abs=0.1)
