import cmath
import math
import time
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavutil
from scipy.spatial.transform import Rotation

from gps_resilience.errors import UserError
from gps_resilience.geometry.rotations import NO_TURN, from_rotation_vector, rotate
from gps_resilience.nodes.flight.freshness import Freshness
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import Altitude, SmoothHeight
from gps_resilience.px4.authority.commands import ARM, CommandQueue
from gps_resilience.px4.authority.setpoints import HEARTBEAT, Setpoints, in_autopilots_frame
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.monitor_link import RAW_FIELDS
from gps_resilience.px4.sensors.clock import SensorClock
from gps_resilience.px4.sensors.gps import signal_of, to_fix
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.px4.status import Failsafes, Status
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.px4.wire_layout import message_definitions
from gps_resilience.records import Command, GpsFix, Mode
from gps_resilience.sim.firmware import sitl
from gps_resilience.tools.vehicle.doctor import assess_topic

SUFFIXES = {"1.14": ("", "", ""), "1.15": ("", "", ""), "1.16": ("_v1", "", ""), "1.17": ("_v1", "_v1", "")}
SUFFIXES["1.18"] = ("_v4", "_v1", "_v1")


def message_types(layout):
    """Bare holders of one release's fields and constants."""
    return SimpleNamespace(
        **{
            name: SimpleNamespace(
                **{field.split()[1]: 0 for field in message["fields"]},
                **{key: float(value.split()[1]).__trunc__() for key, value in message["constants"].items()},
            )
            for name, message in layout["messages"].items()
        }
    )


@pytest.mark.parametrize("release", SUFFIXES)
def test_every_release(layouts, release):
    px4 = Px4Topics(types := message_types(layouts[release]))
    for topic, suffix in zip(("vehicle_status", "vehicle_local_position", "vehicle_command_ack"), SUFFIXES[release]):
        assert px4.name(topic) == f"fmu/out/{topic}{suffix}"
    assert px4.name("trajectory_setpoint") == "fmu/in/trajectory_setpoint"
    assert (px4.can_control, px4.has_fusion_command) == (release >= "1.16", release == "1.18")

    place = {"lat": 470001000, "lon": 80000000, "latitude_deg": 47.0001, "longitude_deg": 8.0, "fix_type": 3}
    report = {name: place.get(name, 0) for name in vars(types.SensorGps)}
    assert to_fix(0.0, report.get, MapOrigin(47, 8)).position_m == pytest.approx(11.117j, abs=1e-3)

    commands, altitude = CommandQueue(), Altitude()
    commands.send(ARM, 1)
    altitude.update(types.VehicleLocalPosition)
    assert not Status.of(types.VehicleStatus).armed
    if px4.can_control:
        assert Failsafes.of(types.FailsafeFlags) == Failsafes()
        for topic, names in RAW_FIELDS.items():
            assert set(names.values()) <= set(vars(px4.type(topic)))
        assert {"dead_reckoning", "eph"} <= set(vars(types.VehicleLocalPosition))
    assert set(commands.due(0.0, None)[0]) <= set(vars(types.VehicleCommand))
    fields = Setpoints(Parameters()).fields(Command(Mode.MISSION, "", 0j, 0j), altitude, NO_TURN, False)
    assert set(fields) <= set(vars(types.TrajectorySetpoint))
    assert set(HEARTBEAT) <= set(vars(types.OffboardControlMode))


def test_our_wire_layout_is_that_of_1_16(layouts):
    ours, known = message_definitions(), layouts["1.16"]["messages"]
    assert ours.keys() - known.keys() <= {"PositionSetpoint", "PositionSetpointTriplet"}
    for name in ours.keys() & known.keys():
        text, theirs = ours[name], known[name]
        version = theirs["constants"].get("MESSAGE_VERSION")
        assert text.splitlines() == [f"uint32 MESSAGE_VERSION={version[7:]}" for _ in [0] if version] + theirs["fields"]


@given(st.floats(-89.99, 89.99), st.floats(-180, 180), st.complex_numbers(max_magnitude=20_000))
def test_geodesy_round_trips_anywhere(latitude_deg, longitude_deg, position_m):
    origin = MapOrigin(latitude_deg, longitude_deg, 500.0)
    assert abs(origin.to_map(*origin.to_geodetic(position_m)) - position_m) < 0.01


