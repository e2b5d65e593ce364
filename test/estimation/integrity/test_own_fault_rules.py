import math
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from scripted import THRESHOLD, new_navigator, observed, times_s

from gps_resilience.estimation.integrity.hypotheses import DISPLACED, DRIFTING, FALSE_HEIGHT, Score
from gps_resilience.estimation.integrity.own_faults import OwnFaults
from gps_resilience.estimation.navigation.navigator import Advance
from gps_resilience.estimation.navigation.state import IDENTITY
from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.records import ImuStep, LandedState

JOLT = {"force_mps2": (0.0, 0.0, 25.0)}


class Ours:
    def __init__(self, is_sure=True, suspects_us=False):
        vibration = SimpleNamespace(force_m2ps4=(0.0,), lift_m2ps4=0.0)
        self.navigator, self.carry_off = SimpleNamespace(state=SimpleNamespace(time_s=0.0), vibration=vibration), Mock()
        self.faults = OwnFaults(
            self.navigator, SimpleNamespace(is_sure=is_sure, suspects_us=suspects_us, unmoved=False), self.carry_off
        )
        self.fly(5)
        self.carry_off.reset_mock()

    def fly(self, seconds, gained_mps=0j, is_upset=False, **step):
        for time_s in times_s(self.navigator.state.time_s, self.navigator.state.time_s + seconds, 0.1):
            self.navigator.state.time_s = time_s
            self.faults.follow(ImuStep(time_s, gained_mps, **step), Advance(IDENTITY, None, is_upset))
        return self

    def explains(self, weight=50, hypothesis=DRIFTING, residual_mps=0.5):
        other = Score(FALSE_HEIGHT, 99)
        seen = observed(0.0, velocity_mps=residual_mps, interval_s=1.0)
        score, left = self.faults.explain(seen, [Score(hypothesis, weight), other], THRESHOLD)
        assert left == other
        return score.weight < THRESHOLD


@pytest.mark.parametrize(
    ("step", "doubt"),
    [
        ({"variance_m2ps2": 2.0}, "the IMU clips, or the vehicle is upset"),
        ({"complete": False}, "our own IMU data has a gap"),
    ],
)
def test_a_passing_fault_is_named_for_a_while(step, doubt):
    ours = Ours().fly(0.1, **step)
    assert (ours.faults.doubt, ours.fly(3).faults.doubt) == (doubt, "")


@pytest.mark.parametrize("step", [{"is_upset": True}, {"landed_state": LandedState.GROUNDED}, {"variance_m2ps2": 2.0}])
def test_an_upset_or_a_touchdown_voids_the_imus_evidence(step):
    assert Ours().fly(0.1, **step).carry_off.forget_imu_evidence.called


def test_a_parked_vehicle_may_be_carried_about():
    assert Ours().fly(0.1, landed_state=LandedState.PARKED).carry_off.restart.called


def test_a_jolt_explains_only_a_modest_drift():
    ours = Ours().fly(0.1, **JOLT)
    assert (ours.explains(10), ours.faults.doubt) == (True, "")
    assert (ours.explains(), ours.explains(200), ours.explains(hypothesis=DISPLACED)) == (True, False, False)
    assert ours.faults.doubt == "the vehicle was jolted"


def test_the_usual_shaking_is_no_jolt():
    (ours := Ours()).navigator.vibration.lift_m2ps4 = 15.0
    assert not ours.fly(0.1).fly(0.1, force_mps2=(0.0, 0.0, 19.0)).explains()


def test_strong_vibration_explains_only_a_modest_drift():
    (ours := Ours()).navigator.vibration.lift_m2ps4 = 25.0
    assert (ours.fly(0.1).explains(), ours.explains(200)) == (True, False)
    assert ours.faults.doubt == "vibration aliases in the IMU's samples"


def test_a_drift_that_our_own_drag_model_made_is_explained():
    (ours := Ours()).faults._by_drag_mps = -2.0
    assert (ours.explains(200, residual_mps=2.0), ours.faults.doubt) == (True, "vibration or an upset has misled us")


def test_a_first_manoeuvre_may_show_a_wrong_heading_for_eight_seconds_in_all():
    ours = Ours(is_sure=False).fly(1, 0.2)
    assert not ours.explains(hypothesis=DISPLACED)
    assert [ours.explains(200) for _ in range(9)] == [True] * 8 + [False]
    assert ours.faults.doubt == "our heading or the fixes' delay may be wrong"
    assert (ours.explains(0), ours.explains(200)) == (True, True), "a quiet second gives a second back"


def test_a_suspected_heading_explains_only_a_modest_drift():
    assert (Ours(suspects_us=True).explains(), Ours(suspects_us=True).explains(200)) == (True, False)


def test_a_wrong_heading_is_turned():
    navigator = new_navigator()
    assert OwnFaults(navigator, SimpleNamespace(correction_rad=lambda: math.pi / 2, late_s=0.0), Mock()).correct()
    assert heading_rad(navigator.state.attitude) == pytest.approx(math.pi / 2)
