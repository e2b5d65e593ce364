"""What the position rests on: a false first fix, a checkpoint, a map or a pad."""

import pytest
from scripted import Hover, board

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DISPLACED, DRIFTING, FALSE_HEIGHT, Score
from gps_resilience.estimation.integrity.states import EXCLUDED, NO_FIX, TRUSTED
from gps_resilience.estimation.navigation import state as part
from gps_resilience.records import LandedState, PadFix, Reason

PARKED = {"landed_state": LandedState.PARKED}
FOLLOWING = [Score(BROADCAST, -99, True)]


def hover_that(has_followed):
    (hover := Hover()).monitor.following.has_followed = has_followed
    return hover


@pytest.mark.parametrize(
    ("fixes", "is_false"),
    [
        ({"position_m": 300}, True),
        ({"position_m": 30}, False),
        ({"scores": [Score(DRIFTING, 99)]}, True),
        ({"scores": [Score(FALSE_HEIGHT, 99)]}, False),
    ],
)
@pytest.mark.parametrize("has_followed", [False, True])
def test_the_take_off_is_doubted_if_fixes_that_never_followed_prove_false(fixes, is_false, has_followed):
    assert hover_that(has_followed).fly(0.1, **fixes).is_anchor_false == (is_false and not has_followed)


@pytest.mark.parametrize("has_followed", [False, True])
def test_a_recovery_does_not_change_whether_the_fixes_have_followed(has_followed):
    (hover := hover_that(has_followed)).fly(0.1, 30)
    hover.monitor.overrule()
    assert hover.fly(0.1, 30).following.has_followed == has_followed


def test_a_far_jump_from_fixes_that_have_followed_is_displaced():
    assert hover_that(True).fly(0.1, 300)._scores.holds(DISPLACED)


def test_the_first_fixes_to_follow_are_trusted_whatever_their_place_height_and_time():
    (hover := Hover(0)).fly(3, height_m=0.0)
    hover.fly(0.1, height_m=0.0, utc_s=0.0)
    monitor = hover.fly(0.1, 300, height_m=90.0, utc_s=99.0)
    assert (monitor.state, monitor.following.presumed_true) == (EXCLUDED, False)
    hover.fly(3, 300, scores=FOLLOWING, height_m=90.0)
    assert (monitor.state, monitor.is_anchor_false, monitor.following.has_followed) == (TRUSTED, False, True)


def test_a_take_off_against_the_warning_must_validate_its_fixes():
    (hover := Hover()).monitor.doubt_anchor(hover.now_s)
    monitor = hover.fly(0.1)
    assert (monitor.is_anchor_false, monitor.state, monitor.following.presumed_true) == (True, EXCLUDED, False)
    monitor.following.has_followed = True
    assert not hover.fly(0.1).is_anchor_false


def test_fixes_that_are_trusted_on_the_ground_have_yet_to_follow():
    (hover := Hover()).fly(0.1, 300)
    monitor = hover.fly(3.1, 300, step=PARKED)
    assert (monitor.state, monitor.is_anchor_false, monitor.following.has_followed) == (TRUSTED, False, False)


def restored(**changes):
    (first := Hover()).fly(0.1, 30)
    first.monitor.overrule()
    first.fly(1, 30)
    (second := Hover(5)).monitor.restore(first.monitor.checkpoint().model_copy(update=changes))
    return second


def test_a_checkpoint_has_the_alarm():
    assert Hover().fly(0.1, 30).checkpoint().alarm is Reason.SPOOFING


def test_a_restart_keeps_the_position_the_evidence_and_the_doubt_of_the_take_off():
    hover = restored(alarm=Reason.JAMMING, evidence={"BROADCAST": 50.0}, is_anchor_false=True)
    assert (hover.navigator.state.position_m, hover.alarm.reason) == (pytest.approx(30, abs=0.1), Reason.JAMMING)
    assert (hover.monitor._scores.holds(BROADCAST), hover.monitor.is_anchor_false) == (True, True)


@pytest.mark.parametrize("reason", [Reason.SPOOFING, Reason.GPS_LOST])
def test_a_restart_excuses_an_offset_unless_it_was_known_to_be_a_spoof(reason):
    monitor = restored(alarm=reason, evidence={"DISPLACED": 50.0}).fly(0.1, 30, scores=[])
    assert (monitor._scores.latched[DISPLACED] > board().threshold) == (reason is Reason.SPOOFING)


def test_a_start_on_a_map_is_in_flight_with_no_fix_and_an_unknown_speed():
    (hover := Hover(0)).monitor.start_on_map()
    monitor = hover.monitor
    assert (monitor.state, monitor.ours.is_parked, monitor.following.has_followed) == (NO_FIX, False, True)
    assert hover.navigator.state.variance(part.VELOCITY) > 16


def test_on_a_pad_an_alarm_has_no_error_and_no_way_back():
    (hover := Hover(0)).fly(0.1, 0j, 2.0, step=PARKED)
    hover.fly(1, 0.2, 2.0)
    hover.fly(3, None)
    hover.monitor.protection.offset_m, raised_s = 5.0, hover.alarm.raised_s
    hover.monitor.stand_on_pad(PadFix(hover.now_s, 0.1))
    assert (hover.navigator.state.position_m, hover.monitor.protection.separation_m) == (0, 1.5)
    assert (hover.alarm.entry.velocity_mps, hover.alarm.raised_s) == (0, raised_s)


def test_fixes_that_leave_a_confirmed_pad_are_a_spoof():
    (hover := Hover()).fly(6, None)
    hover.fly(0.1)
    hover.monitor.pad.stood_s, hover.monitor.pad.disagrees = hover.now_s, True
    hover.fly(0.1, 0j, 1.2)
    assert hover.alarm.reason is Reason.SPOOFING
