"""The monitors that tell a broadcast: `following` and `stillness`."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scripted import THRESHOLD, board, observed, times_s

from gps_resilience.estimation.integrity.hypotheses import BROADCAST, CERTAIN
from gps_resilience.estimation.integrity.monitors.following import Following
from gps_resilience.estimation.integrity.monitors.stillness import Stillness
from gps_resilience.geometry.rotations import NO_TURN, from_rotation_vector
from gps_resilience.records import GRAVITY_MPS2, STEP_S, ImuStep, LandedState


class Swinging:
    """A vehicle that goes round a small circle, and fixes whose velocity is `gain` times its own."""

    def __init__(self, speed_mps=0.5, drag_per_s=0.0):
        self.state, self._speed_mps = SimpleNamespace(time_s=0.0, drag_per_s=drag_per_s), speed_mps
        self.following = Following(SimpleNamespace(state=self.state, to_autopilot=NO_TURN), 0.0)

    def _velocity_mps(self, time_s):
        return cmath.rect(self._speed_mps, 2.0 * time_s) + cmath.rect(self._speed_mps / 2, -3.1 * time_s)

    def go(self, seconds, gain=1, late_s=0.0, scores=None, may_be_down=False, step=None, shaken_mps=0, **fields):
        """Returns the sum of the latching scores, and keeps the last fix's scores."""
        weight, rng = 0.0, np.random.default_rng(0)
        for time_s in times_s(self.state.time_s, self.state.time_s + seconds, STEP_S):
            self.state.time_s, own_mps = time_s, self._velocity_mps(time_s)
            gained_mps = own_mps - self._velocity_mps(time_s - STEP_S)
            lean_rad = (
                gained_mps / STEP_S + self.state.drag_per_s * self._velocity_mps(time_s - STEP_S)
            ) / GRAVITY_MPS2
            attitude = from_rotation_vector(-lean_rad.imag, lean_rad.real, 0.0)
            felt_mps = gained_mps + shaken_mps * complex(*rng.normal(size=2))
            self.following.follow(ImuStep(time_s, felt_mps, attitude=attitude, **(step or {})), may_be_down)
            seen = observed(time_s, **{"velocity_mps": gain * self._velocity_mps(time_s - late_s), **fields})
            self.last = list(self.following.score(seen, scores or board()))
            weight += self.last[0].weight
        return weight


def test_fixes_that_follow_lower_the_score_and_a_broadcast_raises_it():
    assert Swinging().go(10, in_use=False) < -THRESHOLD < THRESHOLD < Swinging().go(10, gain=0)


def test_the_lean_stands_in_for_an_accelerometer_that_shakes():
    assert Swinging(drag_per_s=3.0).go(10, shaken_mps=2) < -2 * THRESHOLD


def test_fixes_with_no_velocity_are_tested_by_their_positions():
    following = (vehicle := Swinging()).following
    assert vehicle.go(10, velocity_mps=None) > THRESHOLD
    assert list(following.score(observed(vehicle.state.time_s, velocity_mps=None), board())), "the same time again"
    following.restart(presumed_true=False)
    assert next(following.score(observed(20.0, velocity_mps=None), board())).weight == 0


@pytest.mark.parametrize("step", [{"variance_m2ps2": 1.0}, {"landed_state": LandedState.GROUNDED}])
def test_motion_that_is_not_known_or_not_flown_is_no_evidence(step):
    assert Swinging().go(10, gain=0, step=step) < 0


@pytest.mark.parametrize(
    ("in_use", "presumed_true", "per_s"), [(True, False, 1), (False, True, 2.5), (False, False, 0)]
)
def test_with_no_motion_the_score_decays_only_for_fixes_that_are_presumed_true(in_use, presumed_true, per_s):
    vehicle = Swinging(speed_mps=0.0)
    vehicle.following.restart(presumed_true)
    assert vehicle.go(10, in_use=in_use) == pytest.approx(-10 * per_s)


def test_old_motion_leaves_the_window():
    vehicle = Swinging()
    vehicle.go(20)
    vehicle.go(5, gain=0)
    assert vehicle.go(3, gain=0) > THRESHOLD / 2


@pytest.mark.parametrize(
    ("seconds", "in_use", "has_followed"), [(10, True, True), (2, True, False), (10, False, False)]
)
def test_the_position_rests_on_fixes_that_followed_only_if_they_were_in_use(seconds, in_use, has_followed):
    (vehicle := Swinging()).go(seconds, in_use=in_use)
    assert vehicle.following.has_followed == has_followed


def test_a_broadcast_is_dated_from_when_its_score_was_last_zero():
    (vehicle := Swinging()).go(10)
    vehicle.go(5, scores=board(BROADCAST=-20))
    assert vehicle.last[0].earliest_s == pytest.approx(5.4)


