import contextlib
import os
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import Altitude, Touchdown
from gps_resilience.px4.authority.commands import MISSION_START, SET_MODE, CommandQueue
from gps_resilience.px4.authority.guard import Duty, Guard, Resumption, Situation
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.authority.protection import Protection
from gps_resilience.px4.authority.supervisor import Supervisor
from gps_resilience.px4.authority.takeover import Takeover
from gps_resilience.px4.flight_plan import FlightPlan, Item
from gps_resilience.px4.link.herald import Herald
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.plan_reader import PlanReader
from gps_resilience.px4.status import DESCEND, HOLD, LAND, MISSION, OFFBOARD, POSITION, RETURN, Failsafes, Status
from gps_resilience.records import (
    Alarm,
    Battery,
    Crossing,
    Estimate,
    Integrity,
    Interference,
    Mode,
    Reason,
    Sensor,
    SensorReport,
    SensorState,
    Stance,
    Zone,
)
from gps_resilience.sim.embedded.autopilot import Autopilot
from gps_resilience.sim.embedded.mavlink_port import MavlinkPort, free_port
from gps_resilience.sim.physics.world import World
from gps_resilience.sim.scenario import ORIGIN, load_scenario

ALTITUDE = 1
GOOD = Estimate(9.0, 0j, 5 + 0j, 0j, 1.0, 6.0)
SPOOFED = replace(GOOD, alarm=Alarm(Reason.SPOOFING, 9.0, Crossing(9.0, 0j, 5 + 0j, 0.1), 15.0))
LOST = replace(GOOD, alarm=replace(SPOOFED.alarm, reason=Reason.GPS_LOST), integrity=Integrity.ABSENT)


class Guarded:
    def __init__(self):
        self.commands, self.time_s = CommandQueue(), 9.0
        self.guard = Guard(Parameters(control=True, guard=True), self.commands)

    def sent(self, choice, estimate, seconds=0.1, state=None, failsafes=None, acting=True, **facts):
        """The commands of this time. With `failsafes`, PX4 is `acting` on one."""
        status, sent = Status(state or choice, choice, True, True, True, True, 1, bool(failsafes) and acting), []
        for _ in range(round(seconds * 10)):
            self.time_s += 0.1
            estimate = replace(estimate, time_s=self.time_s)
            now = Situation(status, failsafes or Failsafes(), estimate, status.offboard, **facts)
            self.guard.update(self.time_s, now)
            sent += [(fields["command"], fields["param1"]) for fields in self.commands.due(self.time_s, 1)]
        return sent


@pytest.mark.parametrize(
    ("choice", "estimate", "options", "steps_in"),
    [
        (MISSION, GOOD, {}, False),
        (MISSION, replace(GOOD, integrity=Integrity.DEGRADED), {}, False),
        (MISSION, LOST, {}, False),
        (MISSION, SPOOFED, {"carried": True}, False),
        (MISSION, SPOOFED, {"carried": True, "state": DESCEND, "failsafes": Failsafes(position_lost=True)}, True),
        *(
            (choice, SPOOFED, {}, choice in (MISSION, HOLD, RETURN, LAND))
            for choice in (0, 1, POSITION, MISSION, HOLD, RETURN, LAND)
        ),
        (MISSION, SPOOFED, {"landing": True}, True),
        (MISSION, SPOOFED, {"landing": True, "touching_down": True}, False),
        (MISSION, GOOD, {"zone_ahead": True}, False),
        (POSITION, SPOOFED, {"state": RETURN, "failsafes": Failsafes()}, True),
        (MISSION, SPOOFED, {"failsafes": Failsafes(geofence=True), "acting": False}, True),
        (MISSION, LOST, {"state": DESCEND, "failsafes": Failsafes(Battery.LOW, position_lost=True)}, True),
        (MISSION, SPOOFED, {"state": RETURN, "failsafes": Failsafes(battery=Battery.LOW)}, False),
        (MISSION, SPOOFED, {"state": HOLD, "failsafes": Failsafes(geofence=True)}, False),
        (MISSION, SPOOFED, {"failsafes": Failsafes(broken=True)}, False),
        (MISSION, LOST, {"state": DESCEND, "failsafes": Failsafes(position_lost=True)}, True),
    ],
)
def test_when_it_steps_in(choice, estimate, options, steps_in):
    assert Guarded().sent(choice, estimate, **options) == [(SET_MODE, 1)] * steps_in


