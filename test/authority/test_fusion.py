"""Each way between the states of GPS fusion, and what is done there."""

import pytest

from gps_resilience.px4.authority import fusion
from gps_resilience.px4.authority.fusion import Fixes, Fusion, Inputs
from gps_resilience.px4.authority.vehicle import Phase

ON, TURNING_OFF, OFF, TURNING_ON, FAILED = Fusion
SPOOFED = Inputs(Phase.AIRBORNE, Fixes.FALSE, True, False, True, False, False, None, True, True, True, False)
TRUSTED, PENDING, ABSENT = ({"fixes": each} for each in (Fixes.TRUSTED, Fixes.PENDING, Fixes.ABSENT))
NO_AUX, EXPIRED, CONTACT = {"takes_position": False}, {"timed_out": True}, {"phase": Phase.CONTACT}
ON_PAD = {"phase": Phase.PARKED, "on_pad": True, "is_blind": True}
UNPROTECTED, GIVING_BACK = "PX4 is not protected from the false GPS", "Giving PX4 its GPS back"


def step(before, changes):
    return fusion.step(before, SPOOFED._replace(**changes))


@pytest.mark.parametrize(
    ("before", "changes", "after", "write_on", "protects", "notice"),
    [
        (ON, {"is_journalled": False}, ON, None, True, ""),
        (ON, {}, TURNING_OFF, False, True, ""),
        (ON, NO_AUX | {"we_fly": True}, TURNING_OFF, False, True, ""),
        (ON, NO_AUX, ON, None, False, UNPROTECTED),
        (ON, {"is_reachable": False}, ON, None, False, UNPROTECTED),
        (ON, {"has_estimate": False}, ON, None, False, UNPROTECTED),
        *((ON, changes, ON, None, False, "") for changes in (TRUSTED, PENDING, ABSENT, CONTACT)),
        (ON, TRUSTED | {"reads_on": False}, TURNING_ON, True, False, ""),
        (ON, TRUSTED | {"reads_on": False, "is_journalled": False}, ON, None, False, ""),
        (TURNING_OFF, {"reads_on": True}, TURNING_OFF, False, True, ""),
        (TURNING_OFF, {"reads_on": False}, OFF, None, True, ""),
        (TURNING_OFF, EXPIRED, FAILED, False, False, "PX4 has not confirmed that its GPS is off"),
        (TURNING_OFF, TRUSTED | EXPIRED, TURNING_ON, True, False, ""),
        (OFF, TRUSTED | {"is_journalled": False}, TURNING_ON, True, False, ""),
        (OFF, {"is_reachable": False}, OFF, None, True, ""),
        (OFF, {"reads_on": True}, TURNING_OFF, False, True, ""),
        (OFF, PENDING, OFF, None, True, ""),
        (OFF, CONTACT, OFF, None, True, ""),
        (OFF, TRUSTED | {"may_restore": False}, OFF, None, True, ""),
        (OFF, TRUSTED, TURNING_ON, True, False, ""),
        (OFF, TRUSTED | NO_AUX | {"we_fly": True}, TURNING_ON, True, False, ""),
        (OFF, TRUSTED | NO_AUX, TURNING_ON, True, False, GIVING_BACK),
        (OFF, ABSENT, TURNING_ON, True, False, GIVING_BACK),
        (OFF, NO_AUX, TURNING_ON, True, False, UNPROTECTED),
        (OFF, {"phase": Phase.PARKED}, TURNING_ON, True, False, UNPROTECTED),
        (ON, ON_PAD, TURNING_OFF, False, True, ""),
        (OFF, ON_PAD, OFF, None, True, ""),
        (ON, ON_PAD | ABSENT, ON, None, False, ""),
        (ON, ON_PAD | NO_AUX, ON, None, False, ""),
        (OFF, {"has_estimate": False}, TURNING_ON, True, False, "Guard fault: PX4 is back on GPS, true or not"),
        (TURNING_ON, PENDING, TURNING_ON, True, False, GIVING_BACK),
        (TURNING_ON, {}, TURNING_OFF, False, True, ""),
        (TURNING_ON, TRUSTED | {"reads_on": True}, ON, None, False, ""),
        (TURNING_ON, TRUSTED | EXPIRED, FAILED, True, False, "PX4 has not confirmed that its GPS is back on"),
        (FAILED, TRUSTED | {"reads_on": False}, FAILED, True, False, "PX4 has not confirmed that its GPS is back on"),
        (FAILED, TRUSTED | {"reads_on": True}, ON, None, False, ""),
        (FAILED, {"reads_on": False}, OFF, None, True, ""),
    ],
)
def test_it_moves_only_on_what_px4_reads_back(before, changes, after, write_on, protects, notice):
    state, actions = step(before, changes)
    assert (state, actions.write_on, actions.protects, actions.notice) == (after, write_on, protects, notice)


@pytest.mark.parametrize(
    ("before", "changes", "kept"),
    [
        (ON, {"is_journalled": False}, True),
        (ON, TRUSTED | {"is_journalled": False}, False),
        (FAILED, TRUSTED | EXPIRED | {"is_journalled": False}, True),
        (TURNING_ON, TRUSTED | EXPIRED | {"reads_on": True}, True),
        (ON, TRUSTED, True),
        (ON, TRUSTED | EXPIRED, False),
    ],
)
def test_the_journal_comes_before_the_cut_and_outlasts_any_late_write(before, changes, kept):
    assert step(before, changes)[1].journal == kept


@pytest.mark.parametrize(
    ("before", "changes", "feeds"),
    [
        (OFF, {}, True),
        (FAILED, TRUSTED, True),
        (OFF, {"we_fly": True}, False),
        (OFF, {"we_fly": True, "is_unaided": True}, True),
        (ON, ABSENT, False),
        (ON, ABSENT | {"is_unaided": True}, True),
        (OFF, {"has_estimate": False}, False),
        (OFF, TRUSTED | {"phase": Phase.PARKED}, False),
        (OFF, CONTACT, False),
        (ON, ON_PAD | ABSENT | {"is_unaided": True}, True),
        (ON, ON_PAD | ABSENT | {"is_unaided": True, "phase": Phase.GROUNDED}, True),
        (ON, ON_PAD | ABSENT | {"is_unaided": True, "on_pad": False}, False),
        (OFF, {"phase": Phase.GROUNDED}, False),
        (FAILED, CONTACT | TRUSTED, True),
        (OFF, {"is_blind": True}, True),
        (OFF, {"phase": Phase.NEAR_GROUND}, True),
        (OFF, {"phase": Phase.NEAR_GROUND, "is_blind": True}, False),
    ],
)
def test_when_ekf2_is_given_our_position(before, changes, feeds):
    assert step(before, changes)[1].feed == feeds


def test_after_a_restart_a_journal_means_that_gps_may_be_off():
    assert [fusion.restarted(False), fusion.restarted(True)] == [ON, TURNING_ON]
