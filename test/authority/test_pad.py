"""A take-off from a surveyed pad, with the real estimator."""

import math
import time
from types import SimpleNamespace

import pytest

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.authority.home import HomeSetter
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.sensors import pad
from gps_resilience.px4.sensors.pad import Pad
from gps_resilience.px4.status import Failsafes
from gps_resilience.records import Alarm, Crossing, Estimate, LandedState, Reason, Sensor, SensorReport, SensorState
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import ORIGIN, Scenario

JAM = {"kind": "jam"}
RING = {"kind": "broadcast", "offset": (4000, 3000), "radius": 200, "rate": 0.05}
SURVEYED = Parameters(takeoff_position=[47.4, 8.5, 488.0])


def flight_under(attack, seed=0, **keys):
    spoofers = [{"position": (0, 0), "range": 3000, "attack": attack}] if attack else []
    keys = {"goal": (0, 0), "route": {"waypoints": [(120, 0)]}, "wind": (0, 3), "signal_strength": False, **keys}
    scenario = Scenario(**keys, pad=True, spoofers=spoofers, parameters={"takeoff_height_m": 20})
    return Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters()))


def stand(flight, seconds=12):
    for _ in range(10 * seconds):
        sample = flight.step()
    return sample, [text for _, text in flight.heard]


def test_it_counts_only_from_a_confirmation_on_the_ground_until_the_take_off():
    surveyed = Pad(SURVEYED, is_confirmed=False)
    assert (surveyed.follow(0, LandedState.PARKED), bool(surveyed.confirm(LandedState.FLYING))) == (None, True)
    assert (surveyed.follow(1, LandedState.PARKED), surveyed.confirm(LandedState.PARKED)) == (None, "")
    landed_states = LandedState.PARKED, LandedState.GROUNDED, LandedState.FLYING, LandedState.PARKED
    assert [bool(surveyed.follow(2 + n, each)) for n, each in enumerate(landed_states)] == [True, True, False, False]


def test_a_launch_that_confirms_it_does_nothing_for_a_node_that_starts_in_flight_or_later(monkeypatch):
    assert Pad(SURVEYED, is_confirmed=True).follow(0, LandedState.FLYING) is None
    for age_s, counts in ((5, True), (pad.STARTING_S + 1, False), (math.nan, False)):
        monkeypatch.setenv(pad.CONFIRMED_AT, str(time.monotonic() - age_s))
        assert pad.was_confirmed_at_launch() == counts


@pytest.mark.parametrize("attack", [None, JAM])
def test_until_it_is_confirmed_the_pilot_is_told_not_to_take_off(attack):
    flight = flight_under(attack)
    flight.pad = Pad(SURVEYED, is_confirmed=False)
    flight.companion.switch._awaits_pad = True
    assert "Do not take off: the pad is not confirmed" in stand(flight, 6)[1]
    assert not flight.companion.switch.supervisor.protection.is_feeding
    flight.pad.confirm(LandedState.PARKED)
    stand(flight, 3)
    flight.heard.clear()
    flight.autopilot.start_mission = lambda: None
    sample, heard = stand(flight)
    assert (sample.estimate.on_pad, [text for text in heard if "not take off" in text]) == (True, [])


def test_true_fixes_on_the_pad_raise_no_alarm():
    flight = flight_under(None, time_limit=30).fly()
    assert not [sample for sample in flight.samples if sample.estimate.alarm]
    assert flight.autopilot.parameters["EKF2_GPS_CTRL"] == 7


@pytest.mark.parametrize(("attack", "told"), [(RING, "km from the pad"), ({"offset": (0, 40)}, " m from the pad")])
def test_fixes_that_disagree_are_false_from_the_start_and_px4_is_put_on_the_pad(attack, told):
    flight = flight_under(attack)
    sample, heard = stand(flight, 14)
    assert (sample.estimate.alarm.reason, abs(sample.estimate.position_m) < 0.5) == (Reason.SPOOFING, True)
    assert (flight.world.fuses_gps, abs(flight.autopilot.estimate.error_m) < 1) == (False, True)
    assert [text for text in heard if told in text]


def test_a_cut_on_the_pad_is_undone_when_the_nodes_die():
    flight = flight_under(RING)
    stand(flight, 8)
    assert not flight.world.fuses_gps
    flight.companion._dead_until_s = math.inf
    stand(flight, 4)
    assert flight.world.fuses_gps


@pytest.mark.slow
@pytest.mark.parametrize(("attack", "sensor"), [(JAM, "flow"), (RING, "camera")])
def test_px4_flies_its_mission_with_no_true_fix_and_has_its_gps_afterwards(attack, sensor):
    flight = flight_under(attack, **{sensor: True}).fly()
    stand(flight, 6)
    track_m = [sample.truth.position_m for sample in flight.samples]
    assert (min(abs(at - 120) for at in track_m) < 20, abs(track_m[-1]) < 10) == (True, True)
    assert all(sample.error_m < sample.estimate.error_bound_m for sample in flight.samples)
    assert (flight.autopilot.armed, flight.world.fuses_gps) == (False, True)


@pytest.mark.parametrize(("take_off_m", "home_m"), [(None, 30j), (5 + 0j, 5 + 0j)])
def test_a_px4_that_the_map_has_placed_is_given_a_home_on_the_ground_and_only_if_it_has_none(take_off_m, home_m):
    on_map = (SensorReport(Sensor.MAP, SensorState.GOOD),)
    estimate = Estimate(0, 30j, 0j, 0j, 5, 9, Alarm(Reason.GPS_LOST, 0, Crossing(0, 0j, 0j, 1), 9), sensors=on_map)
    for is_missing in (False, True):
        commands, flags = CommandQueue(), Failsafes(home_missing=is_missing)
        vehicle = VehicleState(Phase.AIRBORNE, None, flags, SimpleNamespace(ref_alt=400.0))
        HomeSetter(commands).update(0, vehicle, estimate, ORIGIN, take_off_m, -1.5)
        sent = [(each["param5"], each["param6"], each["param7"]) for each in commands.due(0, None)]
        assert sent == [(*ORIGIN.to_geodetic(home_m), 401.5)] * is_missing
