"""The monitors of UTC, the pad, jumps, the aiding sensors and a steady drift."""

import math
from types import SimpleNamespace

import pytest
from scripted import Hover, board, observed, times_s

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DISPLACED, DRIFTING
from gps_resilience.estimation.integrity.monitors.aiding import Aiding
from gps_resilience.estimation.integrity.monitors.jumps import JumpMeter
from gps_resilience.estimation.integrity.monitors.pad import PadCheck
from gps_resilience.estimation.integrity.monitors.steady_drift import SMALLEST_MPS, SteadyDrift
from gps_resilience.estimation.integrity.monitors.utc import Utc
from gps_resilience.estimation.integrity.observer import Observer
from gps_resilience.estimation.integrity.states import EXCLUDED, TRUSTED


def stepped_s(leads_s, utc=None):
    utc = utc or Utc()
    for time_s, lead_s in enumerate(leads_s):
        list(utc.score(observed(time_s, fix={"utc_s": time_s + lead_s}), board()))
    return utc.stepped_s


def test_utc_is_not_misled_by_jitter_or_by_a_time_that_is_no_number():
    assert (stepped_s([0, 0.3]), stepped_s([0, math.nan, 5])) == (0, 5)


def test_a_step_of_utc_across_a_gap_of_the_imu_may_be_our_own():
    hover = Hover(0)
    hover.fly(0.1, utc_s=100.0)
    assert hover.fly(0.1, step={"complete": False}, utc_s=200.0).integrity.is_trusted
    assert not hover.fly(0.1, utc_s=300.0).integrity.is_trusted


@pytest.mark.parametrize(
    ("fixes", "disagrees"),
    [
        ([(9, 0)], False),
        ([(30, 0)], True),
        ([(30, 0), (9, 0)], True),
        ([(30, 0), (2, 3)], True),
        ([(30, 0), (2, 0)], False),
    ],
)
def test_fixes_that_left_the_pad_must_come_to_rest_on_it(fixes, disagrees):
    pad = PadCheck()
    pad.stood_s = 0.0
    scores = [list(pad.score(observed(0.5, *fix), board())) for fix in fixes][-1]
    assert (board().weighed(scores).holds(BROADCAST), board().weighed(scores).holds(DISPLACED)) == (disagrees,) * 2


def jump_m(meter, time_s, position_m, velocity_mps=0j, own_mps=0j, reckoned_m=0j):
    return meter.measure(observed(time_s, position_m, velocity_mps).reading, own_mps, reckoned_m, 0.0, 0.0)


def test_a_receiver_with_no_velocity_is_measured_against_ours():
    meter = JumpMeter()
    assert [jump_m(meter, time_s, 10 * time_s, None, own_mps=10) for time_s in (0, 1)] == [0, 0]


@pytest.mark.parametrize(("moved_m", "missed_steps", "step_m"), [(55, 0, 0), (80, 0, 30), (80, 10, 0)])
def test_across_a_gap_a_jump_is_measured_against_dead_reckoning(moved_m, missed_steps, step_m):
    meter = JumpMeter()
    jump_m(meter, 0, 0j)
    for _ in range(missed_steps):
        meter.widen()
    assert jump_m(meter, 10, moved_m, reckoned_m=50) == step_m


def test_a_gap_of_the_imu_widens_what_counts_as_a_jump():
    hover = Hover()
    hover.fly(3, None, step={"complete": False})
    hover.monitor._observer.fix_s -= 2
    assert hover.monitor._observe(*((seen := observed(hover.now_s, 30)).fix, seen.reading)).jump_m == 0


def test_the_scatter_of_a_noisy_receiver_is_no_jump():
    meter = JumpMeter()
    scatter_m = [0, 0.9] * 5 + [-0.9, 0.9, -0.9]
    assert not any(jump_m(meter, 0.2 * count, position_m) for count, position_m in enumerate(scatter_m))


@pytest.mark.parametrize("in_use", [True, False])
def test_the_aiding_sensors_score_only_fixes_that_the_estimate_follows(in_use):
    sensors = SimpleNamespace(gps_fault=lambda _: None, place_faults=lambda _: [(50.0, 1.0, 9.0)])
    assert len(list(Aiding(sensors).score(observed(5, in_use=in_use), board()))) == in_use


@pytest.mark.parametrize(
    ("state", "fault", "is_new"),
    [
        (EXCLUDED, "BROADCAST", True),
        (EXCLUDED, "DRIFTING", False),
        (EXCLUDED, "DISPLACED", False),
        (TRUSTED, "BROADCAST", False),
    ],
)
def test_a_step_of_the_velocity_is_a_new_source_while_only_a_broadcast_remains_to_be_ruled_out(state, fault, is_new):
    observer = Observer((hover := Hover()).navigator, hover.radio, 7.0, hover.now_s)
    assert observer.has_new_source(observed(hover.now_s, 0j, 4), state, board(**{fault: 5}), 0j) == is_new


class Drifting:
    """Fixes of a hover, whose velocity the test sets."""

    def __init__(self):
        self.drift, self.time_s = SteadyDrift(Hover(1).navigator), 0.0
        self.go(1, 0j, TRUSTED)

    def go(self, seconds, velocity_mps, state=EXCLUDED, odds=5, period_s=0.2, **fields):
        """Returns the last residual."""
        for self.time_s in times_s(self.time_s, self.time_s + seconds, period_s):  # noqa: B020
            seen = self.drift.subtract(observed(self.time_s, 0j, velocity_mps, **fields), board(DRIFTING=odds), state)
        return seen.residual_mps