def test_a_loss_of_fix_is_left_to_px4_for_a_while_each_time():
    flight, back = Guarded(), replace(LOST, integrity=Integrity.FALSE)
    assert [flight.sent(MISSION, estimate, 3.5) for estimate in (LOST, back, LOST)] == [[], [], []]
    assert flight.sent(MISSION, LOST, 0.6)[0] == (SET_MODE, 1)


@pytest.mark.parametrize(("state", "resumed"), [(RETURN, RETURN), (HOLD, RETURN), (LAND, LAND)])
def test_a_failsafe_stays_what_it_was(state, resumed):
    flight = Guarded()
    flight.sent(MISSION, SPOOFED, state=state, failsafes=Failsafes())
    assert flight.guard.interrupted == resumed


def test_a_zone_that_has_been_escaped_from_is_gone_round_the_next_time():
    flight = Guarded()
    flight.sent(MISSION, SPOOFED)
    flight.sent(OFFBOARD, SPOOFED)
    flight.sent(OFFBOARD, GOOD, 1.2, may_hand_back=True)
    assert flight.sent(MISSION, GOOD, 1, zone_ahead=True) == []  # until PX4 has said which item it flies to
    assert flight.sent(MISSION, GOOD, 0.7, zone_ahead=True)[0] == (SET_MODE, 1)


def test_only_a_climb_undoes_a_touchdown():
    touchdown, altitude, down = Touchdown(), Altitude(), []
    altitude.home_m = 0.0
    for time_s, height_m, landing in [
        (0, 9, True),
        (1, 8, True),
        (2, 7, True),
        (5, 7, True),
        (9, 7, False),
        (10, 9, False),
    ]:
        altitude.down_m = -height_m
        touchdown.update(time_s, altitude, landing, known_down=False)
        down.append(touchdown.is_down)
    assert down == [False, False, False, True, True, False]


def test_with_its_camera_running_px4_is_told_its_item_twice():
    flight = Guarded()
    flight.sent(MISSION, SPOOFED)
    assert flight.sent(OFFBOARD, GOOD, 1.5, may_hand_back=True, resumption=Resumption(4, True)) == [(MISSION_START, 4)]
    assert flight.sent(MISSION, GOOD, 0.4) == [(MISSION_START, 4)]


@pytest.mark.parametrize(("state", "steps_in"), [(RETURN, True), (DESCEND, True), (ALTITUDE, False)])
def test_after_a_fault_of_ours_it_takes_over_again_unless_the_pilot_is_flying(state, steps_in):
    flight, fallen_back = Guarded(), {"state": state, "failsafes": Failsafes()}
    flight.sent(MISSION, SPOOFED)
    flight.sent(OFFBOARD, SPOOFED)
    assert flight.sent(OFFBOARD, SPOOFED, 2, fault="stalled", **fallen_back) == []
    assert bool(flight.sent(OFFBOARD, GOOD, 1.5, **fallen_back)) == steps_in
    assert flight.guard.interrupted == MISSION


def test_the_mission_is_handed_back_at_the_next_item():
    flight = Guarded()
    flight.sent(MISSION, SPOOFED)
    assert flight.sent(OFFBOARD, GOOD, 5) == []
    assert flight.sent(OFFBOARD, GOOD, 1.5, may_hand_back=True, resumption=Resumption(4)) == [(MISSION_START, 4)]
    assert (flight.sent(MISSION, GOOD, 5), flight.guard.duty) == ([], Duty.WATCHING)


@pytest.mark.parametrize("phases", [0, 1, 2])
def test_after_a_takeover_it_waits_for_the_pilot_to_select_mission(phases):
    flight = Guarded()
    flight.sent(MISSION, SPOOFED)
    for estimate, seconds in [(SPOOFED, 1), (GOOD, 1.2)][:phases]:
        flight.sent(OFFBOARD, estimate, seconds, may_hand_back=estimate is GOOD)
    assert flight.sent(POSITION, SPOOFED, 5) + flight.sent(HOLD, SPOOFED, 5) + flight.sent(RETURN, SPOOFED, 5) == []
    assert flight.sent(MISSION, SPOOFED) == [(SET_MODE, 1)]


def test_the_mission_fence_and_home_are_read_and_a_new_upload_is_noticed():
    plan, port = load_scenario("survey").flight_plan(), free_port()
    autopilot = SimpleNamespace(plan=plan, mission=SimpleNamespace(item=2))
    reader, px4 = PlanReader(Link(f"udpin:127.0.0.1:{port}", 1)), MavlinkPort(autopilot, port)
    for start, mission in ((0, plan.mission), (100, plan.mission[:4])):
        autopilot.plan = replace(plan, mission=mission)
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
    reader, px4 = PlanReader(link := Link(f"udpin:127.0.0.1:{port}", 1)), MavlinkPort(autopilot, port)
    for step in range(750):
        px4.serve()
        if step % 5 == 0:
            px4.announce()
            reader.update(step / 50)
        elif reader.is_reading:
            link.poll()
    assert (reader.is_current, len(reader.plan.mission), bool(reader.plan.fence_items)) == (True, 500, True)


