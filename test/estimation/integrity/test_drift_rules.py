"""The monitors of a carry-off and of the wind, and the two benign causes that explain their scores."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scripted import THRESHOLD, Hover, board, new_navigator, observed, times_s

from gps_resilience.estimation.integrity.hypotheses import DISPLACED, DRIFTING, FALSE_HEIGHT, Score
from gps_resilience.estimation.integrity.monitors.carry_off import MATCHED_WEIGHT, PRIMED_WEIGHT, SLOTS, CarryOff, Shape
from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.estimation.integrity.monitors.wind import Wind
from gps_resilience.estimation.integrity.multipath import Multipath
from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.navigator import Advance
from gps_resilience.estimation.navigation.state import IDENTITY
from gps_resilience.estimation.navigation.wind_history import WindSample
from gps_resilience.records import ImuStep


def weights(aliased=False, white=False, primed=False, by_fixes=10.0):
    """What a statistic of 1 becomes, for each shape, 8 s after its onset."""
    carry_off = CarryOff(Radio(), Multipath(7.0))
    for _ in range(80):
        carry_off.follow(ImuStep(0.0, 0j), Advance(IDENTITY, None, False), aliased, white)
    carry_off._match[:], carry_off._energy[:] = by_fixes, 2 * by_fixes
    carry_off._calibrate(statistic := np.ones((len(Shape), SLOTS)), np.full(SLOTS, 8.0), primed)
    return statistic[:, 0]


def test_evidence_weighs_less_where_the_filters_noise_has_no_margin():
    assert (weights()[Shape.MATCHED], weights(aliased=True)[Shape.MATCHED]) == (MATCHED_WEIGHT, 1.0)
    assert (weights()[Shape.ACCELERATING], weights(white=True)[Shape.ACCELERATING]) == (2.3, 1.45)


def test_a_hint_from_the_radio_raises_only_the_shapes_that_no_faulty_imu_gives():
    assert weights(primed=True) / weights() == pytest.approx([PRIMED_WEIGHT, PRIMED_WEIGHT, 1.0])


def test_rotor_drag_alone_is_no_evidence():
    assert weights(by_fixes=0.0)[Shape.ACCELERATING] == 0


def test_rotor_drag_adds_to_the_evidence_until_the_imu_is_doubted():
    carry_off = Hover(5).monitor._carry_off
    assert carry_off._energy[1, Shape.ACCELERATING].any()
    carry_off.forget_imu_evidence()
    assert (carry_off._energy[:, Shape.MATCHED :].any(), carry_off._valid_s) == (False, 0)
    assert carry_off._energy[:, Shape.POSITION_ONLY].any()


@pytest.mark.parametrize(("position_m", "is_scored"), [(1.0, False), (5.0, True)])
def test_a_jammed_receiver_may_stray_only_as_far_as_it_admits(position_m, is_scored):
    (radio := Radio()).receiver.jamming = True
    assert len(list(CarryOff(radio, Multipath(7.0)).score(observed(1.0, position_m), board()))) == is_scored


def test_a_position_that_creeps_from_its_velocity_is_displaced_and_not_drifting():
    hover = Hover(5)
    for count in range(1, 20):
        hover.fly(0.1, 0.05 * count)
    seen = replace(
        observed(hover.now_s + 0.1, 1.0), innovation=hover.navigator.compare(observed(hover.now_s, 1.0).reading)
    )
    (score,) = hover.monitor._carry_off.score(seen, board())
    assert (score.hypothesis, score.size_m, hover.monitor._carry_off.lately > 0) == (DISPLACED, 0, True)


def wind_scores(lately=99.0, climb_mps=0.0, missed_share=0.0, in_use=lambda time_s: True):
    """The score at each fix of a hover in a wind that rises by 0.3 m/s each second."""
    state, past = new_navigator().state, []
    navigator = SimpleNamespace(winds=SimpleNamespace(since=lambda since_s: [e for e in past if e.time_s > since_s]))
    height = SimpleNamespace()
    wind, scores = Wind(navigator, SimpleNamespace(lately=lately), height), []
    for time_s in times_s(0, 30, 0.5):
        navigator.state, height.baro_m = replace(state, time_s=time_s), climb_mps * time_s
        past += [
            WindSample(time_s, state.air, 0j, 0.3 * state.drag_per_s * time_s, missed_share * time_s)
        ] * time_s.is_integer()
        scores.append(sum(score.weight for score in wind.score(observed(time_s, in_use=in_use(time_s)), board())))
    return scores


def test_a_wind_that_keeps_rising_smoothly_is_a_carry_off():
    assert wind_scores()[20] == 0 < THRESHOLD < wind_scores()[-1]


@pytest.mark.parametrize(
    "how", [{"lately": 0.0}, {"climb_mps": 1.0}, {"missed_share": 0.2}, {"in_use": lambda _: False}]
)
def test_but_not_in_a_front_or_a_climb_nor_if_the_wind_is_not_known(how):
    assert max(wind_scores(**how)) == 0


def test_the_wind_is_scored_once_a_second():
    assert wind_scores()[44] == wind_scores()[45] > 0


class Sliding:
    def __init__(self):
        self.multipath, self.time_s, self.slip_m = Multipath(7.0), 0.0, 0j

    def go(self, seconds, speed_mps, scores=None, may_be_honest=True):
        """The monitors see the slide, unless other `scores` are given. Returns what is left of the last fix's."""
        scores = [Score(DISPLACED, 50, size_m=1.0, way=1)] * bool(speed_mps) if scores is None else scores
        for self.time_s in times_s(self.time_s, self.time_s + seconds):  # noqa: B020
            self.slip_m += speed_mps * 0.2
            left = self.multipath.explain(observed(self.time_s, slip_m=self.slip_m), scores, board(), may_be_honest)
        return [score for score in left if score.weight]


