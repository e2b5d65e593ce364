"""When fixes are trusted again, or stay trusted after a small step."""

from unittest.mock import patch

import pytest
from scripted import Hover, found

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    DISPLACED,
    DRIFTING,
    FALSE_HEIGHT,
    Score,
)
from gps_resilience.estimation.integrity.states import EXCLUDED, TRUSTED, VELOCITY_ONLY
from gps_resilience.estimation.navigation import state as part
from gps_resilience.records import LandedState

PARKED = {"landed_state": LandedState.PARKED}


@pytest.mark.parametrize(("flag", "state"), [(0, TRUSTED), (3, EXCLUDED)])
def test_an_exclusion_by_a_faulty_sensor_is_undone_unless_the_receiver_is_captured(flag, state):
    (hover := Hover()).fly(0.1, scores=[Score(DRIFTING, 36, True)])
    hover.monitor.sensors.exclusion_is_void = True
    assert hover.fly(0.1, spoofing_state=flag).state is state
    assert hover.monitor.sensors.exclusion_is_void == bool(flag)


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
