import math

import pytest
from scripted import Hover

from gps_resilience.estimation.integrity.alarms import Alarms
from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DISPLACED, DRIFTING, Score
from gps_resilience.estimation.integrity.onsets import onset_s, suspected_onset_s
from gps_resilience.records import Reason


@pytest.fixture
def alarms():
    return Alarms(Hover(6).navigator, latency_s=0.0)


def test_the_silence_that_is_allowed_follows_the_receivers_rate(alarms):
    assert alarms.longest_silence_s == 2.5
    for _ in range(20):
        alarms.learn(0.2)
    assert alarms.longest_silence_s == 1.0


@pytest.mark.parametrize(("after_gap", "exit_s"), [(True, 3.0), (False, 3.5), (None, 5.0)])
def test_the_exit_is_dated_from_the_start_of_the_segment(alarms, after_gap, exit_s):
    alarms.raise_or_keep(Reason.SPOOFING, 1.0)
    if after_gap is not None:
        alarms.begin_segment(4.0, after_gap)
    alarms.validated_s(5.0)
    assert alarms.active.exit.time_s == pytest.approx(exit_s)


def test_validation_starts_again_after_each_fault(alarms):
    assert alarms.validated_s(0.0) == math.inf, "with no alarm there is nothing to wait for"
    alarms.raise_or_keep(Reason.SPOOFING, 1.0)
    assert (alarms.validated_s(2.0), alarms.validated_s(3.0)) == (0.0, 1.0)
    alarms.raise_or_keep(Reason.SPOOFING, 3.0)
    assert (alarms.active.exit, alarms.validated_s(4.0)) == (None, 0.0)


def test_the_monitor_that_looks_back_furthest_dates_a_fault():
    scores = [Score(DRIFTING, 20, False, *onsets_s) for onsets_s in ((None, 9.0), (6.0, 8.0), (4.0, 5.0))]
    faint = Score(DRIFTING, 1, False, 1.0, 2.0)
    assert onset_s(DRIFTING, [*scores, faint], 10.0, still_s=math.inf) == (5.0, 4.0)
    assert onset_s(DISPLACED, [], 10.0, still_s=math.inf) == (10.0, None)


@pytest.mark.parametrize(
    ("fault", "earliest_s", "onsets_s"),
    [
        (BROADCAST, 4.0, (3.0, 3.0)),
        (BROADCAST, 2.0, (3.0, 2.0)),
        (BROADCAST, None, (3.0, 3.0)),
        (DISPLACED, 4.0, (5.0, 4.0)),
    ],
)
def test_a_broadcast_may_have_begun_when_the_fixes_became_still(fault, earliest_s, onsets_s):
    assert onset_s(fault, [Score(fault, 40, False, earliest_s, 5.0)], 10.0, still_s=3.0) == onsets_s


def test_only_a_drift_near_the_threshold_is_suspected():
    scores = [Score(DRIFTING, 25, False, 7.0), Score(DRIFTING, 5, False, 2.0), Score(DISPLACED, 25, False, 1.0)]
    assert suspected_onset_s(scores, 34.0) == 7.0
