"""What the integrity monitor does on each finding."""

from types import SimpleNamespace
from unittest.mock import Mock, patch

import pytest
from scripted import Hover

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    DISPLACED,
    DRIFTING,
    FALSE_HEIGHT,
    INTERFERED,
    Score,
)
from gps_resilience.estimation.integrity.states import EXCLUDED, TRUSTED, VALIDATING, VELOCITY_ONLY
from gps_resilience.estimation.navigation import state as part
from gps_resilience.records import Integrity, LandedState, Reason, Sensor

PARKED = {"landed_state": LandedState.PARKED}
GUARD = {"guard": True, "mavlink_url": "udpin:127.0.0.1:14540", "guard_grace_s": 3.0}


def found(hypothesis, weight=60, earliest_s=None, likeliest_s=None):
    return [Score(hypothesis, weight, False, earliest_s, likeliest_s)]


def spy(owner, name):
    setattr(owner, name, mock := Mock(wraps=getattr(owner, name)))
    return mock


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


@pytest.mark.parametrize(("flag", "state"), [(0, TRUSTED), (3, EXCLUDED)])
def test_an_exclusion_by_a_faulty_sensor_is_undone_unless_the_receiver_is_captured(flag, state):
    (hover := Hover()).fly(0.1, scores=[Score(DRIFTING, 36, True)])
    hover.monitor.sensors.exclusion_is_void = True
    assert hover.fly(0.1, spoofing_state=flag).state is state
    assert hover.monitor.sensors.exclusion_is_void == bool(flag)


@pytest.mark.parametrize("then", [{"position_m": 30}, {"scores": [Score(BROADCAST, 99, True)]}])
def test_no_sensor_is_blamed_for_a_new_segment_or_a_broadcast(then):
    (hover := Hover()).fly(0.1, scores=found(DRIFTING))
    hover.fly(0.1, scores=then.get("scores", ()))
    hover.monitor.sensors.exclusion_is_void = True
    assert hover.fly(0.1, **then).state is not TRUSTED


def test_the_operator_overrules_a_false_height_and_time_and_a_poor_receiver():
    (hover := Hover(0)).fly(3, height_m=0.0, utc_s=None)
    hover.fly(0.1, height_m=0.0, utc_s=0.0)
    assert hover.fly(2, height_m=90.0).state is hover.fly(0.1, height_m=90.0, utc_s=99.0).state is VELOCITY_ONLY
    hover.monitor.overrule()
    hover.fly(0.1, height_m=90.0, position_accuracy_m=6.0)
    assert hover.radio.receiver.usual.position_accuracy_m == 6.0
    assert hover.fly(2, height_m=90.0, position_accuracy_m=6.0).doubt == "the receiver reports poor accuracy"


@pytest.mark.parametrize("cause", ["none", "jump", "drift", "flag", "gap", "earlier jump", "second jump"])
def test_a_corrected_heading_ends_an_alarm_unless_the_fixes_have_another_fault(cause):
    hover, position_m = Hover(), 30 * (cause in ("jump", "second jump"))
    if cause == "earlier jump":
        hover.fly(0.1, 30)
        hover.monitor.overrule()
        position_m = hover.fly(0.1, 30) and 30
    hover.fly(2 * (cause == "gap"), None)
    hover.fly(0.5 * (cause == "second jump"), scores=found(DRIFTING))
    hover.fly(0.5, position_m, scores=[Score(DRIFTING, 99, True)])
    drift = hover.monitor._drift
    drift.is_subtracted, drift.subtract = cause == "drift", lambda seen, *_: seen
    old_meter = hover.monitor._observer.jumps
    with patch.object(hover.monitor.ours, "correct", return_value=True):
        monitor = hover.fly(0.1, position_m, spoofing_state=3 * (cause == "flag"))
    ends = cause not in ("jump", "drift", "flag")
    assert (monitor.state is TRUSTED, monitor._observer.jumps is not old_meter) == (ends, ends)


