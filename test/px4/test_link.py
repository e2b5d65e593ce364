"""The plan that is read over MAVLink, and what the pilot hears."""

import contextlib
import os
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

from gps_resilience.control.modes import ModeLogic
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import Altitude
from gps_resilience.px4.authority.commands import CommandQueue
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.authority.preflight import SpeedCheck
from gps_resilience.px4.authority.takeover import Takeover
from gps_resilience.px4.flight_plan import FlightPlan, Item
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.plan_reader import PlanReader
from gps_resilience.px4.link.status_text import StatusText
from gps_resilience.px4.status import MISSION
from gps_resilience.records import (
    Alarm,
    Crossing,
    Estimate,
    Interference,
    Mode,
    Reason,
    Sensor,
    SensorReport,
    SensorState,
    Zone,
)
from gps_resilience.sim.embedded.mavlink_port import Loopback, MavlinkPort, free_port
from gps_resilience.sim.scenario import ORIGIN, load_scenario

GOOD = Estimate(9.0, 0j, 5 + 0j, 0j, 1.0, 6.0)
SPOOFED = replace(GOOD, alarm=Alarm(Reason.SPOOFING, 9.0, Crossing(9.0, 0j, 5 + 0j, 0.1), 15.0))


class Port(MavlinkPort):
    """On loopback."""

    def __init__(self, autopilot, port):
        self._loopback = Loopback(port)
        super().__init__(SimpleNamespace(**vars(autopilot), home_m=0j, battery_share=1.0), self._loopback.send)
        self.autopilot = self._autopilot

    def serve(self):
        return super().serve(self._loopback.receive())


def test_the_mission_fence_and_home_are_read_and_a_new_upload_is_noticed():
    plan, port = load_scenario("survey").flight_plan(), free_port()
    autopilot = SimpleNamespace(plan=plan, mission=SimpleNamespace(item=2))
    reader, px4 = PlanReader(Link(f"udpin:127.0.0.1:{port}", 1)), Port(autopilot, port)
    for start, mission in ((0, plan.mission), (100, plan.mission[:4])):
        px4.autopilot.plan = replace(plan, mission=mission)
        for step in range(start, start + 100):
            px4.announce()
            px4.serve()
            reader.update(step / 10)
        assert (reader.is_current, reader.current) == (True, 2)
        assert [item.command for item in reader.plan.mission] == [item.command for item in mission]
    assert reader.plan.fence(plan.home).areas[0].corners_m == pytest.approx(
        plan.fence(plan.home).areas[0].corners_m, abs=0.02
    )
    assert reader.plan.home.latitude_deg == pytest.approx(plan.home.latitude_deg)


def test_500_items_and_a_fence_are_known_in_15_s_when_each_reply_takes_20_ms():
    plan, port = load_scenario("survey").flight_plan(), free_port()
    autopilot = SimpleNamespace(plan=replace(plan, mission=plan.mission[1:2] * 500), mission=SimpleNamespace(item=0))
    reader, px4 = PlanReader(link := Link(f"udpin:127.0.0.1:{port}", 1)), Port(autopilot, port)
    for step in range(750):
        px4.serve()
        if step % 5 == 0:
            px4.announce()
            reader.update(step / 50)
        elif reader.is_reading:
            link.poll()
    assert (reader.is_current, len(reader.plan.mission), bool(reader.plan.fence_items)) == (True, 500, True)


def test_px4s_greatest_distance_from_home_is_a_fence():
    itinerary = Itinerary(ORIGIN)
    itinerary.settings = {"GF_MAX_HOR_DIST": 100.0}
    itinerary.set_plan(FlightPlan(home=ORIGIN), None)
    assert [itinerary.fence.areas[0].allows(place_m) for place_m in (95j, 105j)] == [True, False]


def test_a_speed_item_holds_only_from_its_place_on():
    plan, itinerary = load_scenario("camera-survey").flight_plan(), Itinerary(ORIGIN)
    itinerary.settings, slow = {"MPC_XY_CRUISE": 12.0}, Item(178, 2, (1, 2, -1, 0), 0, 0, 0)
    itinerary.set_plan(replace(plan, mission=(*plan.mission[:3], slow, *plan.mission[3:])), 0)
    assert (itinerary.top_speed_mps, itinerary.all_stops[2].speed_mps) == (12, 2)


def test_a_mission_that_is_sent_during_a_takeover_is_the_one_that_is_flown():
    itinerary, modes, first = Itinerary(ORIGIN), ModeLogic(Parameters()), load_scenario("survey").flight_plan()
    itinerary.set_plan(first, 4)
    takeover = Takeover(itinerary, modes, Altitude(), CommandQueue(), MISSION, 0j)
    itinerary.set_plan(first, None)
    assert takeover.resumption.item == -1
    itinerary.set_plan(load_scenario("camera-survey").flight_plan(), 1)
    takeover.follow(GOOD)
    assert (takeover.resumption.item, modes.goal_m) == (1, pytest.approx(15, abs=0.1))


