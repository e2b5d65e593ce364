"""The safety monitor's checks, each at its limit; and against a mode switch that has gone wrong."""

import ast
import json
import math
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rig import SPOOF, Rig, everywhere

from gps_resilience.px4.link import safety_monitor
from gps_resilience.px4.link.safety_monitor import Monitor, with_repeats
from gps_resilience.px4.status import HOLD, OFFBOARD

NAN = math.nan
FLYING = {"gps_cut": False, "heartbeat": False, "setpoint": None, "commands": [], "nav_state": 14, "arming_state": 2}
FLYING |= {"position_invalid": False, "landed": False, "has_low_throttle": False, "z": -20.0, "vz": 0.0}
BLIND = {"gps_cut": True, "position_invalid": True, "nav_state": 12}


def setpoint(north=0.0, east=0.0, down=-20.0, descent=NAN):
    return {
        "setpoint": {"acceleration": [north, east, NAN], "position": [NAN, NAN, down], "velocity": [NAN, NAN, descent]}
    }


class Watched:
    def __init__(self, guard=True):
        self.monitor, self.time_s = Monitor(), 100.0
        self.monitor.setup = {"guard": guard, "most_acceleration_mps2": 10.0, "most_descent_mps": 1.5}

    def sent(self, changes, seconds=0.5, without=()):
        """At 2 Hz."""
        names = []
        for _ in range(round(2 * seconds)):
            self.time_s += 0.5
            report = {**FLYING, **changes, "time_s": self.time_s}
            names += self.monitor.check({key: value for key, value in report.items() if key not in without})
        return names


@pytest.mark.parametrize(
    ("changes", "sent"),
    [
        ({}, []),
        (setpoint(6, 8), []),
        (setpoint(6, 8.1), ["hold", "setpoint"]),
        (setpoint(NAN), ["hold", "setpoint"]),
        (setpoint(down=NAN), ["hold", "setpoint"]),
        (setpoint(down=math.inf, descent=1.0), ["hold", "setpoint"]),
        (setpoint(descent=1.0), ["hold", "setpoint"]),
        (setpoint(down=NAN, descent=1.5), []),
        (setpoint(down=NAN, descent=0.3), []),
        (setpoint(down=NAN, descent=1.6), ["hold", "setpoint"]),
        (setpoint(down=NAN, descent=0.0), ["hold", "setpoint"]),
        (setpoint(20) | {"gps_cut": True}, ["restore", "hold", "setpoint"]),
        (setpoint(20) | {"position_invalid": True}, ["setpoint"]),
        (setpoint(20) | {"nav_state": 3}, ["setpoint"]),
        (setpoint(20) | {"arming_state": 1}, []),
        (setpoint() | {"landed": True}, ["take-off"]),
        (setpoint(down=NAN, descent=0.7) | {"landed": True}, []),
        ({"landed": True, "commands": [[176, 6]], "nav_state": 18}, ["take-off"]),
        ({"landed": True, "commands": [[176, 4]]}, []),
        ({"commands": [[176, 6]], "nav_state": 3}, []),
        *(({"commands": [[176, 6]], "nav_state": mode}, ["pilot"]) for mode in (0, 1, 2, 6, 10, 15)),
        ({"commands": [[300, 0]], "nav_state": 2}, ["pilot"]),
        ({"commands": [[43006, 0]], "nav_state": 2}, []),
    ],
)
def test_one_report(changes, sent):
    assert Watched().sent(changes) == sent


def test_hold_is_not_selected_unless_px4_is_known_to_have_a_position():
    assert Watched().sent(setpoint(20), without=["position_invalid"]) == ["setpoint"]


@pytest.mark.parametrize("changes", [setpoint() | {"landed": True}, {"commands": [[176, 6]], "nav_state": 2}])
def test_with_control_alone_we_may_take_off_and_ask_for_offboard(changes):
    assert Watched(guard=False).sent(changes) == []


