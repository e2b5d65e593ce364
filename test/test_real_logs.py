import measure_detection as measure
import numpy as np
import pytest


@pytest.mark.parametrize("name", measure.BENIGN)
def test_no_alarm_in_a_benign_flight(flights, name):
    assert measure.alarms(flights / name) == []


@pytest.mark.parametrize(
    ("name", "reason"),
    [("whelan-spoofing.ulg", "spoofing"), ("whelan-jamming", "jamming"), ("sitl-step.ulg", "spoofing")],
)
def test_live_attacks_are_caught_within_three_seconds(flights, name, reason):
    first = measure.alarms(flights / name)[0]
    assert 0 <= first["start_s"] - measure.LIVE[name] <= 3
    assert first["reason"] == reason


def test_steps_and_the_dead_reckoning_after_them(flights):
    found = {name: list(measure.trials(flights / name, "step", 10)) for name in measure.GOOD_GPS}
    every = [trial for trials in found.values() for trial in trials]
    assert max(trial.delay_s for trial in every) <= 1
    assert not any(trial.cleared for trial in every)
    assert np.mean([trial.error_m <= trial.bound_m for trial in every]) >= 0.95
    assert np.nanmedian([trial.bound_m for trial in every]) < 15
    assert np.nanmedian([trial.error_m for name in measure.GOOD_GPS[:5] for trial in found[name]]) <= 2.7


@pytest.mark.parametrize("name", measure.GOOD_GPS)
def test_position_only_drag(flights, name):
    assert max(trial.offset_m for trial in measure.trials(flights / name, "position", 1)) <= 5


@pytest.mark.parametrize("name", ["aerialist-case0.ulg", "flug-13.ulg", "flug-86.ulg"])
def test_matched_drag_where_the_imu_is_good(flights, name):
    """The other flights miss this in part; docs/measurements.md gives their figures."""
    assert max(trial.offset_m for trial in measure.trials(flights / name, "accelerating", 0.5)) <= 15


def test_the_simulator_drifts_like_real_vehicles():
    real = {2: (0.26, 0.87), 5: (0.93, 3.3), 10: (2.7, 10.3), 20: (8.2, 35)}
    ratios = np.array([np.percentile(drifts, [50, 95]) for drifts in measure.simulated_drifts_m(tuple(real), 150)])
    ratios /= list(real.values())
    assert (abs(np.log(ratios)) < np.log(1.5)).all()
