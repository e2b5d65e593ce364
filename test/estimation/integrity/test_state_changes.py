"""What the integrity monitor does when fixes are lost, come back or are excluded."""

from types import SimpleNamespace
from unittest.mock import patch

import pytest
from scripted import Hover, found, spy

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    DISPLACED,
    DRIFTING,
    FALSE_HEIGHT,
    INTERFERED,
    Score,
)
from gps_resilience.estimation.integrity.states import EXCLUDED, TRUSTED, VALIDATING, VELOCITY_ONLY
from gps_resilience.records import Integrity, Reason, Sensor

GUARD = {"guard": True, "mavlink_url": "udpin:127.0.0.1:14540", "guard_grace_s": 3.0}


def with_a_sensor(monitor):
    sensors = {"good": [SimpleNamespace(sensor=Sensor.FLOW)], "uncertainty_mps": 0.5}
    return patch.multiple(type(monitor.sensors.health), **sensors)


def test_a_lost_fix_is_absent_and_one_that_comes_back_is_validated():
    def shown():
        return monitor.integrity, monitor.is_validating, monitor.wants_excitation, hover.alarm and hover.alarm.reason

    monitor = (hover := Hover()).monitor
    assert shown() == (Integrity.GOOD, False, False, None)
    hover.fly(6, None)
    assert (*shown(), monitor.doubt) == (Integrity.ABSENT, False, False, Reason.GPS_LOST, "no fix")
    hover.fly(0.5)
    assert shown() == (Integrity.FALSE, True, True, Reason.GPS_LOST)
    assert not hover.fly(0.1, scores=found(INTERFERED, 99)).is_validating
    hover.fly(12)
    assert shown() == (Integrity.GOOD, False, False, None)


def test_fixes_that_come_and_go_are_not_reported_as_a_spoof_nor_presumed_true():
    hover = Hover()
    for _ in range(2):
        hover.fly(6, None)
        monitor = hover.fly(0.5)
    assert (hover.alarm.reason, monitor.following.presumed_true) == (Reason.GPS_LOST, False)
    assert not hover.fly(2, None).wants_excitation
    hover.fly(0.1, scores=[Score(BROADCAST, 99, True)])
    assert hover.alarm.reason is Reason.SPOOFING


@pytest.mark.parametrize("score", [Score(DRIFTING, 99), Score(DISPLACED, 99, True)])
def test_fixes_that_come_back_false_are_a_spoof(score):
    (hover := Hover()).fly(6, None)
    hover.fly(0.1)
    hover.monitor.following.presumed_true = score.hypothesis is DRIFTING
    hover.fly(0.1, scores=[score])
    assert hover.alarm.reason is Reason.SPOOFING


def test_a_broadcast_that_has_just_passed_the_threshold_is_a_spoof():
    for before in ([], found(FALSE_HEIGHT)):
        (hover := Hover()).fly(0.1, scores=before)
        if hover.alarm:
            hover.monitor.alarms.resume(Reason.GPS_LOST, 3.0)
        hover.fly(0.1, scores=found(BROADCAST, 36))
        assert hover.alarm.reason is Reason.SPOOFING


@pytest.mark.parametrize(
    ("gap_s", "position_m", "odds", "presumed"),
    [(6, 30, -9, True), (6, 30, 9, False), (6, 400, -9, False), (0, 400, -9, True)],
)
def test_fixes_that_come_back_elsewhere_are_not_presumed_true(gap_s, position_m, odds, presumed):
    (hover := Hover()).fly(gap_s, None)
    hover.monitor.following.has_followed = True
    with patch.object(hover.monitor._reacquisition, "begin_segment", return_value={DISPLACED: odds}):
        assert hover.fly(0.1, position_m).following.presumed_true == presumed


@pytest.mark.parametrize(("noise_level", "state"), [(100.0, VALIDATING), (200.0, EXCLUDED)])
def test_a_brief_gap_needs_no_validation_unless_it_was_a_jam(noise_level, state):
    (hover := Hover(0)).fly(3, noise_level=100.0)
    hover.radio.receiver.interference = noise_level > 100
    hover.fly(2, None)
    assert hover.fly(0.1, noise_level=100.0).state is state
    assert hover.alarm.exit is None or hover.alarm.exit.time_s == pytest.approx(4.0, abs=0.1)


@pytest.mark.parametrize(("weight", "rewinds"), [(25, 1), (5, 0)])
def test_a_suspected_drift_is_rewound_once_if_the_fix_is_lost_next(weight, rewinds):
    (hover := Hover()).fly(0.1, scores=found(DRIFTING, weight, 2.0))
    forget, advance = spy(hover.navigator, "forget_gps_after"), spy(hover.navigator, "advance")
    hover.fly(2, None)
    assert (forget.call_count, advance.call_args.args[1].unspoofed) == (rewinds, not rewinds)


def test_ekf2_counts_as_spoofed_after_any_fix_that_was_not_trusted_and_in_a_drill():
    spoofed, drilled = Hover(), Hover(**GUARD)
    spoofed.fly(0.1, scores=found(FALSE_HEIGHT))
    drilled.monitor.may_use_autopilot = False
    for hover in (spoofed, drilled):
        advance = spy(hover.navigator, "advance")
        hover.fly(5, None)
        assert advance.call_args.args[1][1:3] == (False, False)


