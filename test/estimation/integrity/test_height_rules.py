import math

import pytest
from scripted import THRESHOLD, Hover, board, observed, times_s

from gps_resilience.estimation.integrity.monitors.height import Height
from gps_resilience.records import GRAVITY_MPS2, BaroSample, ImuStep, LandedState


class Heights:
    def __init__(self):
        self.height, self.time_s, self.fix_m = Height(), 0.0, 0.0
        self.go(8)

    def go(
        self, seconds, climb_mps=0.0, up_mps2=0.0, baro_m=0.0, reported=None, period_s=0.1, state=LandedState.FLYING
    ):
        """The fixes climb. Returns the last score."""
        for self.time_s in times_s(self.time_s, self.time_s + seconds, period_s):  # noqa: B020
            self.fix_m += climb_mps * period_s
            self.height.follow(ImuStep(self.time_s, 0j, force_mps2=(0, 0, GRAVITY_MPS2 + up_mps2), landed_state=state))
            self.height.add_baro(BaroSample(self.time_s, baro_m))
            fix = {"height_m": self.fix_m, "climb_mps": climb_mps, **(reported or {})}
            (score,) = self.height.score(observed(self.time_s, fix=fix, interval_s=period_s), board())
        return score.weight


@pytest.fixture
def heights():
    return Heights()


@pytest.mark.parametrize("climb_mps", [1.0, -1.0])
def test_a_climb_that_the_imu_did_not_feel_is_false_within_metres(heights, climb_mps):
    assert (heights.go(1.4, climb_mps), heights.go(5, climb_mps) > THRESHOLD) == (0, True)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_climb_that_the_imu_felt_may_be_a_change_of_pressure_up_to_ten_metres(heights, sign):
    heights.go(0.1, sign, up_mps2=10 * sign)
    assert (heights.go(7, sign) < THRESHOLD, heights.height.is_apart) == (True, True)
    assert heights.go(7, sign) > THRESHOLD


def test_a_sudden_climb_of_the_fixes_does_not_pass_for_a_gust_on_the_barometer(heights):
    assert heights.go(3, 8.0) > THRESHOLD


def test_a_height_that_goes_against_its_rate_of_climb_is_only_wandering(heights):
    assert heights.go(6, 1.0, reported={"climb_mps": -0.8}) < THRESHOLD


def test_time_does_not_excuse_a_false_height(heights):
    heights.go(8, 1.0)
    assert heights.go(40) > THRESHOLD


def test_a_true_height_after_a_gap_is_not_blamed_for_the_climb_before_it(heights):
    heights.go(8, 1.0)
    heights.fix_m = 5.0
    heights.go(2, period_s=2)
    assert heights.go(2) < THRESHOLD


def test_a_gap_does_not_forgive_a_climb_that_has_yet_to_be_found_false(heights):
    heights.go(2.5, 1.0)
    heights.go(2, period_s=2)
    assert heights.go(3, 1.0) > THRESHOLD


@pytest.mark.parametrize("reported", [{"height_m": None}, {"height_m": math.nan}, {"climb_mps": None}])
def test_a_fix_that_lacks_a_number_does_not_spoil_the_monitor(heights, reported):
    assert heights.go(2, reported=reported) == 0
    assert heights.go(6, 1.0) > THRESHOLD


def test_with_a_silent_barometer_the_height_is_forgotten(heights):
    heights.go(8, 1.0)
    assert heights.go(2, baro_m=math.nan) == 0
    assert (heights.go(0.1), heights.go(3)) == (0, 0)


@pytest.mark.parametrize(("fix_m", "baro_m", "is_near"), [(9, 9, False), (1, 9, True), (9, 1, True)])
def test_either_height_can_say_that_the_ground_is_near(heights, fix_m, baro_m, is_near):
    heights.go(1, state=LandedState.GROUNDED)
    heights.fix_m = fix_m
    heights.go(1, baro_m=baro_m)
    assert heights.height.is_near_the_ground == is_near


def test_the_integrity_monitor_tells_the_height_of_the_ground():
    assert Hover().fly(1, step={"landed_state": LandedState.GROUNDED}).following._may_be_down


def test_with_no_barometer_there_is_no_score():
    assert next(Height().score(observed(1.0, fix={"height_m": 9.0}), board())).weight == 0
