import pytest
from scripted import new_navigator

from gps_resilience.estimation.integrity.protection_level import UNSEEN_M, ProtectionLevel
from gps_resilience.estimation.integrity.states import EXCLUDED, NO_FIX, TRUSTED, VELOCITY_ONLY


@pytest.fixture
def level():
    return ProtectionLevel(new_navigator())


def added_m(level, seconds, state, sensor_error_mps=None):
    for _ in range(seconds * 10):
        level.advance(state, sensor_error_mps, None)
    return level.separation_m - UNSEEN_M


@pytest.mark.parametrize(("state", "error_m"), [(VELOCITY_ONLY, 20.0), (EXCLUDED, 0.0), (TRUSTED, 0.0)])
def test_false_fixes_add_error_only_while_their_motion_is_used(level, state, error_m):
    level.readmit(1.0)
    assert added_m(level, 10, state) == pytest.approx(error_m)


@pytest.mark.parametrize(
    ("state", "sensor_mps", "error_m"), [(NO_FIX, None, 8.0), (NO_FIX, 0.0, 0.0), (TRUSTED, None, 0.0)]
)
def test_a_shift_of_the_wind_counts_after_25_s_with_no_measure_of_motion(level, state, sensor_mps, error_m):
    assert added_m(level, 35, state, sensor_mps) == pytest.approx(error_m, abs=0.1)


def test_a_position_from_a_sensor_or_a_trusted_fix_ends_what_has_drifted(level):
    assert added_m(level, 10, NO_FIX, 0.5) == pytest.approx(5.0)
    level.advance(NO_FIX, 0.5, placed_m=2.0)
    assert level.separation_m == UNSEEN_M + 2.0
    level.reanchor(0j)
    assert level.separation_m == UNSEEN_M


def test_a_slide_counts_twice_beyond_the_receivers_accuracy_and_is_forgotten_slowly(level):
    level.slide(3.0, 0.2)
    assert level.separation_m == 5.0
    level.slide(0.0, 50.0)
    assert level.separation_m == 4.0


def test_a_slide_adds_to_a_step(level):
    level.reanchor(6j)
    level.slide(2.0, 0.2)
    assert level.separation_m == 9.0