@pytest.mark.parametrize(
    ("parameters", "fixes", "is_fed"),
    [
        (GUARD, {"seconds": 2, "position_m": None}, False),
        (GUARD, {"seconds": 4, "position_m": None}, True),
        (GUARD, {"seconds": 1, "scores": found(DRIFTING)}, True),
        (GUARD | {"guard": False, "control": True, "cut_gps_fusion": True}, {"seconds": 2, "position_m": None}, True),
    ],
)
def test_ekf2_has_our_position_once_the_guard_has_stopped_waiting(parameters, fixes, is_fed):
    advance = spy((hover := Hover(**parameters)).navigator, "advance")
    hover.fly(**fixes)
    assert advance.call_args.args[1].is_fed_position == is_fed


@pytest.mark.parametrize(("position_m", "error_mps"), [(0j, None), (None, 0.5)])
def test_a_sensors_error_counts_only_while_it_replaces_gps(position_m, error_mps):
    advance = spy((hover := Hover()).monitor.protection, "advance")
    hover.fly(2, position_m)
    assert advance.call_args.args[1] is None
    with with_a_sensor(hover.monitor):
        hover.fly(0.1, position_m)
    assert advance.call_args.args[1] == error_mps


def test_the_motion_of_displaced_fixes_is_used_only_without_a_sensor():
    assert Hover().fly(0.1, scores=found(FALSE_HEIGHT)).state is VELOCITY_ONLY
    with with_a_sensor((hover := Hover()).monitor):
        assert hover.fly(0.1, scores=found(FALSE_HEIGHT)).state is EXCLUDED


def test_displaced_fixes_move_no_position_and_teach_nothing():
    fuse = spy((hover := Hover()).navigator, "fuse")
    assert hover.fly(0.1).state is TRUSTED
    assert fuse.call_args.args[1] == 1.0
    hover.fly(0.1, 0.9, scores=found(FALSE_HEIGHT))
    hover.fly(2, 0.9, None, scores=found(FALSE_HEIGHT))
    assert (abs(hover.navigator.state.position_m) < 0.1, fuse.call_args.args[1]) == (True, None)
    fuse.reset_mock()
    hover.fly(0.1, 0.9, scores=found(DRIFTING, 999))
    assert not fuse.called


def test_displaced_fixes_with_no_velocity_measure_motion_by_their_positions():
    (hover := Hover()).fly(1, 0j, None, scores=found(FALSE_HEIGHT))
    free = spy(hover.navigator, "free_offset")
    hover.fly(1, 0j, None, scores=found(FALSE_HEIGHT))
    assert not free.called


def test_an_exclusion_rewinds_the_sensors_and_widens_the_entry_but_forgets_no_slide():
    hover = Hover()
    noted, raised = spy(hover.monitor.sensors, "note_exclusion"), spy(hover.monitor.alarms, "raise_or_keep")
    hover.monitor.protection.slide(9.0, 0.1)
    monitor = hover.fly(0.1, scores=found(DISPLACED, 60, 1.0, 2.5))
    assert (noted.call_args.args, raised.call_args.args[1:], monitor.protection.separation_m) == (
        (1.0,),
        (2.5, 1.5),
        17,
    )
    assert not monitor.following.presumed_true


@pytest.mark.parametrize("then", [{"position_m": 30}, {"scores": [Score(BROADCAST, 99, True)]}])
def test_no_sensor_is_blamed_for_a_new_segment_or_a_broadcast(then):
    (hover := Hover()).fly(0.1, scores=found(DRIFTING))
    hover.fly(0.1, scores=then.get("scores", ()))
    hover.monitor.sensors.exclusion_is_void = True
    assert hover.fly(0.1, **then).state is not TRUSTED


def test_a_step_of_the_velocity_during_validation_is_a_new_source():
    (hover := Hover()).fly(2, None)
    assert (hover.fly(0.3).state, hover.fly(0.1, 0j, 3.0).state) == (VALIDATING, EXCLUDED)


def test_fixes_that_are_presumed_true_are_no_spoof_however_long_validation_takes():
    (hover := Hover()).fly(6, None)
    hover.fly(0.1, scores=[Score(BROADCAST, 99, True)])
    assert hover.alarm.reason is Reason.GPS_LOST


def test_any_fix_may_have_misled_ekf2():
    (hover := Hover()).fly(6, None)
    advance = spy(hover.navigator, "advance")
    assert (hover.fly(0.2, 30).attack_m, advance.call_args.args[1].unspoofed) == (pytest.approx(30, abs=0.1), False)


def test_the_test_for_a_broadcast_starts_again_once_a_drift_is_subtracted():
    (hover := Hover()).monitor.following.has_followed = True
    hover.fly(0.1, scores=found(DRIFTING, 999))
    restart = spy(hover.monitor.following, "restart")
    assert hover.fly(0.3, 0j, 5.0)._drift.is_subtracted
    restart.assert_called_once_with(presumed_true=False)