@pytest.mark.parametrize(
    ("power", "score", "state"),
    [(1, DISPLACED, TRUSTED), (99, DISPLACED, VELOCITY_ONLY), (1, FALSE_HEIGHT, VELOCITY_ONLY)],
)
def test_a_small_steady_offset_is_harmless_unless_a_transmitter_is_heard(power, score, state):
    (hover := Hover(0)).fly(5, power=1)
    hover.fly(2, power=power)
    hover.fly(0.1, scores=found(score), power=power)
    states = {hover.fly(0.1, scores=found(score), power=power).state for _ in range(20)}
    assert (TRUSTED in states) == (state is TRUSTED)


def test_validation_takes_the_recovery_time():
    (hover := Hover(recovery_time_s=3.0)).fly(0.1, scores=found(FALSE_HEIGHT))
    assert (hover.fly(2.5).state, hover.fly(1).state) == (VELOCITY_ONLY, TRUSTED)


@pytest.mark.parametrize(("accuracy_m", "adopted_m"), [(0.02, 1.0), (1.0, 0.0)])
def test_a_small_step_is_adopted_slowly_and_only_from_a_surer_receiver(accuracy_m, adopted_m):
    (hover := Hover()).fly(0.1, 2.0, position_accuracy_m=accuracy_m)
    hover.fly(4.9, 2.0, position_accuracy_m=accuracy_m if adopted_m == 0 else 1.0)
    assert hover.navigator.state.position_m.real == pytest.approx(adopted_m, abs=0.1)


def test_a_receiver_that_becomes_surer_later_does_not_excuse_an_old_step():
    (hover := Hover()).fly(1, 2.0)
    hover.fly(2, 2.0, position_accuracy_m=0.02)
    assert hover.navigator.state.vector(part.OFFSET).real == pytest.approx(2.0, abs=0.1)


def test_no_receiver_explains_a_step_beyond_the_tolerance():
    (hover := Hover(0)).fly(3, position_accuracy_m=9.0)
    assert hover.fly(0.1, 20, position_accuracy_m=0.02).state is not TRUSTED


@pytest.mark.parametrize(("power", "is_new"), [(1, False), (99, True)])
def test_a_small_step_is_a_new_source_if_a_transmitter_is_heard(power, is_new):
    (hover := Hover(0)).fly(5, power=1)
    hover.fly(2, power=power)
    assert (hover.fly(0.1, 3.0, power=power).state is not TRUSTED) == is_new


def test_a_step_of_the_velocity_during_validation_is_a_new_source():
    (hover := Hover()).fly(2, None)
    assert (hover.fly(0.3).state, hover.fly(0.1, 0j, 3.0).state) == (VALIDATING, EXCLUDED)


def test_a_receivers_suspicion_or_lasting_poor_accuracy_is_degraded():
    assert Hover().fly(10, position_accuracy_m=9.0).doubt == "the receiver reports poor accuracy"
    assert Hover().fly(0.1, spoofing_state=2).doubt == "the receiver reports interference"


@pytest.mark.parametrize("position_m", [3.0, 30.0])
def test_a_parked_vehicle_may_have_been_carried_anywhere(position_m):
    (hover := Hover()).fly(4, step=PARKED)
    monitor = hover.fly(0.3, position_m, step=PARKED)
    assert (monitor.state, hover.navigator.state.position_m) == (TRUSTED, pytest.approx(position_m, abs=0.1))
    assert monitor.protection.offset_m == 0


@pytest.mark.parametrize(
    ("hypothesis", "flag", "state"), [(BROADCAST, 0, EXCLUDED), (DISPLACED, 3, EXCLUDED), (DISPLACED, 0, TRUSTED)]
)
def test_parking_does_not_forgive_a_broadcast_or_a_captured_receiver(hypothesis, flag, state):
    (hover := Hover()).monitor.following.has_followed = True
    hover.fly(0.1, 0j, scores=[Score(hypothesis, 99, True)])
    hover.monitor._is_harmless = lambda _: False
    hover.fly(3, step=PARKED, spoofing_state=flag)
    assert {hover.fly(0.1, step=PARKED, spoofing_state=flag).state for _ in range(2)} == {state}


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
