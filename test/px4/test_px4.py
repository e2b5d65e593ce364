import cmath
import math
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink import mavutil
from scipy.spatial.transform import Rotation

from gps_resilience.errors import UserError
from gps_resilience.nodes.flight.freshness import Freshness
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import SmoothHeight
from gps_resilience.px4.authority.commands import ARM, SET_MODE, CommandQueue
from gps_resilience.px4.authority.helm import Helm
from gps_resilience.px4.authority.setpoints import HEARTBEAT, in_autopilots_frame
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.px4.link.fusion import CommandSwitch, FusionGuard, ParameterSwitch
from gps_resilience.px4.link.mavlink import Link, ParameterLink
from gps_resilience.px4.sensors.clock import SensorClock
from gps_resilience.px4.sensors.gps import signal_of, to_fix
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.px4.status import LAND, MISSION, MODE_ARGUMENTS, OFFBOARD, Failsafes, Status
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.px4.wire_layout import message_definitions
from gps_resilience.records import Command, GpsFix, Mode
from gps_resilience.sim.firmware import sitl
from gps_resilience.spatial import NO_TURN, from_rotation_vector, rotate
from gps_resilience.tools.doctor import check_px4_parameters, judge_topic

SUFFIXES = {"1.14": ("", "", ""), "1.15": ("", "", ""), "1.16": ("_v1", "", ""), "1.17": ("_v1", "_v1", "")}
SUFFIXES["1.18"] = ("_v4", "_v1", "_v1")
IDLE = Status(state=4, choice=4, armed=False, flown=False, ready_to_arm=True, multicopter=True, system_id=1)
FLYING = replace(IDLE, state=OFFBOARD, choice=OFFBOARD, armed=True, flown=True)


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

    helm = Helm(Parameters())
    helm.commands.send(ARM, 1)
    helm.setpoints.altitude.update(types.VehicleLocalPosition)
    assert not Status.of(types.VehicleStatus).armed
    if px4.can_control:
        assert Failsafes.of(types.FailsafeFlags) == Failsafes()
    assert set(helm.commands.due(0.0, 1)[0]) <= set(vars(types.VehicleCommand))
    assert set(helm.setpoints.fields(0.0, Command(Mode.MISSION, "", 0j, 0j), NO_TURN)) <= set(
        vars(types.TrajectorySetpoint)
    )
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


def drive(helm, status, start_s, end_s, fault=""):
    """Returns the commands sent."""
    helm.setpoints.altitude.down_m, sent = -5.0, []
    for time_s in np.arange(start_s, end_s, 0.1):
        if status:
            helm.set_status(time_s, status)
        helm.update(time_s, helm.fault(time_s, fault), True)
        sent += [fields["command"] for fields in helm.commands.due(time_s, 1)]
    return sent


def test_nothing_is_asked_of_px4_unless_the_user_said_so():
    assert drive(Helm(Parameters(control=True)), IDLE, 0, 5) == []
    asking = Helm(Parameters(control=True, request_offboard=True, arm=True))
    assert drive(asking, None, 0, 5) == []
    assert drive(asking, IDLE, 5, 20) == [SET_MODE] * 5
    assert "did not accept" in asking.standing[1]


def test_offboard_is_never_taken_back():
    helm = Helm(Parameters(control=True, request_offboard=True, arm=True))
    drive(helm, IDLE, 0, 2)
    drive(helm, FLYING, 2, 3)
    assert helm.engaged
    drive(helm, FLYING, 3, 3.05, "the estimate is stale")
    assert drive(helm, replace(FLYING, state=2), 4, 9) == []
    assert not helm.heartbeat, "PX4 would leave its failsafe by itself"
    assert drive(helm, replace(FLYING, state=2, choice=2), 9, 19) == []
    assert (helm.heartbeat, helm.engaged) == (True, False)
    drive(helm, FLYING, 19, 20)
    assert helm.engaged


def test_a_restart_in_flight_does_not_resume():
    helm = Helm(Parameters(control=True, request_offboard=True, arm=True))
    assert drive(helm, FLYING, 0, 5) == []
    assert (helm.heartbeat, helm.engaged) == (False, False)


