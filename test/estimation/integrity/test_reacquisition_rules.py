"""The odds that a segment of fixes starts with, and how they change while the fixes are not in use."""

import math

import pytest
from scripted import board, new_navigator, observed, times_s

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, DISPLACED, DRIFTING
from gps_resilience.estimation.integrity.reacquisition import Reacquisition

FOLLOWED = {"DISPLACED": 5}


def odds_of(seen, last=None, gap_s=10.0, jammed=False, was_excluded=False, **odds):
    reacquisition = Reacquisition(new_navigator())
    list(reacquisition.score(last or observed(0), board()))
    reacquisition.was_excluded = was_excluded
    return reacquisition.begin_segment(seen, board(**odds), 0j, gap_s, jammed)


def test_only_a_brief_gap_with_no_other_sign_is_seldom_a_broadcast():
    here = observed(2)
    assert odds_of(here, gap_s=2)[BROADCAST] < 0
    assert odds_of(here, gap_s=2, jammed=True)[BROADCAST] > 0
    assert odds_of(here, gap_s=2, BROADCAST=5)[BROADCAST] > 0
    assert odds_of(observed(2, jump_m=1), gap_s=2)[BROADCAST] > 0
    assert odds_of(here, gap_s=0)[BROADCAST] == odds_of(here, gap_s=60)[BROADCAST] > 0


def test_a_false_place_is_likelier_after_a_jump_or_after_a_spoofer_that_followed():
    seen = observed(10, 4, jump_m=4)
    after_a_gap, likelier = odds_of(seen)[DISPLACED], pytest.approx(odds_of(seen)[DISPLACED] + 7)
    assert odds_of(seen, gap_s=0)[DISPLACED] == odds_of(seen, **FOLLOWED)[DISPLACED] == likelier
    assert odds_of(seen, gap_s=0, BROADCAST=5)[DISPLACED] == after_a_gap


def test_an_offset_that_outlasts_a_gap_is_the_same_spoof():
    def displaced(last_m, jump_m=0, **odds):
        return odds_of(observed(10, 4, jump_m=jump_m), observed(0, last_m), **odds)[DISPLACED]

    assert displaced(4, **FOLLOWED) > displaced(40, **FOLLOWED) + 5
    assert displaced(4, jump_m=1, **FOLLOWED) == displaced(40, jump_m=1, **FOLLOWED)
    assert displaced(4) == displaced(40)


def test_a_spoof_has_ended_if_the_fixes_jump_back_and_its_drift_does_not_go_on():
    def drifting(last_mps, **odds):
        return odds_of(observed(1, 0j, 1.0, jump_m=20), observed(0, 20, last_mps), **odds)[DRIFTING]

    assert drifting(5.0, DRIFTING=5) == drifting(1.0, **FOLLOWED) == -math.inf
    assert min(drifting(1.0, DRIFTING=5), drifting(5.0)) > -math.inf


def test_place_and_velocity_that_jump_one_way_are_the_end_of_a_carry_off():
    back = observed(1, 60, 2.0, jump_m=60, sigma_mps=0.1)
    unseen, seen = odds_of(back, gap_s=0), odds_of(back, gap_s=0, was_excluded=True)
    assert seen[DISPLACED] < min(unseen[DISPLACED], 0)
    assert seen[DRIFTING] == -math.inf


@pytest.mark.parametrize(("position_m", "is_true"), [(100, True), (1000, False)])
def test_a_poor_receiver_may_have_hidden_a_carry_off(position_m, is_true):
    seen = observed(10, position_m)
    seen = observed(10, position_m, reading=seen.reading._replace(noise_mps=1.0))
    assert (odds_of(seen)[DISPLACED] < 0) == is_true


def test_a_broadcast_would_hardly_have_our_velocity():
    assert odds_of(observed(10, 0j, 8.0, residual_mps=0j))[BROADCAST] < 0 < odds_of(observed(10))[BROADCAST]


def test_a_receiver_with_no_velocity_is_scored_by_its_place():
    assert odds_of(observed(10, 3000, None))[BROADCAST] == 20


class Unused:
    def __init__(self, was_excluded=True):
        self.reacquisition, self.time_s = Reacquisition(new_navigator()), 0.0
        self.reacquisition.was_excluded = was_excluded

    def go(self, seconds, velocity_mps, scores=None, **fields):
        """Returns the last fix's scores."""
        for self.time_s in times_s(self.time_s, self.time_s + seconds):  # noqa: B020
            seen = observed(self.time_s, velocity_mps=velocity_mps, **{"in_use": False, **fields})
            last = {
                each.hypothesis: each.weight for each in self.reacquisition.score(seen, scores or board(DISPLACED=0))
            }
        return last


def test_a_drift_is_scored_once_it_has_been_excluded_or_is_likely():
    assert (Unused().go(1, 2.0)[DRIFTING] > 0, Unused(was_excluded=False).go(1, 2.0)) == (True, {})


def test_the_drift_is_the_one_that_was_seen_when_the_fixes_went_out_of_use():
    (fixes := Unused()).go(1, 2.0)
    fixes.go(1, 0.5)
    assert fixes.reacquisition.drift_mps == 2.0
    fixes.go(0.2, 0.5, in_use=True)
    assert fixes.reacquisition.drift_mps == 0.0


def test_a_new_segment_forgets_the_last():
    (fixes := Unused()).go(4, 2.0)
    assert fixes.reacquisition.is_steady
    fixes.reacquisition.begin_segment(observed(4.2), board(), 0j, 0.0, False)
    assert (fixes.go(0.2, 0.5), fixes.reacquisition.drift_mps, fixes.reacquisition.is_steady) == ({}, 0.5, False)


@pytest.mark.parametrize(("velocity_mps", "odds", "is_kept"), [(0.5, 0, True), (0.5, 5, False), (0.0, 0, False)])
def test_a_drift_whose_score_fades_while_it_goes_on_leaves_the_fixes_displaced(velocity_mps, odds, is_kept):
    (fixes := Unused()).go(0.2, 0.5)
    assert (fixes.go(1, velocity_mps, board(DRIFTING=odds, DISPLACED=0), sigma_mps=1.0)[DISPLACED] >= 6) == is_kept
