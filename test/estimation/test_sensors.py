"""Sensors that owe nothing to GPS, with no controller in the loop."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from measurements import changed, error_m, flight, run

from gps_resilience.estimation.aiding.cross_check import GainTest
from gps_resilience.geometry.rotations import compose, from_rotation_vector
from gps_resilience.px4.sensors.flow import flow_sample, mean_of
from gps_resilience.records import FlowSample, ImuStep, OdometrySample, PositionFix, SensorState, VelocityFix
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject

JAM, ONSET_S, END_S = Attack(kind="jam"), 50, 110


def with_samples(events, sample_at):
    """One more after each step of the IMU."""
    return [
        each
        for e in events
        for each in ([e, sample_at(e)] if isinstance(e, ImuStep) and e.time_s < END_S - 0.2 else [e])
    ]


def with_vio(frame_at, seed=0, **keys):
    """`frame_at` gives the scale and turn of its frame, and its origin."""
    (events, truth), rng = flight(END_S, seed, **keys), np.random.default_rng(seed)

    def sample_at(step):
        factor, origin_m = frame_at(step.time_s)
        place_m = factor * (truth[round(step.time_s, 1)] - origin_m + complex(*rng.normal(0, 0.005, 2)))
        return OdometrySample(
            step.time_s, place_m, compose(from_rotation_vector(0, 0, cmath.phase(factor)), step.attitude)
        )

    return with_samples(events, sample_at), truth


def with_positions(wrong_m=lambda time_s: 0j):
    (events, truth), rng = flight(END_S), np.random.default_rng(0)

    def sample_at(step):
        noise_m = complex(*rng.normal(0, 0.5, 2))
        return PositionFix(step.time_s, truth[round(step.time_s, 1)] + wrong_m(step.time_s) + noise_m, 0.5)

    return with_samples(events, sample_at), truth


def states(result, start_s, end_s=math.inf):
    return {report.state for e in result.estimates if start_s < e.time_s < end_s for report in e.sensors}


def assert_carried(result, truth, most_m):
    last = result.estimates[-1]
    assert (last.alarm is not None, last.is_aided) == (True, True)
    assert error_m(last, truth) < min(last.error_bound_m, most_m)


def test_px4s_flow_is_read_as_forward_and_left():
    """Moving forward turns the ground about the right axis, and moving left about the forward one."""
    sample = flow_sample(0.0, 0.011 + 0.022j, 0.01 + 0.02j, 0.01, 10.0, 200)
    assert sample.rate_radps == pytest.approx(0.2 + 0.1j)
    assert [flow_sample(0.0, 1j, 0j, *rest) for rest in ((0.01, -1.0, 200), (0.01, 9.0, 0), (0.0, 9.0, 200))] == [
        None
    ] * 3
    assert mean_of([replace(sample, time_s=-3.0, rate_radps=9j), sample], 5.0) == replace(sample, time_s=5.0)


@pytest.mark.parametrize("seed", range(3))
def test_flow_carries_a_minute_of_jam(seed):
    events, truth = flight(END_S, seed, flow=True)
    assert_carried(run(inject(events, JAM, ONSET_S)), truth, 10)


@pytest.mark.parametrize("factor", [1, 0.4j, -2.5])
def test_the_heading_and_scale_of_a_vio_are_learned(factor):
    events, truth = with_vio(lambda _: (factor, 500 + 0j))
    result = run(inject(events, JAM, ONSET_S))
    assert_carried(result, truth, 6)
    assert result.estimates[-1].sensors[0].scale == pytest.approx(abs(factor), rel=0.05)


@pytest.mark.parametrize("reset_s", [30, 70])
def test_a_vio_may_reset_to_a_new_origin_and_heading(reset_s):
    truth = flight(END_S)[1]
    events, _ = with_vio(lambda time_s: (1, 500 + 0j) if time_s < reset_s else (cmath.rect(1, 2.0), truth[reset_s]))
    result = run(inject(events, JAM, ONSET_S))
    assert_carried(result, truth, 6)
    assert (len(result.alarms), states(result, 20)) == (1, {SensorState.GOOD})


def test_a_vio_that_has_never_moved_under_gps_is_not_used():
    events, _ = with_vio(lambda _: (1j, 0j))
    events = [e for e in events if not (isinstance(e, OdometrySample) and e.time_s < ONSET_S + 2)]
    assert states(run(inject(events, JAM, ONSET_S)), 0) == {SensorState.LEARNING}


LIES = {
    "frozen": lambda _: {"rate_radps": 0.3 + 0j},
    "blind": lambda sample: {"rate_radps": 1e-3 * sample.rate_radps},
    "biased": lambda sample: {"rate_radps": sample.rate_radps + 0.2j},
    "wrong range": lambda sample: {"range_m": 2.5 * sample.range_m},
    "reversed": lambda sample: {"rate_radps": -sample.rate_radps},
    "drifting": lambda sample: {"rate_radps": sample.rate_radps + 0.02 * (sample.time_s - 60)},
    "not a number": lambda _: {"rate_radps": complex(math.nan)},
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("lie", LIES)
def test_gps_is_not_blamed_for_a_sensor_that_lies(lie, seed):
    events, truth = flight(END_S, seed, flow=True)
    result = run(changed(events, 60, END_S, LIES[lie], FlowSample))
    assert result.alarms == []
    assert states(result, 60, 75) & {SensorState.SILENT, SensorState.DISAGREES}
    assert error_m(result.estimates[-1], truth) < 3


@pytest.mark.parametrize("lie", LIES)
def test_without_gps_a_liar_is_dropped_and_the_bound_says_so(lie):
    events, truth = flight(END_S, flow=True)
    result = run(inject(changed(events, 60, END_S, LIES[lie], FlowSample), JAM, ONSET_S))
    last = result.estimates[-1]
    assert (last.is_aided, last.motion_measured) == (False, False)
    assert error_m(last, truth) < last.error_bound_m > 30


def test_a_sensor_that_has_recovered_is_used_again():
    events, truth = flight(END_S, flow=True)
    result = run(inject(changed(events, 60, 66, LIES["reversed"], FlowSample), JAM, ONSET_S))
    assert SensorState.DISAGREES in states(result, 60)
    assert_carried(result, truth, 15)


@pytest.mark.parametrize("sensor", ["flow", "velocity_sensor"])
def test_a_slow_drag_that_the_imu_misses_is_caught_and_not_believed_again(sensor):
    drag = Attack(kind="drag", velocity=(0, 0.4))
    assert run(inject(flight(END_S)[0], drag, ONSET_S)).alarms == []
    events, truth = flight(END_S, **{sensor: True})
    result = run(inject(events, drag, ONSET_S))
    assert (result.alarms[0]["start_s"] < ONSET_S + 15, result.alarms[-1]["end_s"]) == (True, None)
    assert_carried(result, truth, 10)


@pytest.mark.parametrize(("after_turning_mps", "upheld"), [(0.4j, False), (-0.4j, True), (0j, False)])
def test_a_conviction_is_undone_if_the_disagreement_turns_with_the_vehicle(after_turning_mps, upheld):
    appeal, noise, verdicts = GainTest(0.0), np.random.default_rng(0).normal(0, 0.1, 400).view(complex), []
    for tick in range(200):
        velocity_mps, apart_mps = (5 + 0j, 0.4j) if tick < 100 else (-5 + 0j, after_turning_mps)
        verdicts.append(appeal.finds_gain(tick / 5, apart_mps + noise[tick], velocity_mps))
    assert (any(verdicts[:100]), any(verdicts)) == (False, upheld)


def test_a_position_stops_the_error_growing():
    events, truth = with_positions()
    result = run(inject(events, JAM, ONSET_S))
    assert_carried(result, truth, 3)
    assert result.estimates[-1].error_bound_m < 10


def test_a_position_shows_a_drag_of_any_slowness():
    events, truth = with_positions()
    result = run(inject(events, Attack(kind="drag", velocity=(0, 0.15)), 20))
    assert 0.15 * (result.alarms[0]["start_s"] - 20) < 12
    assert_carried(result, truth, 3)


@pytest.mark.parametrize("jam_s", [ONSET_S, math.inf])
@pytest.mark.parametrize("from_s", [0, 60])
def test_a_position_that_is_wrong_or_jumps_is_dropped(from_s, jam_s):
    events, truth = with_positions(lambda time_s: 40j * (time_s > from_s))
    result = run(inject(events, JAM, jam_s))
    assert (len(result.alarms), states(result, from_s + 2, 75)) == (jam_s < END_S, {SensorState.DISAGREES})
    assert error_m(result.estimates[-1], truth) < result.estimates[-1].error_bound_m


def test_samples_from_another_time_are_ignored():
    events = changed(flight(velocity_sensor=True)[0], 0, END_S, lambda fix: {"time_s": fix.time_s - 3}, VelocityFix)
    assert run(events).estimates[-1].sensors == ()