@pytest.mark.parametrize(
    ("changes", "after_s", "sent"),
    [
        (setpoint() | {"z": -14.9, "vz": 1.1}, 3, ["hold", "sinking"]),
        (setpoint() | {"z": -15.0, "vz": 1.1}, 3, []),
        (setpoint() | {"z": -14.9, "vz": 1.0}, 3, []),
        ({"z": -1.0, "vz": 3.0}, 3, []),
        (BLIND, 5, ["restore", "stranded"]),
        (BLIND | {"gps_cut": False}, 5, []),
        (BLIND | {"position_invalid": False}, 5, []),
        (BLIND | {"nav_state": 14}, 5, []),
        (BLIND | {"nav_state": 1}, 5, []),
        ({"gps_cut": True, "arming_state": 1}, 5, ["restore"]),
        ({"arming_state": 1}, 5, []),
        ({"gps_cut": True}, 5, []),
    ],
)
def test_what_must_last(changes, after_s, sent):
    watched = Watched()
    assert (
        watched.sent({}, 30) + watched.sent(changes, after_s) + watched.sent({}) + watched.sent(changes, after_s) == []
    )
    assert (watched.sent(changes), watched.sent(changes)) == (sent, [])


def test_a_vehicle_on_the_ground_is_not_stranded():
    watched = Watched()
    assert watched.sent(BLIND, 4) + watched.sent(BLIND | {"has_low_throttle": True}) + watched.sent(BLIND, 20) == []
    assert watched.sent(BLIND) == ["restore", "stranded"]


def test_a_stop_lasts_until_px4_is_known_to_have_disarmed():
    watched = Watched()
    watched.sent(setpoint(20))
    assert watched.sent({"gps_cut": True}, 9, without=["arming_state", "nav_state"]) + watched.sent(setpoint(20)) == []
    assert watched.monitor.verdict == "setpoint"
    assert (watched.sent({"arming_state": 1}), watched.monitor.verdict) == ([], "")


@pytest.mark.parametrize("changes", [setpoint(), {"heartbeat": True}, {"commands": [[176, 4]]}, {}])
def test_commands_that_go_on_after_a_stop_are_disobedience(changes):
    watched, seen = Watched(), []
    assert (watched.monitor.is_disobeyed, watched.sent(changes, 3), watched.monitor.is_disobeyed) == (False, [], False)
    watched.sent(setpoint(20))
    for _ in range(3):
        watched.sent(changes)
        seen.append(watched.monitor.is_disobeyed)
    assert seen == [False, False, bool(changes)]


@pytest.mark.parametrize(
    ("changes", "sent"),
    [({}, ["silent"]), ({"gps_cut": True}, ["restore", "silent"]), ({"arming_state": 1}, [])],
)
def test_silence_is_acted_on_once(changes, sent):
    watched = Watched()
    assert (watched.monitor.silence(), watched.sent(changes)) == ([], [])
    assert (watched.monitor.silence(), watched.monitor.silence()) == (sent, [])


def test_only_the_restoring_is_repeated():
    assert with_repeats(["restore", "hold"]) == ["restore", "hold", "restore", "restore"]
    assert with_repeats(["hold"]) == ["hold"]


def test_it_stops_a_controller_that_has_gone_wrong_for_the_rest_of_the_flight(monkeypatch):
    rig = Rig(spoofers=everywhere(SPOOF), mishaps=[{"kind": "crash", "after": 12}])
    rig.until(lambda: rig.autopilot.mode == OFFBOARD).run(5)
    monkeypatch.setattr("gps_resilience.px4.authority.setpoints.in_autopilots_frame", lambda *_: 20 + 0j)
    assert (rig.run(0.5).autopilot.mode, rig.run(4).gps_setting) == (HOLD, 7)
    assert (rig.sent_in(15), bool(rig.said("Guard stopped: setpoint out of limits"))) == (set(), True)


