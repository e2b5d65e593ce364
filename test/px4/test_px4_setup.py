import math

import pytest
from parameter_server import ParameterServer

from gps_resilience.tools.vehicle import autopilot
from gps_resilience.tools.vehicle.boot_file import PATH

FACTORY = {
    **{"COM_OBL_RC_ACT": 0, "COM_OF_LOSS_T": 2.2999999523162842, "COM_RC_OVERRIDE": 1, "COM_RCL_EXCEPT": 1},
    **{"GF_ACTION": 2, "EKF2_HGT_REF": 1, "EKF2_AGP_CTRL": 0, "EKF2_GPS_CTRL": 7, "RTL_RETURN_ALT": 90.0},
    "UXRCE_DDS_DOM_ID": 0,
}
APPLIED = {"COM_OBL_RC_ACT": 1, "COM_OF_LOSS_T": 1.0, "COM_RC_OVERRIDE": 3, "EKF2_HGT_REF": 0, "EKF2_AGP_CTRL": 1}
MINE = b"# mine\n" * 50 + b"set OUTPUT_MODE none"


@pytest.fixture
def px4():
    return ParameterServer(7, {PATH: MINE}, **FACTORY)


@pytest.fixture
def setup(px4, cli, monkeypatch):
    monkeypatch.setattr(autopilot, "WAIT_S", 0.15)
    return lambda *words: px4.serving(lambda: cli("px4-setup", "--mavlink", px4.url, *words))


def test_it_shows_each_change_with_its_reason_and_makes_none(px4, setup):
    code, out, _ = setup()
    assert (code, px4.values, px4.files) == (0, FACTORY, {PATH: MINE})
    assert "1 -> 0: height follows GPS" in out
    assert "--allow GF_ACTION" in out
    assert "lacks" not in out


def test_it_applies_reads_back_and_undoes(px4, setup):
    code, out, _ = setup("--apply")
    assert (code, px4.values, "Reboot PX4, for EKF2_HGT_REF" in out) == (0, FACTORY | APPLIED, True)
    assert px4.files[PATH].startswith(MINE + b"\n")
    assert px4.files[PATH].endswith(b"\nparam set EKF2_GPS_CTRL 7\n")
    setup("--apply", "--no-pilot", "--allow", "GF_ACTION", "COM_RCL_EXCEPT")
    assert px4.values == FACTORY | APPLIED | {"GF_ACTION": 1, "COM_RCL_EXCEPT": 5, "COM_OBL_RC_ACT": 3}
    assert (setup("--undo")[0], px4.values, px4.files) == (0, FACTORY, {PATH: MINE})
    assert "nothing to undo" in setup("--undo")[2]


def test_a_failsafe_that_stops_the_motors_is_changed_only_by_name(px4, setup):
    px4.values["COM_OBL_RC_ACT"] = 6
    setup("--apply")
    assert px4.values["COM_OBL_RC_ACT"] == 6


@pytest.mark.parametrize(("added", "left"), [(b"", {}), (b"later\n", {PATH: b"later\n"})])
def test_undo_takes_only_our_lines_out_of_the_boot_file(px4, setup, added, left):
    px4.files.clear()
    setup("--apply")
    px4.files[PATH] += added
    assert (setup("--undo")[0], px4.files) == (0, left)


@pytest.mark.parametrize("action", ["--apply", "--undo"])
def test_it_refuses_while_armed(px4, setup, action):
    px4.armed = True
    code, _, error = setup(action)
    assert (code, "armed" in error, px4.values) == (2, True, FACTORY)


@pytest.mark.parametrize(("applied", "undone"), [(2, 1), (6, 6), (7, 7)])
def test_a_link_that_drops_halfway_loses_nothing(px4, setup, applied, undone):
    """Five changes are of parameters, the sixth opens the boot file, and the seventh writes to it."""
    for action, changes, values in (("--apply", applied, FACTORY | APPLIED), ("--undo", undone, FACTORY)):
        px4.changes_left = changes
        code, _, error = setup(action)
        assert (code, "again to finish" in error) == (2, True)
        px4.changes_left = math.inf
        assert (setup(action)[0], px4.values) == (0, values)
    assert px4.files == {PATH: MINE}


def test_one_vehicle_does_not_get_the_saved_values_of_another(px4, setup):
    setup("--apply")
    px4.uid = 2
    assert (setup("--undo")[0], px4.values) == (2, FACTORY | APPLIED)


def test_nothing_is_changed_if_the_old_values_cannot_be_saved(px4, setup, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "file"))
    code, _, error = setup("--apply")
    assert (code, "cannot be written" in error, px4.values) == (2, True, FACTORY)


def test_it_names_what_a_board_lacks(px4, setup):
    del px4.values["EKF2_AGP_CTRL"], px4.values["UXRCE_DDS_DOM_ID"]
    px4.files = None
    code, out, _ = setup("--apply")
    assert code == 0
    assert all(words in out for words in ("lacks the uXRCE-DDS", "lacks the auxiliary position", "serves no files"))