@pytest.mark.parametrize("mode", Mode)
def test_each_axis_has_exactly_one_finite_term(mode):
    helm = Helm(Parameters(control=True))
    drive(helm, IDLE, 0, 1)
    drive(helm, FLYING, 1, 2)
    fields = helm.setpoints.fields(2.0, Command(mode, "", 0j, 1 + 2j), NO_TURN)
    assert (
        np.isfinite([fields[name] for name in ("position", "velocity", "acceleration")]).sum(axis=0).tolist() == [1] * 3
    )
    assert fields["acceleration"][:2] == [2, 1]
    assert math.isnan(fields["yaw"])


def test_request_offboard_leaves_a_running_mission_alone():
    helm = Helm(Parameters(control=True, request_offboard=True))
    assert drive(helm, replace(FLYING, state=MISSION, choice=MISSION), 0, 5) == []


def test_a_descent_that_has_met_the_ground_is_handed_to_px4_and_never_leans():
    helm, descent = Helm(Parameters(control=True)), Command(Mode.DESCEND, "", 0j, 1 + 2j)
    drive(helm, IDLE, 0, 1)
    drive(helm, FLYING, 1, 2)
    fields = [helm.setpoints.fields(time_s, descent, NO_TURN) for time_s in np.arange(2, 7, 0.1)][-1]
    (sent,) = helm.commands.due(7.0, 1)
    assert (sent["param1"], sent["param2"], sent["param3"]) == MODE_ARGUMENTS[LAND]
    assert (fields["acceleration"][:2], fields["velocity"][2] > 0) == ([0, 0], True)


@pytest.mark.parametrize(("trusted", "lapses_s", "handed_s"), [(True, 99, 5.6), (False, 9, 9.0), (False, 99, 12.7)])
def test_without_gps_a_landed_vehicle_is_kept_level_until_ekf2_has_no_position_to_chase(trusted, lapses_s, handed_s):
    helm, descent = Helm(Parameters(control=True)), Command(Mode.DESCEND, "", 0j, 1 + 2j)
    drive(helm, IDLE, 0, 1)
    drive(helm, FLYING, 1, 2)
    for time_s in np.arange(2, 20, 0.1):
        helm.update(time_s, "", trusted)
        fields = helm.setpoints.fields(time_s, descent, NO_TURN, not trusted and time_s < lapses_s)
        if helm.commands.due(time_s, 1):
            break
    assert (time_s, fields["acceleration"][:2]) == (pytest.approx(handed_s, abs=0.2), [0, 0])


def test_setpoints_come_out_right_in_a_bent_frame():
    turned, tilted = from_rotation_vector(0, 0, math.pi / 2), from_rotation_vector(0, 0.1, 0)
    assert in_autopilots_frame(2 + 0j, turned) == pytest.approx(2j)
    assert in_autopilots_frame(0j, tilted) == pytest.approx(9.80665 * math.sin(0.1))


def test_an_answer_to_the_ground_station_does_not_end_our_retries():
    commands = CommandQueue()
    commands.send(ARM, 1)
    commands.acknowledge(ARM, 0, component=190)
    assert commands.is_pending(ARM)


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


class ParameterServer:
    """An autopilot's parameter protocol, on a loopback port. Like PX4, it ignores what is sent to system 0."""

    def __init__(self, system_id=1, **values):
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            self.url = f"udpout:127.0.0.1:{free.getsockname()[1]}"
        self.values, self.system_id = values, system_id
        self.link = mavutil.mavlink_connection(
            self.url.replace("out", "in"), source_system=system_id, source_component=1
        )

    def serve(self):
        time.sleep(0.01)
        self.link.mav.heartbeat_send(2, 12, 0, 0, 3)
        while message := self.link.recv_msg():
            if not message.get_type().startswith("PARAM_") or message.target_system != self.system_id:
                continue
            if message.get_type() == "PARAM_SET":
                (self.values[message.param_id],) = struct.unpack("<i", struct.pack("<f", message.param_value))
            if (value := self.values.get(message.param_id)) is not None:
                self.link.mav.param_value_send(
                    message.param_id.encode(), *struct.unpack("<f", struct.pack("<i", value)), 6, 1, 0
                )


