import cmath
from dataclasses import fields, replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gps_resilience.control.envelope import Envelope
from gps_resilience.control.fence import Area, Fence
from gps_resilience.control.modes import ModeLogic
from gps_resilience.control.response import Facts, Response, settle
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Air, Alarm, Battery, Crossing, Estimate, Mode, Plan, Reason, Zone

ALARM = Alarm(Reason.SPOOFING, 0.0, Crossing(0.0, 0j, 5 + 0j, 0.1), 12.5)
IN_A_HOVER = replace(ALARM, entry=Crossing(0.0, 300 + 0j, 0j, 0.1))
AIR = Air(1.2j, 0.3)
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


def test_a_late_plan_is_replaced_by_turning_back():
    modes = ModeLogic(Parameters())
    modes.plan = Plan(0.0, "on", "tube", True, np.array([0.0, 9.0]), np.zeros(2, complex), np.array([1 + 0j]))
    at = lambda time_s: modes.step(Estimate(time_s, 1 + 0j, 5 + 0j, 0j, 1.0, 12.5, ALARM))  # noqa: E731
    assert at(0.1).acceleration_mps2 == pytest.approx(1)
    assert at(1.0).acceleration_mps2 == pytest.approx(-3.5)
    assert "escape time exceeded" in at(13.0).cause


def test_the_table_always_settles_and_nothing_leads_out_of_a_landing():
    for values in product([False, True], repeat=len(fields(Facts))):
        facts = Facts(*values)
        assert settle(Response.LAND, facts) is Response.LAND
        assert all(settle(settle(state, facts), facts) is settle(state, facts) for state in Response)


def blind_hover(seconds, battery=Battery.FINE, bound_m=50.0, **values):
    """The modes flown, in order, 300 m from home."""
    modes, flown = ModeLogic(Parameters(**values)), []
    modes.battery = battery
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
        ({"battery": Battery.CRITICAL}, [Mode.DESCEND]),
        ({"bound_m": 600.0}, [Mode.RETURN, Mode.DESCEND]),
    ],
)
def test_with_no_edge_in_reach(options, expected):
    assert blind_hover(120, **options) == expected


@pytest.mark.parametrize("drift_mps2", [0.05, 0.5j, -3.0])
def test_however_wrong_the_estimate_the_true_speed_stays_near_the_limit(drift_mps2):
    modes, true_mps, fastest_mps = ModeLogic(Parameters()), 0j, 0.0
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


def test_a_wind_that_only_the_estimate_knows_of_buys_little_speed():
    """A drag-off that goes unseen: the estimate says 5 m/s throughout, in a headwind that keeps rising."""
    envelope, speed_mps = Envelope(Parameters()), 5 + 0j
    for time_s in np.arange(0.0, 40.0, STEP_S):
        wind_mps2 = complex(-0.3 * 0.5 * max(time_s - 20, 0.0))
        envelope.set_model(Air(wind_mps2, 0.3), 5 + 0j, 0j, STEP_S)
        speed_mps += (envelope.allow(1.5 - wind_mps2, 6.0, STEP_S) - 0.3 * speed_mps) * STEP_S
    assert abs(speed_mps) < 7.8  # 13 if the wind were believed