def test_it_kills_a_mode_switch_that_does_not_stop():
    script = f"""
import time
from math import nan
from gps_resilience.parameters import Parameters
from gps_resilience.px4.link.monitor_link import MonitorProcess, setup_report
monitor = MonitorProcess()
monitor.send(setup_report(Parameters(guard=True), None, None))
for step in range(300):
    monitor.send({{**{FLYING | setpoint(20)}, "time_s": step / 10}})
    time.sleep(0.1)
"""
    started_s = time.monotonic()
    assert subprocess.run([sys.executable, "-c", script], timeout=60).returncode == -9
    assert time.monotonic() - started_s < 25


@pytest.fixture
def run_main(monkeypatch, capfd):
    """The process's own loop, on a script of what it reads; None is silence. Returns what it sent and killed."""

    def run(*reads, orphaned=False):
        script, sent, killed, parents = [*reads, b""], [], [], iter([7, *[1 if orphaned else 7] * 9])

        def wait(readers, writers, errors, limit_s):
            assert (readers, limit_s) == ([0], 2.0)
            return (readers if script[0] is not None else script.pop(0) or []), [], []

        with monkeypatch.context() as patch:
            patch.setattr(safety_monitor.select, "select", wait)
            patch.setattr(os, "read", lambda source, _: {0: script}[source].pop(0) + b"")
            patch.setattr(os, "getppid", lambda: next(parents))
            patch.setattr(os, "kill", lambda *arguments: killed.append(arguments))
            patch.setattr(time, "sleep", lambda _: None)
            patch.setattr(safety_monitor, "_send", lambda *arguments: sent.append(arguments))
            safety_monitor.main()
        assert not script
        return sent, killed

    return run


def line(report):
    return json.dumps(report).encode() + b"\n"


SETUP = line(Watched().monitor.setup | {"frames": {"restore": "0a"}, "addresses": [["udp", "127.0.0.1", 9]]})


def test_reports_are_read_in_pieces_and_silence_restores_gps(run_main):
    report = line(FLYING | {"gps_cut": True, "time_s": 0})
    sent, killed = run_main(SETUP + report[:9], report[9:], None, report)
    assert (sent, killed) == ([("udp", "127.0.0.1", 9, b"\n")] * 6, [])


@pytest.mark.parametrize(("orphaned", "killed"), [(False, [(7, 9)]), (True, [])])
def test_only_the_mode_switch_is_killed(run_main, orphaned, killed):
    reports = (line(FLYING | setpoint(20) | {"time_s": time_s}) for time_s in (0, 1, 2))
    assert run_main(SETUP, *reports, orphaned=orphaned)[1] == killed


def test_frames_go_out_over_serial_udp_and_tcp():
    reader, port = os.openpty()
    os.set_blocking(reader, False)
    safety_monitor._send("serial", os.ttyname(port), 0, b"frame")
    time.sleep(0.1)
    received = [os.read(reader, 9)]
    for descriptor in (reader, port):
        os.close(descriptor)
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.create_server(("127.0.0.1", 0)) as tcp:
        udp.bind(("127.0.0.1", 0))
        for kind, server in (("udp", udp), ("tcp", tcp)):
            server.settimeout(2)
            safety_monitor._send(kind, *server.getsockname(), b"frame")
        with tcp.accept()[0] as connection:
            received += [udp.recv(9), connection.recv(9)]
    assert received == [b"frame"] * 3


def test_it_shares_no_code_with_the_rest():
    tree = ast.parse(Path(safety_monitor.__file__).read_text())
    names = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {"select", "json"} <= names <= set(sys.stdlib_module_names)


DRILL = {"lowest_z": -10.0, "has_mavlink": True, "sticks": [0, 0, 500, 0], "battery_percent": 41}
DRILLING = {"drill": DRILL, "x": 0.0, "y": 0.0, "vx": 0.0, "vy": 0.0, "dead_reckoning": False}
DRILLING |= {"battery_warning": 0, "failsafe": False}