def test_gps_fusion_is_restored_after_a_crash(tmp_path):
    server = ParameterServer(EKF2_GPS_CTRL=5)
    for cut, expected in ((True, 0), (False, 5)):
        guard = FusionGuard(ParameterSwitch(ParameterLink(Link(server.url))), tmp_path / "journal")
        for step in range(10):
            guard.update(step / 10, 1, cut)
            server.serve()
        assert (server.values["EKF2_GPS_CTRL"], (tmp_path / "journal").exists()) == (expected, cut)


@pytest.mark.parametrize("ending", ["dies", "stalls", "restores"])
def test_a_process_of_its_own_gives_gps_back_unless_we_have(tmp_path, ending):
    server = ParameterServer(EKF2_GPS_CTRL=5)
    guard = FusionGuard(ParameterSwitch(ParameterLink(link := Link(server.url))), tmp_path / "journal", link)
    for step in range(20):
        guard.update(step / 10, 1, cut=ending != "restores" or step < 10)
        server.serve()
    server.values["EKF2_GPS_CTRL"] = 0
    if ending == "stalls":
        time.sleep(3)
    else:
        guard.close()
    server.serve()
    assert server.values["EKF2_GPS_CTRL"] == (0 if ending == "restores" else 5)


def test_gps_fusion_is_restored_only_to_the_vehicle_that_the_status_names(tmp_path):
    server = ParameterServer(system_id=7, EKF2_GPS_CTRL=0)
    (tmp_path / "journal").write_text("5\n")
    guard = FusionGuard(ParameterSwitch(ParameterLink(Link(server.url))), tmp_path / "journal")
    for start_s, (system_id, expected) in enumerate(((0, 0), (3, 0), (7, 5))):
        for step in range(10):
            guard.update(start_s + step / 10, system_id, False)
            server.serve()
        assert (server.values["EKF2_GPS_CTRL"], guard.owes_restore) == (expected, not expected)


def test_the_fusion_command_is_owed_until_acknowledged(tmp_path):
    guard = FusionGuard(CommandSwitch(commands := CommandQueue()), tmp_path / "journal")
    for cut in (True, False):
        guard.update(0.0, 1, cut)
        (sent,) = commands.due(0.0, 1)
        assert (sent["command"], sent["param3"]) == (43006, not cut)
        guard.update(0.1, 1, cut)
        assert guard.owes_restore
        commands.acknowledge(43006, 0)
        guard.update(0.2, 1, cut)
    assert not guard.owes_restore


def test_doctor_judges_parameters_and_silent_topics():
    server = ParameterServer(
        system_id=7, COM_OBL_RC_ACT=3, EKF2_GPS_CTRL=0, EKF2_HGT_REF=0, COM_RCL_EXCEPT=0, GF_ACTION=1
    )
    with ThreadPoolExecutor() as pool:
        findings = pool.submit(list, check_px4_parameters(ParameterLink(Link(server.url))))
        while not findings.done():
            server.serve()
    levels = {finding.subject: finding.level for finding in findings.result()}
    assert levels == {
        "COM_OBL_RC_ACT": "ok",
        "EKF2_GPS_CTRL": "FAIL",
        "EKF2_HGT_REF": "ok",
        "COM_RCL_EXCEPT": "warn",
        "GF_ACTION": "ok",
        "optical flow": "warn",
    }
    name = "/fmu/out/vehicle_status"
    assert "not of the firmware's release" in judge_topic(name, "vehicle_status", 0, 1, {name}).text
    assert f"there is {name}_v4" in judge_topic(name, "vehicle_status", 0, 1, {f"{name}_v4"}).text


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
            integrator.doubt_continuity(count / 100)
        steps += integrator.add_sample(count / 100, (0, 0, 0), (0, 0, -9.8))
    assert [step.complete for step in steps] == [True, True, False, True, True]


def test_the_height_that_is_passed_on_does_not_jump_when_ekf2_resets():
    height, reports = SmoothHeight(), ((-10.0, 255, 0.0), (-16.1, 0, -6.0), (-16.3, 0, -6.0), (-3.0, 2, 1.0))
    heights_m = [height.follow(SimpleNamespace(z=z, z_reset_counter=n, delta_z=step)) for z, n, step in reports]
    assert heights_m == pytest.approx([10.0, 10.1, 10.3, 10.3])