def test_multipath_explains_only_small_faults_of_the_position():
    others = [Score(FALSE_HEIGHT, 50, size_m=1.0), Score(DRIFTING, 50, size_m=9.0)]
    assert Sliding().go(3, 0.5, [Score(DISPLACED, 50, size_m=1.0, way=1), *others]) == others


def test_a_slide_that_does_not_slow_is_an_alarm_dated_from_its_start():
    (sliding := Sliding()).go(20, 0)
    (score,) = sliding.go(9, 0.5)
    assert 20 < score.likeliest_s < 21.5


def test_a_slide_that_slows_is_not():
    (sliding := Sliding()).go(4, 0.6)
    assert sliding.go(6, 0.35) == []


@pytest.mark.parametrize(("pause_s", "is_alarm"), [(5, True), (200, False)])
def test_slides_add_up_unless_they_are_far_apart(pause_s, is_alarm):
    sliding = Sliding()
    for _ in range(2):
        sliding.go(pause_s, 0)
        left = sliding.go(5, 0.6)
    assert bool(left) == is_alarm


def test_multipath_is_forgotten_once_the_fixes_cannot_be_honest():
    (sliding := Sliding()).go(3, 0.5)
    sliding.go(0.2, 0, may_be_honest=False)
    assert sliding.multipath.accuracy_m == 0
    sliding.go(0.2, 0)
    assert sliding.multipath.accuracy_m == 0


@pytest.mark.parametrize(("power", "is_trusted"), [(1.0, True), (3.0, False)])
def test_a_slide_is_not_taken_for_multipath_if_the_band_is_louder(power, is_trusted):
    (hover := Hover(0)).fly(6, power=1.0)
    hover.fly(2, power=power)
    for count in range(1, 30):
        hover.fly(0.1, 0.05 * count, scores=[Score(DISPLACED, 50, size_m=1.0, way=1)] * (count > 25), power=power)
    assert hover.monitor.integrity.is_trusted == is_trusted


def test_rotor_drag_takes_back_some_of_an_attacks_pull_on_the_velocity():
    (hover := Hover()).fly(1, None)
    assert hover.monitor._carry_off._carried[part.VELOCITY.start, part.VELOCITY.start] < 0.999