def drilling(start=None):
    watched = Watched()
    watched.monitor.setup |= {"drill_radius_m": 60, "drill_speed_mps": 10, "drill_time_s": 30}
    watched.monitor.setup |= {"drill_battery_percent": 40}
    assert watched.sent(DRILLING | (start or {})) == []
    return watched


@pytest.mark.parametrize(
    ("changes", "sent"),
    [
        ({"x": 36.0, "y": 47.0, "z": -10.1}, []),
        ({"x": 36.0, "y": 48.0}, ["hold", "drill-distance"]),
        ({"x": 49.7, "vx": 6.0}, []),
        ({"x": 50.0, "vx": 6.0}, ["hold", "drill-distance"]),
        ({"x": NAN}, ["hold", "drill-distance"]),
        ({"vx": 6.0, "vy": 8.1}, ["hold", "drill-speed"]),
        ({"vx": 6.0, "vy": 8.0}, []),
        ({"z": -11.0, "vz": 1.0}, ["hold", "drill-height"]),
        ({"z": -11.5, "vz": 1.0}, []),
        ({"z": -10.0}, ["hold", "drill-height"]),
        ({"drill": DRILL | {"battery_percent": None, "sticks": None}}, []),
        ({"drill": DRILL | {"sticks": [150, -150, 650, 150]}}, []),
        ({"drill": DRILL | {"battery_percent": 40}}, ["hold", "drill-battery"]),
        ({"battery_warning": 1, "failsafe": True}, ["drill-battery"]),
        ({"drill": DRILL | {"sticks": [0, 0, 660, 0]}}, ["hold", "drill-sticks"]),
        ({"drill": DRILL | {"has_mavlink": False}}, ["hold", "drill-link"]),
        ({"dead_reckoning": True}, ["hold", "drill-gps"]),
        ({"position_invalid": True}, ["drill-gps"]),
        ({"nav_state": 2}, ["drill-mode"]),
    ],
)
def test_each_limit_of_a_drill_ends_it_once(changes, sent):
    assert drilling().sent(DRILLING | changes, 2) == sent


def test_a_drill_is_measured_from_where_and_how_it_began():
    start = {"x": 500.0, "y": -500.0, "nav_state": 4, "drill": DRILL | {"sticks": [0, 0, 900, 0]}}
    assert drilling(start).sent(DRILLING | start, 30) == []


@pytest.mark.parametrize(("by", "sent"), [(-150, []), (150, []), (151, ["hold", "drill-sticks"])])
def test_sticks_that_first_report_in_a_drill_are_compared_with_their_centres(by, sent):
    watched = drilling({"drill": DRILL | {"sticks": None}})
    assert watched.sent(DRILLING | {"drill": DRILL | {"sticks": [by, by, 500 + by, by]}}, 1) == sent


def test_a_drill_ends_when_px4s_position_is_not_reported():
    assert drilling().sent(DRILLING, without=("x",)) == ["hold", "drill-link"]


@pytest.mark.parametrize(
    ("changes", "timeout_s", "sent"),
    [({}, 0.7, ["hold", "silent"]), ({"failsafe": True}, 0.7, ["silent"]), ({"drill": None}, 2.0, ["silent"])],
)
def test_silence_in_a_drill_selects_hold_before_px4_would_notice(changes, timeout_s, sent):
    (watched := drilling()).sent(DRILLING | changes)
    assert (watched.monitor.timeout_s, watched.monitor.silence()) == (timeout_s, sent)


def test_gps_stays_cut_for_a_vehicle_that_waits_on_its_pad():
    assert Watched().sent({"gps_cut": True, "arming_state": 1, "on_pad": True}, 10) == []


def test_a_drill_that_goes_on_after_its_end_is_disobedience_and_one_that_has_ended_is_not():
    watched = drilling()
    assert watched.sent(DRILLING | setpoint(), 32) == ["hold", "drill-time"]
    assert watched.monitor.is_disobeyed
    watched.sent(setpoint())
    assert (watched.monitor.is_disobeyed, watched.monitor.verdict) == (False, "")