@pytest.mark.parametrize(
    ("odds", "in_use", "wanted"), [({"DRIFTING": -5}, True, True), ({"DRIFTING": -5}, False, False), ({}, True, False)]
)
def test_suspicion_of_fixes_in_use_asks_for_a_manoeuvre(odds, in_use, wanted):
    (vehicle := Swinging()).go(1, scores=board(**odds), in_use=in_use)
    assert vehicle.following.wants_excitation(board()) == wanted


@pytest.mark.parametrize(("odds", "time_s", "wanted"), [(5, 10, True), (CERTAIN, 10, False), (CERTAIN, 22, True)])
def test_a_settled_broadcast_is_tested_again_only_now_and_then(odds, time_s, wanted):
    (vehicle := Swinging()).state.time_s = time_s
    assert vehicle.following.wants_excitation(board(BROADCAST=odds)) == wanted


def test_a_wrong_heading_is_corrected_once():
    (vehicle := Swinging()).go(10, gain=1j)
    assert (vehicle.following.correction_rad(), vehicle.following.late_s) == (pytest.approx(math.pi / 2), 0)
    assert (vehicle.following.correction_rad(), vehicle.go(0.8, gain=1j) < -5) == (None, True)


@pytest.mark.parametrize(("turn_rad", "late_s"), [(0.0, 1.0), (0.3, 0.9)])
def test_a_small_turn_is_not_applied_and_the_delay_is_the_best_without_it(turn_rad, late_s):
    (vehicle := Swinging()).go(10, gain=cmath.rect(1, turn_rad), late_s=1.0)
    assert (vehicle.following.correction_rad(), vehicle.following.late_s) == (0, pytest.approx(late_s))


def test_a_small_delay_is_left_to_the_filter():
    (vehicle := Swinging()).go(10, gain=1j, late_s=0.2)
    assert (vehicle.following.correction_rad() is None, vehicle.following.late_s) == (False, 0)


@pytest.mark.parametrize(("speed_mps", "in_use"), [(0.5, False), (0.09, True)])
def test_no_heading_is_learned_from_unused_fixes_or_from_small_motions(speed_mps, in_use):
    (vehicle := Swinging(speed_mps)).go(15, gain=1j, in_use=in_use)
    assert vehicle.following.correction_rad() is None


def test_a_long_good_record_does_not_hide_a_compass_that_has_gone_wrong():
    (vehicle := Swinging()).go(60)
    vehicle.go(20, gain=-1)
    assert abs(vehicle.following.correction_rad()) == pytest.approx(math.pi)


def still_weight(before=None, **after):
    """A hover that wanders by 0.2 m/s, and then fixes that stand still."""
    (vehicle := Swinging(0.15)).go(25, **before or {})
    vehicle.go(6, gain=0, **after)
    return sum(score.weight for score in vehicle.last if score.hypothesis is BROADCAST and not score.latches)


def test_fixes_that_stand_stiller_than_the_vehicle_ever_has_are_a_broadcast():
    assert still_weight() > THRESHOLD


@pytest.mark.parametrize(
    "how",
    [
        {"may_be_down": True},
        {"in_use": False},
        {"before": {"in_use": False}},
        {"before": {"step": {"landed_state": LandedState.GROUNDED}}},
    ],
)
def test_stillness_counts_only_in_the_air_and_against_fixes_that_were_in_use(how):
    assert still_weight(**how) == 0


def test_stillness_is_not_scored_while_the_fixes_follow():
    (vehicle := Swinging(0.15)).go(25)
    assert len(vehicle.last) == 1


def stillness_after(wander_mps):
    stillness = Stillness()
    for count in range(60):
        stillness.add(count, wander_mps * (-1) ** count * (count < 45))
    return stillness


def test_a_vehicle_that_hovers_very_well_can_really_be_still():
    assert (Stillness().weigh()[0], stillness_after(0.01).weigh()[0], stillness_after(0.1).weigh()[0] > THRESHOLD) == (
        0,
        0,
        True,
    )


def test_fixes_that_once_followed_cannot_have_been_a_broadcast_for_long():
    stillness = stillness_after(1.0)
    assert [stillness.still_since_s(0j, has_followed) for has_followed in (False, True)] == [44, 45]


def test_fixes_that_move_or_have_only_just_stopped_are_not_still():
    stopped = stillness_after(1.0)
    assert Stillness().still_since_s(0j, True) == stopped.still_since_s(1.0, True) == math.inf
    stopped.add(60, 1.0)
    stopped.add(61, 0j)
    assert stopped.still_since_s(0j, True) == math.inf


@pytest.mark.parametrize(("speed_mps", "gain", "unmoved"), [(1.0, 0, True), (1.0, 1, False), (0.2, 0, False)])
def test_no_heading_explains_fixes_that_stand_still_through_a_clear_manoeuvre(speed_mps, gain, unmoved):
    (vehicle := Swinging(speed_mps)).go(6, gain)
    assert vehicle.following.unmoved == unmoved