@pytest.mark.parametrize("fields", [{"vehicle_type": 2, "is_vtol": False}, {"vehicle_type": 1, "is_vtol": True}])
def test_what_is_not_a_multicopter_is_refused_on_the_ground(fields):
    supervisor = Supervisor(Parameters(guard=True))
    supervisor.set_origin(ORIGIN)
    scenario = load_scenario("survey")
    parked = Autopilot(World(scenario, 0), scenario.flight_plan()).status()
    supervisor.helm.set_status(0.0, Status.of(SimpleNamespace(**{**parked, **fields})))
    decision = supervisor.tick(0.0, GOOD, "")
    assert (decision.mode, "not a multicopter" in decision.cause) == (Mode.STANDBY, True)
    assert [text for _, text in decision.news] == ["Not a multicopter: it will not be guarded"]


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
    supervisor, first = Supervisor(Parameters(guard=True)), load_scenario("survey").flight_plan()
    supervisor.set_origin(ORIGIN)
    itinerary = supervisor.itinerary
    itinerary.set_plan(first, 4)
    takeover = Takeover(itinerary, supervisor.modes, supervisor.helm, MISSION, 0j, False)
    itinerary.set_plan(first, None)
    assert takeover.resumption.item == -1
    itinerary.set_plan(load_scenario("camera-survey").flight_plan(), 1)
    takeover.follow(GOOD)
    assert (takeover.resumption.item, supervisor.modes.goal_m) == (1, pytest.approx(15, abs=0.1))


def test_a_short_cut_gives_ekf2_no_position_and_a_longer_one_lasts_until_ekf2_will_reset():
    def flown(alarm_s):
        protection, cut, fed = Protection(Parameters(guard=True)), [], []
        protection.takes_position = True
        for time_s in np.arange(0, 20, 0.1):
            estimate = replace(SPOOFED if time_s < alarm_s else GOOD, time_s=time_s)
            protection.update(time_s, estimate, True, True)
            cut.append(protection.cut)
            fed.append(protection.position(time_s, estimate, ORIGIN, 0j) is not None)
        return round(sum(cut) / 10), any(fed), fed[-1]

    assert [flown(2), flown(5), flown(12)] == [(2, False, False), (8, True, False), (12, True, False)]


@pytest.mark.parametrize(
    ("takes_position", "bound_m", "cut"), [(True, 50, True), (False, 50, False), (True, 900, False)]
)
def test_px4_is_never_left_to_fly_with_no_position_at_all(takes_position, bound_m, cut):
    protection = Protection(Parameters(guard=True))
    protection.takes_position = takes_position
    protection.update(0.0, replace(SPOOFED, error_bound_m=bound_m), needed=True, engaged=False)
    assert protection.cut == cut


def test_a_mission_that_is_too_fast_is_warned_of_once():
    supervisor, plan = Supervisor(Parameters(control=True, guard=True)), load_scenario("survey").flight_plan()
    supervisor.set_origin(plan.home)
    supervisor.itinerary.settings = {"MPC_XY_CRUISE": 5.0}
    parked, news = replace(GOOD, escape_time_s=4.5, stance=Stance.PARKED), []
    # The fence and the home are read after the mission.
    for step, known in enumerate([replace(plan, fence_items=(), home=None)] * 9 + [replace(plan, home=None), plan]):
        supervisor.helm.set_status(step, Status(HOLD, HOLD, False, False, True, True, 1))
        supervisor.itinerary.set_plan(known, 0)
        news += supervisor.tick(step, parked if step else replace(parked, escape_time_s=1.4), "").news
    assert [text for _, text in news] == ["Too fast to escape in time: 5 m/s, over 4"]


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
    herald = Herald(link)
    for number in range(12):
        herald.say(4, f"Skipping item {number}")
    for step in range(41):
        herald.update(step / 10, None, Mode.RELEASED, ())
    time.sleep(0.05)
    heard = [m.text for m in station.parse_buffer(os.read(far, 4096)) if m.get_type() == "STATUSTEXT"]
    assert heard[-1] == "GPS guard has let go. Take over"