def test_a_mission_that_is_too_fast_is_warned_of_once():
    check, plan = SpeedCheck(Parameters(guard=True)), load_scenario("survey").flight_plan()
    itinerary, parked, status_texts = Itinerary(plan.home), replace(GOOD, escape_time_s=4.5), []
    itinerary.settings = {"MPC_XY_CRUISE": 5.0}
    # The fence and the home are read after the mission.
    for step, known in enumerate([replace(plan, fence_items=(), home=None)] * 9 + [replace(plan, home=None), plan]):
        itinerary.set_plan(known, 0)
        status_texts.append(check.warning(step, itinerary, parked if step else replace(parked, escape_time_s=1.4)))
    assert list(filter(None, status_texts)) == ["Too fast to escape in time: 5 m/s, over 4"]


@pytest.fixture
def serial():
    """Our link, and the other end of its line."""
    far, near = os.openpty()
    os.set_blocking(far, False)
    with contextlib.closing(Link(f"{os.ttyname(near)},57600", 1)) as link:
        yield link, far
    os.close(far)
    os.close(near)


def test_a_serial_line_is_read_through_noise_and_in_pieces(serial):
    (link, far), heard, px4 = serial, [], common.MAVLink(None, 1, 1)
    link.listen("MISSION_CURRENT", lambda message: heard.append(message.seq))
    for byte in b"\x07\x00noise" + px4.mission_current_encode(7).pack(px4):
        os.write(far, bytes([byte]))
        time.sleep(0.002)
        link.poll()
    time.sleep(0.05)
    link.poll()
    assert heard == [7]


def test_the_gravest_warning_is_neither_lost_nor_long_delayed(serial):
    (link, far), station = serial, common.MAVLink(None)
    status_text = StatusText(link)
    for number in range(12):
        status_text.say(4, f"Skipping item {number}")
    status_text.say(2, "GPS guard has let go. Take over")
    for step in range(41):
        status_text.update(step / 10, None, Mode.RELEASED, ())
    time.sleep(0.05)
    heard = [m.text for m in station.parse_buffer(os.read(far, 4096)) if m.get_type() == "STATUSTEXT"]
    assert heard[-1] == "GPS guard has let go. Take over"


def test_a_line_that_nobody_reads_does_not_block(serial):
    started_s = time.monotonic()
    for _ in range(1500):
        serial[0].mav.statustext_send(4, b"x" * 50)
    assert time.monotonic() - started_s < 20


def test_warnings_are_spoken_limited_and_repeated(serial):
    (link, far), station, heard = serial, common.MAVLink(None), []
    status_text = StatusText(link)
    for step in range(300):
        status_text.update(step / 10, SPOOFED if step < 250 else GOOD, Mode.ESCAPE if step < 250 else Mode.GUARD, ())
        time.sleep(0.001)
        with contextlib.suppress(BlockingIOError):
            heard += [m for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    distrusted = "GPS distrusted: spoofing"
    assert [m.text for m in heard] == [distrusted, "Escaping from bad GPS", distrusted, "GPS trusted again"]
    assert all(m.severity <= 5 and (m.get_srcSystem(), m.get_srcComponent()) == (1, 191) for m in heard)


def test_the_pilot_hears_which_sensor_navigates_and_when_it_fails(serial):
    (link, far), station, heard = serial, common.MAVLink(None), []
    status_text = StatusText(link)
    for step in range(150):
        flow = SensorReport(Sensor.FLOW, SensorState.DISAGREES if 50 < step < 100 else SensorState.GOOD)
        sensors = flow, SensorReport(Sensor.RECOGNITION, SensorState.SILENT)
        status_text.update(step / 10, replace(SPOOFED, sensors=sensors), Mode.GUARD, ())
        time.sleep(0.001)
        with contextlib.suppress(BlockingIOError):
            heard += [m.text for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    assert heard[1:] == ["Navigating by flow", "Flow sensor disagrees, and is not used", "Flow sensor works again"]


@pytest.mark.parametrize(("radius_m", "told"), [(60, ["Transmitter 300 m N, give or take 60"]), (500, [])])
def test_the_pilot_hears_of_a_transmitter_only_if_that_says_which_way_it_is(serial, radius_m, told):
    (link, far), place_m = serial, GOOD.position_m + 300j
    zone = Zone(0.0, 0.0, np.array([place_m]), np.ones(1), np.zeros(1, complex), place_m, np.eye(2) * radius_m**2)
    status_text = StatusText(link)
    for step in range(5):
        status_text.update(step, GOOD, Mode.GUARD, (zone,))
    time.sleep(0.05)
    heard = common.MAVLink(None).parse_buffer(os.read(far, 4096))
    assert [m.text for m in heard if m.get_type() == "STATUSTEXT"] == told


def test_the_pilot_hears_once_what_is_missing_and_once_that_it_is_ready(serial):
    (link, far), station, heard = serial, common.MAVLink(None, 255, 190), []
    status_text, rising = StatusText(link), replace(GOOD, interference=Interference(9.0, 1j))
    for step in range(90):
        if step == 60:  # a ground station connects
            os.write(far, station.heartbeat_encode(common.MAV_TYPE_GCS, 8, 0, 0, 0).pack(station))
        time.sleep(0.002)
        link.poll()
        status_text.report_readiness(step, "no fix" * (step < 40), "GPS guard")
        status_text.update(
            step, rising if step > 70 else GOOD, Mode.RETURN if step > 80 else Mode.GUARD, (), at_home=True
        )
        with contextlib.suppress(BlockingIOError):
            heard += [m.text for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    ready, warning = "GPS guard ready", "Interference rising: 9 dB, louder to the N"
    assert heard == ["GPS guard not ready: no fix", ready, ready, warning, "Waiting over home"]
