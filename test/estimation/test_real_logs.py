import math
from dataclasses import replace

import measure_detection as detection
import measure_navigation as navigation
import measure_sensors as sensors
import numpy as np
import pytest
from reference_logs import ATTACK_FREE, BLIND_TEN, GOOD_GPS, HONEST_FAULTS, LIVE, altered, events_of, load

from gps_resilience.estimation.interface import make_estimator
from gps_resilience.records import GpsFix
from gps_resilience.tools.analysis.replay import replay

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ATTACK_FREE)
def test_no_lasting_alarm_in_an_attack_free_flight(flights, name):
    """The fix of pyro-1 really is false for a while."""
    assert max(detection.alarm_lengths_s(flights / name), default=0) < (math.inf if name == "pyro-1.ulg" else 5)


@pytest.mark.parametrize("case", HONEST_FAULTS)
@pytest.mark.parametrize("name", ["flug-86.ulg", "skyrats-8.ulg", "toopazo-78.ulg"])
def test_nor_with_an_honest_fault_written_in(flights, name, case):
    assert max(detection.alarm_lengths_s(flights / name, case), default=0) < 5


@pytest.mark.parametrize("name", ["fsyr-61.ulg", "skyrats-29.ulg"])
def test_aliased_vibration_and_an_upset_are_degraded_and_no_alarm(flights, name):
    events, parameters = load(flights / name)
    result = replay(events, make_estimator(parameters))
    assert (result.alarms, bool(result.degraded)) == ([], True)


@pytest.mark.parametrize(("case", "cause"), [("wrong_compass", "the compass is"), ("late_fixes", "s late")])
def test_a_fault_of_ours_is_named(flights, case, cause):
    events, parameters = events_of(altered(flights / "flug-30.ulg", case, 0.0))
    result = replay(events, make_estimator(parameters))
    assert (result.alarms, cause in result.estimates[-1].doubt) == ([], True)


@pytest.mark.parametrize("detector", detection.DETECTORS)
def test_each_detector_of_the_comparison_sees_a_step(flights, detector):
    first = detection.alarms(flights / "sitl-step.ulg", detector)[0]
    assert first["start_s"] == pytest.approx(LIVE["sitl-step.ulg"], abs=0.2)


def test_late_fixes_raise_no_alarm_in_fast_curves(flights):
    assert detection.alarm_lengths_s(flights / "frrs-ekf-failure.ulg", "late_fixes") == []


@pytest.mark.parametrize("name", ["aerialist-case0.ulg", "flug-30.ulg", "skyrats-zuffo.ulg", "zlite-2.ulg"])
def test_a_still_broadcast_is_noticed_within_15_m_and_never_trusted_again(flights, name):
    noticed_m, used_again = detection.still_broadcast(flights / name)
    assert (noticed_m < 15, used_again) == (True, False)


def test_an_rtk_step_on_top_of_a_fix_that_has_walked_leaves_no_lasting_alarm(flights):
    assert max(detection.alarm_lengths_s(flights / "pyro-1.ulg", "rtk_fix")) < 10


def test_a_drag_of_half_a_metre_a_second_on_px4_is_seen(flights):
    assert 0 < detection.alarms(flights / "sitl-drag.ulg")[0]["start_s"] - LIVE["sitl-drag.ulg"] < 8


def test_ekf2s_tilt_error_is_no_attack(flights):
    assert [alarm for alarm in detection.alarms(flights / "sitl-tilt-error.ulg") if 56 < alarm["start_s"] < 99] == []


@pytest.mark.parametrize(("name", "ends_by_s"), [("sitl-circle.ulg", 45), ("sitl-long-jam.ulg", 116)])
def test_the_alarm_ends_with_the_attack(flights, name, ends_by_s):
    assert detection.alarms(flights / name)[0]["end_s"] < ends_by_s


@pytest.mark.parametrize(
    ("name", "reason"),
    [("whelan-spoofing.ulg", "spoofing"), ("whelan-jamming", "jamming"), ("sitl-step.ulg", "spoofing")],
)
def test_live_attacks_are_caught_within_three_seconds_and_stay_distrusted(flights, name, reason):
    first = detection.alarms(flights / name)[0]
    assert 0 <= first["start_s"] - LIVE[name] <= 3
    assert (first["reason"], first["end_s"]) == (reason, None)


def test_live_jamming_stays_distrusted_on_a_receiver_with_no_noise_reading(flights):
    events, parameters = load(flights / "whelan-jamming")
    events = [replace(event, noise_level=0.0) if isinstance(event, GpsFix) else event for event in events]
    (alarm,) = replay(events, make_estimator(parameters)).alarms
    assert (alarm["start_s"] - LIVE["whelan-jamming"] < 4, alarm["end_s"]) == (True, None)