def test_a_line_that_nobody_reads_does_not_block(serial):
    started_s = time.monotonic()
    for _ in range(1500):
        serial[0].mav.statustext_send(4, b"x" * 50)
    assert time.monotonic() - started_s < 20


def test_the_guard_does_not_take_off_when_its_estimate_drifts_on_the_ground():
    supervisor, sent = Supervisor(Parameters(guard=True)), []
    supervisor.set_origin(ORIGIN)
    supervisor.itinerary.set_target(
        SimpleNamespace(valid=True, type=4, lat=ORIGIN.latitude_deg, lon=ORIGIN.longitude_deg, alt=488.0)
    )
    supervisor.altitude.down_m = 0.0
    for time_s in np.arange(60, 70, 0.1):
        supervisor.helm.set_status(time_s, Status(RETURN, RETURN, True, True, True, True, 1))
        drifted = replace(SPOOFED, time_s=time_s, position_m=4 * (time_s - 60) + 0j)
        sent += [topic for topic, _ in supervisor.tick(time_s, drifted, "").messages]
    assert (supervisor.helm.guard.duty, sent) == (Duty.WATCHING, [])


def test_warnings_are_spoken_limited_and_repeated(serial):
    (link, far), station, heard = serial, common.MAVLink(None), []
    herald = Herald(link)
    for step in range(300):
        herald.update(step / 10, SPOOFED if step < 250 else GOOD, Mode.ESCAPE if step < 250 else Mode.GUARD, ())
        time.sleep(0.001)
        with contextlib.suppress(BlockingIOError):
            heard += [m for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    distrusted = "GPS distrusted: spoofing"
    assert [m.text for m in heard] == [distrusted, "Escaping from bad GPS", distrusted, "GPS trusted again"]
    assert all(m.severity <= 5 and (m.get_srcSystem(), m.get_srcComponent()) == (1, 191) for m in heard)


def test_the_pilot_hears_which_sensor_navigates_and_when_it_fails(serial):
    (link, far), station, heard = serial, common.MAVLink(None), []
    herald = Herald(link)
    for step in range(150):
        flow = SensorReport(Sensor.FLOW, SensorState.DISAGREES if 50 < step < 100 else SensorState.GOOD)
        sensors = flow, SensorReport(Sensor.RECOGNITION, SensorState.SILENT)
        herald.update(step / 10, replace(SPOOFED, sensors=sensors), Mode.GUARD, ())
        time.sleep(0.001)
        with contextlib.suppress(BlockingIOError):
            heard += [m.text for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    assert heard[1:] == ["Navigating by flow", "Flow sensor disagrees, and is not used", "Flow sensor works again"]


@pytest.mark.parametrize(("radius_m", "told"), [(60, ["Transmitter 300 m N, give or take 60"]), (500, [])])
def test_the_pilot_hears_of_a_transmitter_only_if_that_says_which_way_it_is(serial, radius_m, told):
    (link, far), place_m = serial, GOOD.position_m + 300j
    zone = Zone(0.0, 0.0, np.array([place_m]), np.ones(1), np.zeros(1, complex), place_m, np.eye(2) * radius_m**2)
    herald = Herald(link)
    for step in range(5):
        herald.update(step, GOOD, Mode.GUARD, (zone,))
    time.sleep(0.05)
    heard = common.MAVLink(None).parse_buffer(os.read(far, 4096))
    assert [m.text for m in heard if m.get_type() == "STATUSTEXT"] == told


def test_the_pilot_hears_once_what_is_missing_and_once_that_it_is_ready(serial):
    (link, far), station, heard = serial, common.MAVLink(None, 255, 190), []
    herald, rising = Herald(link), replace(GOOD, interference=Interference(9.0, 1j))
    for step in range(90):
        if step == 60:  # a ground station connects
            os.write(far, station.heartbeat_encode(common.MAV_TYPE_GCS, 8, 0, 0, 0).pack(station))
        time.sleep(0.002)
        link.poll()
        herald.tell_of_readiness(step, "no fix" * (step < 40), "GPS guard")
        herald.update(step, rising if step > 70 else GOOD, Mode.RETURN if step > 80 else Mode.GUARD, (), at_home=True)
        with contextlib.suppress(BlockingIOError):
            heard += [m.text for m in station.parse_buffer(os.read(far, 4096)) or () if m.get_type() == "STATUSTEXT"]
    ready, warning = "GPS guard ready", "Interference rising: 9 dB, louder to the N"
    assert heard == ["GPS guard not ready: no fix", ready, ready, warning, "Waiting over home"]