@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(-0.1, 0.1), st.floats(-0.1, 0.1))
def test_geodesy_agrees_with_pymap3d(latitude_deg, longitude_deg, north_deg, east_deg):
    origin, place = (latitude_deg, longitude_deg, 500.0), (latitude_deg + north_deg, longitude_deg + east_deg)
    east_m, north_m, _ = pymap3d.geodetic2enu(*place, 500.0, *origin)
    assert MapOrigin(*origin).to_map(*place) == pytest.approx(complex(east_m, north_m), abs=1e-3)


@pytest.mark.parametrize("away_km", [60, 1000, 3000])
def test_the_position_given_to_px4_is_right_however_far_the_origin_is(away_km):
    origin, here = MapOrigin(47.4 - away_km / 111.2, 3.0, 400.0), MapOrigin(47.4, 8.5)
    assert abs(here.to_map(*origin.to_geodetic(origin.to_map(47.4, 8.5)))) < 0.05


@pytest.mark.parametrize("mode", Mode)
def test_each_axis_has_exactly_one_finite_term(mode):
    altitude = Altitude()
    altitude.down_m = -5.0
    altitude.hold(0.0)
    fields = Setpoints(Parameters()).fields(Command(mode, "", 0j, 1 + 2j), altitude, NO_TURN, False)
    terms = np.isfinite([fields[name] for name in ("position", "velocity", "acceleration")]).sum(axis=0)
    assert (terms.tolist(), fields["acceleration"][:2], math.isnan(fields["yaw"])) == ([1] * 3, [2, 1], True)


@pytest.mark.parametrize("origin", [MapOrigin(89.95, 0.0), MapOrigin(-70.0, 179.999)])
def test_local_north_is_turned_into_map(origin):
    latitude_deg, longitude_deg = origin.to_geodetic(3000 + 0j)
    north_m = origin.to_map(latitude_deg + 1e-5, longitude_deg) - origin.to_map(latitude_deg, longitude_deg)
    assert 1j * origin.convergence(longitude_deg) == pytest.approx(north_m / abs(north_m), abs=1e-4)


@given(st.integers(0, 1000))
def test_rotation_agrees_with_scipy(seed):
    x, y, z, w = (rotation := Rotation.random(None, seed)).as_quat()
    assert rotate((w, x, y, z), 1, 2, 3) == pytest.approx(rotation.apply([1, 2, 3]))


@pytest.mark.parametrize("step_s", [2.0, -2.0, 0.156, 1.7e9])
def test_stamp_steps_vanish_at_slow_speed(step_s):
    clock = SensorClock()
    times_s = [clock.advance(k / 100 + step_s * (k >= 50), 500 + k / 70) for k in range(100)]
    assert np.diff(times_s) == pytest.approx(0.01, abs=1e-5)
    assert clock.advance(0.99 + step_s, 502) is None
    assert clock.advance(1.29 + step_s, 501.72) == pytest.approx(times_s[-1] + 0.3, abs=1e-5)