@pytest.mark.parametrize("name", GOOD_GPS)
def test_steps_and_position_only_drags(flights, name):
    """Two of these fixes creep by themselves. A step or a drag that undoes that is hidden, or passes for multipath."""
    steps, drags = (list(detection.trials(flights / name, *attack)) for attack in (("step", 10), ("position", 1)))
    missed = sum(trial.delay_s > 1 or trial.cleared for trial in steps), sum(trial.offset_m > 5 for trial in drags)
    assert np.less_equal(missed, {"pyro-17.ulg": (1, 2), "frrs-ekf-failure.ulg": (0, 1)}.get(name, (0, 0))).all()


@pytest.mark.parametrize("name", ["aerialist-case0.ulg", "flug-13.ulg", "flug-30.ulg", "flug-86.ulg"])
def test_matched_drag_where_the_imu_is_good(flights, name):
    """The other flights miss this in part; docs/measurements.md gives their figures."""
    assert np.median([trial.offset_m for trial in detection.trials(flights / name, "accelerating", 0.5)]) <= 15


def test_blind_flight_stays_inside_its_bound_and_the_simulator_is_as_bad(acados, flights):
    real = np.concatenate([navigation.blind_trials(flights / name, 20.0, ("jam",))["jam"] for name in BLIND_TEN])
    errors_m, bounds_m = real[:, :3], real[:, 3:]
    assert np.mean(errors_m > bounds_m) < 0.05
    assert (np.nanmedian(errors_m, axis=0) < [6, 18, 28]).all()
    ratios = np.median(navigation.simulated_trials(20)[:, :3], axis=0) / np.nanmedian(errors_m, axis=0)
    assert (abs(np.log(ratios[::2])) < np.log(1.5)).all()


def test_a_blind_minute_on_px4(flights):
    error_m, bound_m = navigation.long_jam(flights)
    assert error_m < min(bound_m, 30)


@pytest.mark.parametrize(("name", "white"), [("sitl-clean.ulg", True), ("flug-30.ulg", False), ("flug-86.ulg", False)])
def test_evidence_is_weighed_up_only_where_the_filters_noise_has_a_margin(flights, name, white):
    """In SIH the gyro's noise is white and is measured exactly. Weighed as a real gyro's, gusts there gave alarms."""
    events, parameters = load(flights / name)
    estimator, start_s, end_s = (
        make_estimator(parameters),
        *ATTACK_FREE.get(name, (events[0].time_s + 20, events[0].time_s + 60)),
    )
    replay([event for event in events if event.time_s < (start_s + end_s) / 2], estimator)
    assert estimator.navigator.has_white_noise is white


@pytest.mark.parametrize("name", ["zlite-1.ulg", "flug-30.ulg"])
def test_fixes_that_become_ten_seconds_late_are_an_alarm(flights, name):
    events, parameters = load(flights / name)
    onset_s, fixes = sum(ATTACK_FREE[name]) / 2, [event for event in events if isinstance(event, GpsFix)]

    def late(event):
        if not isinstance(event, GpsFix) or event.time_s < onset_s:
            return event
        return replace(min(fixes, key=lambda fix: abs(fix.time_s - event.time_s + 10)), time_s=event.time_s)

    assert replay(map(late, events), make_estimator(parameters)).alarms[0]["start_s"] - onset_s < 3


def test_a_real_flow_sensor_adds_no_alarm_and_carries_a_blind_minute(flights):
    """Its receiver gives two short alarms by itself. In its low hovers the flow is up to 0.8 m/s wrong."""
    events = sensors.flow_log(flights / "inertialnav-flow")
    alarms = replay(events, make_estimator(sensors.FLOW_LOG)).alarms
    assert (len(alarms) <= 2, all(alarm["end_s"] - alarm["start_s"] < 35 for alarm in alarms)) == (True, True)
    minutes = sensors.blind_minutes(events)
    assert (abs(minutes[1][0]) < 3, all(abs(error_m) < bound_m for error_m, bound_m in minutes)) == (True, True)


def test_s4_an_imu_that_aliases_is_named_and_the_estimate_stays_near_px4s(flights):
    """PX4's own position stays within 10 m of the origin in this flight."""
    events, parameters = load(flights / "whelan-jamming")
    result = replay(events, make_estimator(parameters))
    assert result.inertial_faults[0]["start_s"] < LIVE["whelan-jamming"] + 5
    assert all(estimate.imu_unfit for estimate in result.estimates if estimate.alarm)
    assert abs(result.estimates[-1].position_m) < 90


@pytest.mark.parametrize("name", ["pyro-17.ulg", "frrs-ekf-failure.ulg", "sitl-circle.ulg"])
def test_ordinary_vibration_and_a_bent_ekf2_do_not_make_the_imu_unfit(flights, name):
    events, parameters = load(flights / name)
    end_s = ATTACK_FREE.get(name, (0, math.inf))[1]
    assert not any(e.imu_unfit for e in replay(events, make_estimator(parameters)).estimates if e.time_s < end_s)