def test_a_step_of_the_velocity_is_subtracted_once_the_fixes_are_found_to_drift():
    fixes = Drifting()
    assert (fixes.go(1, 2, TRUSTED), fixes.go(1, 2, odds=-5), fixes.go(10, 2), fixes.go(1, 2, odds=-5)) == (2, 2, 0, 0)
    assert fixes.drift.error_m == pytest.approx(1.65)
    assert board().weighed(list(fixes.drift.score(observed(0), board()))).holds(DISPLACED)
    assert (fixes.go(1, 2, TRUSTED), fixes.drift.is_subtracted, fixes.drift.error_m) == (2, False, 0)


def test_a_drift_that_has_just_been_subtracted_leaves_a_broadcast_to_rule_out():
    def odds():
        scores = board(DRIFTING=20, BROADCAST=0).weighed(list(fixes.drift.score(observed(0), board(DRIFTING=20))))
        return scores.odds(DRIFTING), scores.odds(BROADCAST)

    (fixes := Drifting()).go(0.2, 2)
    assert odds() == (1, 6)
    fixes.go(0.2, 2, odds=-5)
    assert odds() == (20, 0)


@pytest.mark.parametrize(("jump_m", "residual_mps"), [(6, 2), (6j, 0), (-6, 0)])
def test_a_step_in_the_direction_of_a_jump_may_end_a_carry_off_and_is_not_subtracted(jump_m, residual_mps):
    (fixes := Drifting()).go(0.2, 2, jump_m=jump_m)
    assert fixes.go(1, 2) == residual_mps


def test_a_step_is_not_subtracted_unless_it_explains_the_drift():
    assert Drifting().go(1, 2, residual_mps=1) == 1


@pytest.mark.parametrize(("step_mps", "after_s", "is_kept"), [(2, 5, True), (2, 11, False), (0.9, 5, False)])
def test_dead_reckoning_cannot_contradict_a_large_step_that_is_recent(step_mps, after_s, is_kept):
    (fixes := Drifting()).go(after_s, step_mps)
    assert fixes.drift.is_subtracted
    fixes.go(0.2, step_mps, residual_mps=0j)
    assert fixes.drift.is_subtracted == is_kept


def test_a_step_that_was_contradicted_before_it_was_subtracted_is_forgotten():
    (fixes := Drifting()).go(1, 2, residual_mps=0j)
    assert fixes.go(1, 2) == 2


@pytest.mark.parametrize("end", [{"velocity_mps": 0j}, {"velocity_mps": None}])
def test_subtracting_ends_with_the_drift_or_with_the_receivers_velocity(end):
    fixes = Drifting()
    fixes.go(1, 2)
    assert (fixes.go(0.2, **end), fixes.drift.is_subtracted) == (0, False)


@pytest.mark.parametrize(
    ("velocity_mps", "had_followed", "is_kept"),
    [(2, True, True), (2, False, True), (4, True, False), (None, False, False), (None, True, True)],
)
def test_a_new_segment_keeps_the_drift_only_if_the_fixes_go_on_as_they_were(velocity_mps, had_followed, is_kept):
    (fixes := Drifting()).go(1, 2)
    fixes.drift.begin_segment(observed(fixes.time_s + 0.2, 0j, velocity_mps).reading, had_followed)
    assert fixes.drift.is_subtracted == is_kept


@pytest.mark.parametrize("had_followed", [False, True])
def test_a_step_from_a_broadcast_is_no_drift(had_followed):
    fixes = Drifting()
    fixes.drift.begin_segment(observed(fixes.time_s + 0.2, 0j, 2).reading, had_followed)
    assert fixes.go(1, 2) == (0 if had_followed else 2)


def test_a_step_that_trusted_fixes_made_long_ago_is_forgotten():
    fixes = Drifting()
    fixes.go(11, 2, TRUSTED)
    assert fixes.go(1, 2) == 2


@pytest.mark.parametrize("interval_s", [-0.9, 3.0])
def test_no_step_is_measured_across_a_gap_or_when_time_goes_back(interval_s):
    fixes = Drifting()
    assert fixes.go(interval_s, 2, period_s=interval_s) == 2


def test_fixes_that_are_found_to_be_late_give_no_step_of_the_velocity():
    """Their times then go back, and a negative interval would make a variance negative."""
    drift = SteadyDrift(Hover(0).navigator)
    for true_s, velocity_mps in ((0.0, 0j), (-0.9, 0.2j), (-0.8, 0.2j)):
        drift._measure(true_s, velocity_mps)
    assert drift._least_mps == SMALLEST_MPS


def test_a_noisy_velocity_needs_a_larger_step():
    fixes = Drifting()
    for velocity_mps in (0.35, 0j) * 40:
        fixes.go(0.2, velocity_mps, TRUSTED)
    assert fixes.go(1, 0.9) == 0.9


def test_an_exclusion_for_a_drift_also_suspects_a_broadcast():
    assert (
        board(DRIFTING=1).excluded(DRIFTING).odds(BROADCAST),
        board(DISPLACED=1).excluded(DISPLACED).odds(BROADCAST) < 0,
    ) == (6, True)
