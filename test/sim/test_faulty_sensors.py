"""Whole guarded missions with a sensor or a receiver that has gone wrong."""

import pytest

from gps_resilience.records import Sensor
from gps_resilience.sim.campaign import fly_seed, score_flight
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import Scenario, load_scenario

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("acados")]
JAM = [{"position": (0, 0), "range": 3000, "holds_to": 3000, "starts_at": 25, "attack": {"kind": "jam"}}]


def fly(seed, height_m=20, waypoints=((150, 0), (150, 60)), meanwhile=lambda _: None, **keys):
    scenario = Scenario(
        **{"goal": (0, 0), "route": {"waypoints": waypoints}, "wind": (3, 2), "signal_strength": False},
        **{"time_limit": 600, "parameters": {"takeoff_height_m": height_m}, **keys},
    )
    flight = Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters())).fly(meanwhile)
    return score_flight(flight, seed, scenario), [text for _, text in flight.heard]


@pytest.mark.parametrize("seed", [1, 2])
def test_report_40_flow_with_a_range_finder_beyond_its_reach_stays_dropped(seed):
    run, heard = fly(seed, flow=True, spoofers=JAM, mishaps=[{"kind": "short_range", "after": 5}])
    assert ("Flow sensor disagrees, and is not used" in heard, "Flow sensor works again" in heard) == (True, False)
    assert (run["disarmed_after_s"] is not None, run["bound_held"] > 0.95) == (True, True)


@pytest.mark.parametrize("seed", [1, 2])
def test_report_43_a_fix_that_comes_for_two_seconds_in_eight(seed):
    run, heard = fly(seed, faults=[{"kind": "outage", "at": 20 + 8 * number, "lasts": 6} for number in range(7)])
    assert (run["home_miss_m"] < 5, run["items_missed"], "GPS distrusted: spoofing" in heard) == (True, [], False)


def test_a_camera_that_is_mounted_backwards_is_named_and_costs_nothing():
    run, heard = fly(0, 40, camera=True, mishaps=[{"kind": "sensor_turned", "at": 0}])
    assert (run["false_alarms"], run["home_miss_m"] < 5) == (0, True)
    assert "Camera seems mounted 180 deg clockwise" in heard


def test_the_cameras_scale_follows_a_hill():
    run, _ = fly(0, 50, [(400, 0), (400, 150)], camera=True, spoofers=JAM, mishaps=[{"kind": "hill", "after": 10}])
    assert (run["max_error_m"] < 40, run["bound_held"] > 0.99) == (True, True)


def test_a_flight_ends_though_its_camera_sees_nothing_beyond_a_line():
    """It would go on whenever the camera sees, and turn back whenever it does not."""

    def bare_ground(flight):
        flight.world.camera._is_bare = lambda place_m: place_m.real > 100

    run, _ = fly(0, 40, [(400, 0)], bare_ground, camera=True, spoofers=JAM)
    assert (run["disarmed_after_s"] is not None, run["home_miss_m"] < 30) == (True, True)


@pytest.mark.parametrize(
    ("seed", "mishap"),
    [
        pytest.param(20117, "short_range", id="it makes the flow sensor's gain seem wrong"),
        pytest.param(20123, "crash", id="it catches the vehicle again while true fixes are validated"),
    ],
)
def test_a_still_broadcast_is_not_trusted_though(seed, mishap):
    scenario = load_scenario("campaign-mishap").drawn(seed)
    assert (scenario.spoofers[0].attack.kind, scenario.mishaps[-1].kind) == ("broadcast", mishap)
    flight = Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters())).fly()
    assert score_flight(flight, seed, scenario)["bound_held"] > 0.99


def test_a_far_broadcast_after_a_jam_is_not_taken_for_the_end_of_a_drag():
    """By chance it lies as far off, and in the same direction, as five minutes of its velocity would have led."""
    scenario = load_scenario("campaign-mishap").drawn(22362).model_copy(update={"time_limit": 100})
    flight = Flight(scenario, 22362, FlightLogic.build(scenario.flight_parameters())).fly()
    assert all(sample.estimate.alarm and sample.error_m < 10 for sample in flight.samples[-350:])


def test_the_drift_of_a_circling_spoof_is_not_taken_off_the_true_fixes_that_follow():
    scenario = load_scenario("campaign-mix").drawn(10038).model_copy(update={"time_limit": 70})
    last = Flight(scenario, 10038, FlightLogic.build(scenario.flight_parameters())).fly().samples[-1]
    assert (scenario.spoofers[0].attack.kind, last.estimate.alarm, last.error_m < 3) == ("circle", None, True)


def test_in_a_jam_a_px4_that_has_flow_keeps_the_flight_when_mavlink_is_lost():
    run, _ = fly(0, flow=True, spoofers=JAM, mishaps=[{"kind": "mavlink_lost", "after": 10}])
    assert (run["items_missed"], run["home_miss_m"] < 15, run["outcome"]) == ([], True, "guard: watching")


def test_the_map_carries_on_when_the_cameras_motion_has_been_dropped():
    def drop(flight):
        if round(flight.world.time_s, 1) == 45:
            health = flight._logic.estimator._monitor.sensors.health
            health.drop(health.records[Sensor.CAMERA], 44.0, 3.0, gps_in_use=False)

    run, _ = fly(0, 40, [(250, 0)], drop, camera=True, map=True, spoofers=JAM, time_limit=90)
    assert (run["max_error_m"] < 12, run["on_map_s"] > 55) == (True, True)


def test_a_measured_step_outlasts_the_error_of_dead_reckoning_in_an_escape():
    run = fly_seed(load_scenario("campaign-mishap"), 41088)[0]
    assert (run["longest_outside_bound_s"] < 5, run["home_miss_m"] < 30) == (True, True)


def test_a_drag_is_not_forgiven_because_dead_reckoning_has_become_as_uncertain():
    """Its step is not measured here, since the vehicle was speeding up the other way."""
    assert fly_seed(load_scenario("campaign-mishap"), 30080)[0]["longest_outside_bound_s"] < 5