def test_reading_once_in_each_step_is_no_stall_that_would_hide_a_step_of_the_stamps():
    clock = SensorClock()
    times_s = [clock.advance(k / 100 + 2.0 * (k >= 505), 500 + (k // 11) * 0.11) for k in range(600)]
    assert np.diff(times_s) == pytest.approx(0.01, abs=1e-5)


def test_a_fix_that_waited_out_a_restart_of_the_agent_is_dropped():
    clock = SensorClock()
    assert clock.convert(20.0) is None
    now_s = clock.advance(31.0, 500.0)
    assert (clock.convert(20.0), clock.convert(30.9)) == (None, pytest.approx(now_s - 0.1))


def test_late_and_reordered_samples_are_dropped():
    freshness = Freshness()
    samples = [(5.0, 100.0), (5.2, 100.2), (5.1, 100.3), (5.3, 102.0), (7.1, 102.1)]
    assert [freshness.accepts(*sample) for sample in samples] == [True, True, False, False, True]


def test_agc_falls_as_power_rises_and_zero_is_no_reading():
    power = lambda counts: getattr(signal_of(0.0, {"automatic_gain_control": counts}.get, 100.0), "power", None)  # noqa: E731
    assert power(2000) / power(3000) == pytest.approx(10)
    assert power(0) is None


def test_setpoints_come_out_right_in_a_bent_frame():
    turned, tilted = from_rotation_vector(0, 0, math.pi / 2), from_rotation_vector(0, 0.1, 0)
    assert in_autopilots_frame(2 + 0j, turned) == pytest.approx(2j)
    assert in_autopilots_frame(0j, tilted) == pytest.approx(9.80665 * math.sin(0.1))


def test_an_answer_to_the_ground_station_does_not_end_our_retries():
    commands = CommandQueue()
    commands.send(ARM, 1)
    commands.acknowledge(ARM, 0, component=190)
    assert [fields["command"] for fields in commands.due(0.0, None)] == [ARM]


def test_an_extrapolated_fix_is_none_and_minus_one_is_no_reading():
    report = {"latitude_deg": 47.0, "longitude_deg": 8.0, "fix_type": 8, "noise_per_ms": -1}
    fix = to_fix(0.0, report.get, MapOrigin(47, 8))
    assert (fix.position_m, fix.noise_level, signal_of(0.0, report.get, 100.0)) == (None, 0, None)


def test_a_gap_behind_a_backlog_is_not_taken_for_a_step_of_the_stamps():
    clock = SensorClock()
    samples = [(step / 100, step / 100) for step in range(100)]
    samples += [(1 + step / 100, 6 + step / 1e4) for step in range(30)]  # we were stalled, and these were queued
    times_s = [clock.advance(*sample) for sample in (*samples, (6.0, 6.01))]
    assert times_s[-1] == pytest.approx(6.0)


def test_doctor_names_a_silent_topic():
    name = "/fmu/out/vehicle_status"
    assert "not of the firmware's release" in assess_topic(name, "vehicle_status", 0, 1, {name}).text
    assert f"there is {name}_v4" in assess_topic(name, "vehicle_status", 0, 1, {f"{name}_v4"}).text


def test_the_simulated_spoofer_refuses_anything_but_sitl():
    receiver = sitl.SimulatedReceiver(9)
    vehicle = mavutil.mavlink_connection(f"udpout:127.0.0.1:{sitl.RECEIVER_PORT + 9}", source_system=10)
    vehicle.mav.gps_raw_int_send(0, 3, 0, 0, 0, 0, 0, 0, 0, 10)
    time.sleep(0.05)
    assert not receiver.is_ready()
    with pytest.raises(UserError, match="only against PX4 SITL"):
        receiver.send(GpsFix(0.0, 0j), MapOrigin(0, 0))


def test_gazebos_messages():
    line = '{"header":{"stamp":{"sec":"12","nsec":500000000}},"latitudeDeg":47.1,"longitudeDeg":8.5,"velocityNorth":2}'
    assert sitl.parse_navsat(line) == sitl.TrueState(12.5, 47.1, 8.5, 0.0, 2j, 0.0)
    model = ElementTree.fromstring(sitl.zone_request("default", "zone", cmath.rect(5, 0), 20)[-1][6:-1])
    assert (model.findtext(".//radius"), model.findtext(".//pose")[:9], model.find(".//collision")) == (
        "20.00",
        "5.00 0.00",
        None,
    )


def test_a_speed_variance_is_read_as_one_when_told():
    report = {"latitude_deg": 47.0, "longitude_deg": 8.0, "fix_type": 3, "s_variance_m_s": 0.04}
    accuracies = [to_fix(0.0, report.get, MapOrigin(47, 8), told).velocity_accuracy_mps for told in (False, True)]
    assert accuracies == pytest.approx([0.04, 0.2])


def test_the_turn_is_not_relied_on_across_a_step_of_the_stamps():
    integrator, steps = ImuIntegrator(), []
    for count in range(51):
        integrator.add_attitude(count / 100, (1, 0, 0, 0))
        if count == 22:
            integrator.mark_gap(count / 100)
        steps += integrator.add_sample(count / 100, (0, 0, 0), (0, 0, -9.8))
    assert [step.complete for step in steps] == [True, True, False, True, True]


def test_the_height_that_is_passed_on_does_not_jump_when_ekf2_resets():
    height, reports = SmoothHeight(), ((-10.0, 255, 0.0), (-16.1, 0, -6.0), (-16.3, 0, -6.0), (-3.0, 2, 1.0))
    heights_m = [height.follow(SimpleNamespace(z=z, z_reset_counter=n, delta_z=step)) for z, n, step in reports]
    assert heights_m == pytest.approx([10.0, 10.1, 10.3, 10.3])
