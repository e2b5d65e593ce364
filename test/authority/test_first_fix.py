"""The first fix may be false."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from gps_resilience.px4.authority.fix_check import FixCheck
from gps_resilience.px4.flight_plan import ABOVE_HOME, WAYPOINT, FlightPlan, Item
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.sensors.origin import OriginKeeper
from gps_resilience.records import Alarm, Crossing, Estimate, LandedState, Reason
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.storage.state_file import Storage

UTC_S, HOUR_S = 1.8e9, 3600.0


def plan_at(place_m):
    return FlightPlan((Item(WAYPOINT, ABOVE_HOME[0], (0, 0, 0, 0), *ORIGIN.to_geodetic(place_m + 100), 20),))


def parked(time_s, place_m=0j, later_s=0.0, **fields):
    estimate = Estimate(time_s, place_m, 0j, 0j, 3.0, 9.0, landed_state=LandedState.PARKED, is_at_rest=True)
    return replace(estimate, **{"utc_s": UTC_S + later_s + time_s, **fields})


def doubt_after(check, seconds, plan=None, start_s=0, **fields):
    return [check.doubt(parked(start_s + time_s, **fields), ORIGIN, plan) for time_s in range(seconds)][-1]


def after_a_flight():
    """The check of the next boot."""
    first = FixCheck(storage := Storage())
    first.fly(parked(0), ORIGIN)
    assert doubt_after(first, 2) == ""
    return FixCheck(storage)


@pytest.mark.parametrize("plan", [None, FlightPlan(), plan_at(0j), plan_at(30_000)])
def test_a_new_site_is_no_doubt_with_no_mission_the_old_one_or_its_own(plan):
    assert doubt_after(after_a_flight(), 20, plan, place_m=30_000 + 0j, later_s=HOUR_S) == ""


def test_a_mission_that_is_uploaded_far_from_the_fix_is():
    check, far = after_a_flight(), {"place_m": 3000 + 0j, "later_s": HOUR_S}
    assert doubt_after(check, 5, FlightPlan(), **far) == ""
    assert doubt_after(check, 1, plan_at(0j), 5, **far) == "GPS is 2.9 km from the mission"
    assert doubt_after(check, 1, plan_at(3000), 6, **far) == ""


def test_a_fix_further_from_the_last_landing_than_it_can_have_been_carried_is_and_stays_so():
    assert doubt_after(after_a_flight(), 600, place_m=20_000j, later_s=60) == "GPS has jumped 20.0 km"


def test_report_37_a_jump_while_parked_is_a_doubt_until_the_fix_is_back():
    check = FixCheck(Storage())
    assert doubt_after(check, 15, plan_at(0j)) == ""
    assert doubt_after(check, 300, plan_at(0j), 15, place_m=5000 + 0j) == "GPS has jumped 5.0 km"
    assert doubt_after(check, 1, plan_at(0j), 315) == ""


def test_a_jump_to_where_the_mission_is_ends_the_doubt():
    check = FixCheck(Storage())
    assert "from the mission" in doubt_after(check, 15, plan_at(0j), place_m=60_000 + 0j)
    assert doubt_after(check, 1, plan_at(0j), 15) == ""


@pytest.mark.parametrize(
    ("fields", "doubt"),
    [
        ({"velocity_mps": 2j}, "GPS moves while we stand still"),
        ({"velocity_mps": 2j, "is_at_rest": False}, ""),
        ({"later_s": -HOUR_S}, "GPS time is in the past"),
        ({"utc_s": 50.0}, ""),
        ({"alarm": Alarm(Reason.JAMMING, 0, Crossing(0, 0j, 0j, 1), 9)}, "GPS distrusted: jamming"),
        ({"alarm": Alarm(Reason.GPS_LOST, 0, Crossing(0, 0j, 0j, 1), 9)}, ""),
    ],
)
def test_motion_time_and_signal_count_once_they_last(fields, doubt):
    assert (doubt_after(after_a_flight(), 3, **fields), doubt_after(after_a_flight(), 8, **fields)) == ("", doubt)


def test_a_damaged_file_of_the_last_landing_is_passed_over():
    assert doubt_after(FixCheck(Storage('{"place": 3')), 8) == ""


@pytest.mark.parametrize("place", [(47.4, 21.8), (20.0, 8.5), (-33.9, 151.2), (-47.0, -171.0), (-40.0, 8.5)])
def test_mismatch_56_coordinates_stay_right_however_far_the_origin_is(place):
    assert MapOrigin(*place, 488.0).distance_m(*ORIGIN.to_geodetic(ORIGIN.to_map(*place))) < 1.0


def test_the_origin_moves_to_a_parked_vehicle_whose_fix_has_jumped_and_never_in_flight():
    keeper, near, far = OriginKeeper(Storage()), ORIGIN.to_geodetic(600), ORIGIN.to_geodetic(1200)
    keeper.follow_px4(local_position(ORIGIN))
    for place in (near, far):
        keeper.follow_fix(*place, LandedState.PARKED)
    assert keeper.origin == ORIGIN, "it was carried"
    keeper.follow_fix(*ORIGIN.to_geodetic(5000j), LandedState.FLYING)
    assert keeper.origin == ORIGIN
    keeper.follow_fix(*far, LandedState.PARKED)
    assert keeper.origin == MapOrigin(*far, ORIGIN.height_m)


def local_position(origin):
    return SimpleNamespace(
        xy_global=True, ref_lat=origin.latitude_deg, ref_lon=origin.longitude_deg, ref_alt=origin.height_m
    )


def test_a_moved_origin_outlives_a_restart_of_ours_and_not_a_reboot_of_px4():
    storage, false, other = Storage(), MapOrigin(48.0, 9.0, 500.0), MapOrigin(48.1, 9.0, 500.0)
    keeper = OriginKeeper(storage)
    keeper.origin = ORIGIN
    keeper.follow_px4(local_position(false))
    for px4_origin, expected in ((false, ORIGIN), (other, other)):
        restarted = OriginKeeper(storage)
        restarted.follow_px4(local_position(px4_origin))
        assert restarted.origin == expected


def fly(attack, seed, waypoint=(130, 0), **spoofer):
    spoofers = [{"position": (0, 0), "range": 2000, "attack": attack, **spoofer}] if attack else []
    scenario = Scenario(
        **{"goal": (0, 0), "route": {"waypoints": [waypoint]}, "wind": (0, 4), "signal_strength": False},
        **{"spoofers": spoofers, "time_limit": 400, "parameters": {"takeoff_height_m": 20}},
    )
    return Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters())).fly()


@pytest.mark.slow
@pytest.mark.usefixtures("acados")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("lasts_s", "miss_m"), [(35, 30), (None, 150)])
def test_a_take_off_on_a_broadcast_is_warned_of_and_ends_where_it_began(seed, lasts_s, miss_m):
    flight = fly({"kind": "broadcast", "offset": (3000, 0)}, seed, stops_after=lasts_s)
    assert any(text.startswith("Do not take off") for time_s, text in flight.heard if time_s < 4)
    assert max(abs(sample.truth.position_m) for sample in flight.samples) < 150
    assert (abs(flight.world.vehicle.position_m) < miss_m, flight.autopilot.has_disarmed) == (True, True)
    assert all(sample.error_m < sample.estimate.bound_on_earth_m for sample in flight.samples if sample.estimate.alarm)
