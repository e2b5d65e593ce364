"""The switch of EKF2's GPS, its journal on the disk, and the safety monitor's own process."""

import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from parameter_server import ParameterServer

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.commands import SENSOR_ENABLE, CommandQueue
from gps_resilience.px4.authority.fusion import Fixes, Fusion
from gps_resilience.px4.authority.protection import Protection
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.link.gps_switch import CommandSwitch
from gps_resilience.px4.link.mavlink import Link, ParameterLink
from gps_resilience.px4.link.monitor_link import MonitorProcess, setup_report
from gps_resilience.px4.mode_switch import ModeSwitch, Ports
from gps_resilience.storage.state_file import StateFile, Storage

RELEASED = Path(__file__).parents[1] / "fixtures/386dc8a"
ALOFT = VehicleState(Phase.AIRBORNE, None, None, None)
CUT = {"time_s": 0.0, "gps_cut": True, "heartbeat": False, "setpoint": None, "commands": []}
CUT |= {"nav_state": 14, "arming_state": 2, "position_invalid": False}


def run(parameters, server, journal, seconds=7):
    switch = ModeSwitch(parameters, Ports(Link(server.url), None, journal, Storage(), Storage()))
    switch.ground._link.write(b"\0")
    for step in range(seconds * 10):
        switch.follow_up(step / 10, switch.decide(step / 10, step / 10))
        server.serve()
    journal.flush()
    return switch


@pytest.mark.parametrize("parameters", [Parameters(), Parameters(guard=True)], ids=["monitor", "guard"])
@pytest.mark.parametrize(("left", "after"), [(0, 5), (8, 5), (7, 7)])
def test_the_last_releases_journal_is_settled_at_the_next_start(tmp_path, parameters, left, after):
    """With no DDS. A setting that the boot file or the user has made since then stands."""
    (path := tmp_path / "journal").write_bytes((RELEASED / "gps_fusion-0.txt").read_bytes())
    server = ParameterServer(system_id=7, EKF2_GPS_CTRL=left)
    run(parameters, server, StateFile(path))
    assert (server.values["EKF2_GPS_CTRL"], path.exists()) == (after, False)


def test_gps_that_is_off_with_no_journal_is_reported_and_left_alone():
    server = ParameterServer(EKF2_GPS_CTRL=0)
    switch = run(Parameters(guard=True), server, Storage(), seconds=2)
    switch.supervisor.now = ALOFT._replace(status=True)
    missing = switch.ground._what_is_missing(switch.supervisor, None, SimpleNamespace(fault="", pad_doubt=""))
    assert (server.values["EKF2_GPS_CTRL"], missing) == (0, "EKF2_GPS_CTRL is off")


@pytest.mark.parametrize(
    ("content", "said"), [(b"\xff\xfe7", "damaged"), (b"", "damaged"), (b"7\n", "give mavlink_url")]
)
def test_a_journal_that_cannot_be_settled_stops_the_start_with_one_line(tmp_path, content, said):
    (path := tmp_path / "journal").write_bytes(content)
    with pytest.raises(UserError, match=said):
        ModeSwitch(Parameters(), Ports(None, None, StateFile(path), Storage(), Storage()))


def test_a_journal_is_synced_with_its_folder_and_not_in_the_callers_thread(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda number: (time.sleep(0.2), synced.append(os.readlink(f"/proc/self/fd/{number}")))
    )
    file = StateFile(tmp_path / "journal.txt")
    file.write("7\n")
    assert (file.text, synced) == (None, [])
    file.flush()
    assert (file.text, synced) == ("7\n", [str(tmp_path / "journal.new"), str(tmp_path)])


def drive(protection, commands, start_s, seconds, fixes, answers=True):
    """The values of the fusion commands that are sent."""
    sent = []
    for step in range(seconds * 10):
        protection.update(start_s + step / 10, ALOFT, fixes, True, True)
        protection.apply_switch(start_s + step / 10)
        protection.switch.journal.flush()
        for fields in commands.due(start_s + step / 10, None):
            sent.append(fields["param3"])
            commands.acknowledge(SENSOR_ENABLE, 0 if answers else 1)
    return sent


def test_a10_on_1_18_a_cut_is_sent_again_and_is_owed_until_its_end_is_acknowledged():
    protection = Protection(Parameters(guard=True), CommandSwitch(journal := Storage(), commands := CommandQueue()))
    assert (drive(protection, commands, 0, 5, Fixes.FALSE), protection.state) == ([0] * 5, Fusion.OFF)
    assert set(drive(protection, commands, 5, 9, Fixes.TRUSTED, answers=False)) == {1}
    assert (protection.state, journal.text) == (Fusion.FAILED, "1\n")
    drive(protection, commands, 14, 7, Fixes.TRUSTED)
    assert (protection.state, journal.text) == (Fusion.ON, None)


def test_gps_is_not_cut_if_the_journal_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    switch = CommandSwitch(StateFile(tmp_path / "file/journal"), commands := CommandQueue())
    protection = Protection(Parameters(guard=True), switch)
    assert (drive(protection, commands, 0, 2, Fixes.FALSE), protection.actions.protects) == ([], False)


@pytest.mark.parametrize("ending", ["dies", "stalls", "restores", "goes wrong"])
def test_the_monitors_process_gives_gps_back_unless_we_have(ending):
    server, monitor = ParameterServer(EKF2_GPS_CTRL=0), MonitorProcess()
    link = ParameterLink(Link(server.url, 1))
    monitor.send(setup_report(Parameters(guard=True), link.link, link.setting("EKF2_GPS_CTRL", 5)))
    wild = {"position": [0, 0, -9], "velocity": [float("nan")] * 3, "acceleration": [30, 0, 0]}
    monitor.send(CUT | {"gps_cut": ending != "restores", "setpoint": wild if ending == "goes wrong" else None})
    time.sleep({"stalls": 3.2, "goes wrong": 1.5}.get(ending, 0))
    verdict = monitor.take_verdict()
    if ending in ("dies", "restores"):
        monitor.close()
    server.serve()
    monitor.close()
    assert server.values["EKF2_GPS_CTRL"] == (0 if ending == "restores" else 5)
    heard = [getattr(message, "text", None) or (message.param2, message.param3) for message in server.others]
    wrong = ("setpoint", [(4, 3), "Guard stopped: setpoint out of limits"])
    assert (verdict, heard) == (wrong if ending == "goes wrong" else ("", ["GPS guard has stopped running"]))
