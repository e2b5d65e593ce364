import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from gps_resilience.estimation.track import turned
from hypothesis import given
from hypothesis import strategies as st

from gps_resilience.estimation import inertial_filter
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.estimation.integrity.radio import SignalMonitor
from gps_resilience.estimation.interface import feed
from gps_resilience.parameters import Parameters
from gps_resilience.px4.imu import ImuIntegrator
from gps_resilience.records import GpsFix, ImuStep, SignalSample, VelocityFix
from gps_resilience.sim.attack import Attack
from gps_resilience.sim.scenario import Scenario
from gps_resilience.sim.vehicles import RawImu
from gps_resilience.sim.world import World
from gps_resilience.tools.replay import inject, replay


def flight(seconds=70, seed=0, gps_period_s=0.2, keep_imu=lambda time_s: True, **scenario):
    """The measurements of a slow circle, and the true position at each step."""
    world = World(Scenario(goal=(0, 0), **{"signal_strength": False, **scenario}), seed, 100)
    world.vehicle.gps_period_s = gps_period_s
    integrator, events, truth = ImuIntegrator(), [], {}
    while world.time_s < seconds:
        for sample in world.advance(cmath.rect(1.0, world.time_s / 2)):
            if not isinstance(sample, RawImu):
                events.append(sample)
            elif keep_imu(sample.time_s):
                integrator.add_attitude(sample.time_s, sample.attitude)
                events += integrator.add_sample(sample.time_s, sample.gyro_radps, sample.force_mps2)
        truth[round(world.time_s, 1)] = world.vehicle.position_m
    return events, truth


def run(events):
    return replay(events, FieldEstimator(Parameters()))


def changed_fixes(events, start_s, end_s, change):
    return [replace(e, **change(e)) if isinstance(e, GpsFix) and start_s <= e.time_s < end_s else e for e in events]


@pytest.mark.parametrize("gps_period_s", [1.0, 0.2, 0.03])
def test_a_step_is_caught_at_any_gps_rate_and_forgiven_only_when_it_ends(gps_period_s):
    events, _ = flight(gps_period_s=gps_period_s)
    (alarm,) = run(inject(events, Attack(offset=(10, 0)), 30, 55)).alarms
    assert 30 <= alarm["start_s"] <= 30.2 + gps_period_s
    assert 55 < alarm["end_s"] < 58.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "attack",
    [Attack(offset=(0, 10)), Attack(kind="drag", velocity=(1, 0), matched=False), Attack(kind="drag", velocity=(2, 0))],
)
def test_grown_uncertainty_never_covers_a_lasting_spoof(seed, attack):
    result = run(inject(flight(150, seed)[0], attack, 30))
    assert result.estimates[-1].error_bound_m > 100
    assert [alarm["end_s"] for alarm in result.alarms] == [None]


def test_a_second_jump_does_not_end_the_alarm():
    events = inject(inject(flight()[0], Attack(offset=(10, 0)), 20), Attack(offset=(10, 0)), 50)
    assert [alarm["end_s"] for alarm in run(events).alarms] == [None]


@pytest.mark.parametrize("reset_s", [20, 32])
def test_a_yaw_reset_raises_no_alarm_even_if_it_came_in_one(reset_s):
    def reset(step):
        return replace(turned(step, 1.2), yaw_reset_rad=1.2 * (abs(step.time_s - reset_s) < 0.05))

    events = [reset(e) if isinstance(e, ImuStep) and e.time_s > reset_s - 0.05 else e for e in flight()[0]]
    (alarm,) = run(inject(events, Attack(offset=(10, 0)), 30, 35)).alarms
    assert (alarm["start_s"], alarm["end_s"]) == pytest.approx((30, 36.5), abs=1)


def test_a_glitch_is_forgiven_within_two_seconds():
    (alarm,) = run(inject(flight()[0], Attack(offset=(20, 0)), 30, 30.2)).alarms
    assert alarm["end_s"] - alarm["start_s"] < 2


@pytest.mark.parametrize("speed_mps", [1, 3, 5])
def test_dead_reckoning_starts_from_before_a_drag(speed_mps):
    events, truth = flight()
    result = run(inject(events, Attack(kind="drag", velocity=(speed_mps, 0), matched=False), 40))
    first = next(estimate for estimate in result.estimates if estimate.alarm)
    assert first.alarm.entry.time_s == pytest.approx(40, abs=0.6)
    assert abs(first.position_m - truth[round(first.time_s, 1)]) < first.error_bound_m
    assert first.alarm.deadline_s < 40.5 + first.escape_time_s


def test_the_receivers_flag_falling_back_does_not_end_the_alarm():
    events = list(inject(flight()[0], Attack(offset=(10, 0)), 30))
    events = changed_fixes(events, 28, 44, lambda fix: {"spoofing_state": (1, 3, 2, 3)[int(fix.time_s - 28) // 4]})
    assert [alarm["end_s"] for alarm in run(events).alarms] == [None]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"position_m": None}, "gps_lost"),
        ({"position_m": complex("nan")}, "gps_lost"),
        ({"position_m": None, "jamming_state": 3}, "jamming"),
        ({"spoofing_state": 3}, "spoofing"),
    ],
)
def test_the_reason_is_told_and_the_alarm_ends(change, reason):
    (alarm,) = run(changed_fixes(flight()[0], 30, 34, lambda _: change)).alarms
    assert alarm["reason"] == reason
    assert 34 < alarm["end_s"] < 37


def test_a_tumble_is_an_inertial_fault_and_no_attack():
    integrator = ImuIntegrator()
    integrator.add_attitude(0.0, (0, 1, 0, 0))
    (tumble,) = [step for k in range(11) for step in integrator.add_sample(k / 100, (9, 0, 0), (30, 0, 0))]
    events = [
        replace(tumble, time_s=e.time_s) if isinstance(e, ImuStep) and 30 < e.time_s < 32 else e for e in flight()[0]
    ]
    result = run(events)
    assert (len(result.inertial_faults), result.alarms) == (1, [])


def test_half_the_imu_and_a_gap_each_second():
    events, truth = flight(keep_imu=lambda time_s: time_s % 1 > 0.3 and round(time_s * 100) % 2 == 0)
    result = run(events)
    assert result.alarms == []
    assert all(abs(e.position_m - truth[round(e.time_s, 1)]) < e.error_bound_m for e in result.estimates)


def test_a_velocity_sensor_lengthens_the_escape_time():
    events, truth = flight(velocity_sensor=True)
    aided = run(inject(events, Attack(), 30)).estimates[-1]
    assert aided.escape_time_s > 5 * run(inject(flight()[0], Attack(), 30)).estimates[-1].escape_time_s
    assert abs(aided.position_m - truth[round(aided.time_s, 1)]) < aided.error_bound_m < 10


@pytest.mark.parametrize("power", [0.0, 1.0, math.nan])
def test_a_constant_signal_means_no_sensor(power):
    monitor = SignalMonitor()
    for step in range(100):
        monitor.add(SignalSample(step / 10, power))
    assert monitor.excess_db(10.0) is None


vectors = st.complex_numbers(max_magnitude=50)


@given(st.lists(st.tuples(vectors, st.floats(0, 100), st.floats(1e-6, 1e4)), max_size=60))
def test_covariance_stays_positive_definite(steps):
    state = inertial_filter.start(0.0, 0j, 0j, 1.0, 1.0)
    for delta_mps, variance, noise in steps:
        state = inertial_filter.predict(state, ImuStep(0.0, delta_mps, variance), 1.0)
        output = np.eye(2, inertial_filter.SIZE, dtype=complex)
        state = inertial_filter.correct(state, inertial_filter.compare(state, np.ones(2), output, noise * np.eye(2)))
        assert np.linalg.eigvalsh(state.covariance)[0] > 0


spoiled = st.one_of(vectors, st.sampled_from([complex("nan"), complex("inf")]))


@given(st.lists(st.tuples(st.sampled_from([0.1, 0.1, 0.0, -0.3, 2.0]), spoiled, spoiled, st.floats()), max_size=40))
def test_any_input_gives_a_finite_estimate(steps):
    estimator, time_s = FieldEstimator(Parameters()), 0.0
    for interval_s, first, second, number in steps:
        time_s += interval_s
        fix = GpsFix(time_s, first, second, number if number < 0 else 1.0)
        for event in (ImuStep(time_s, second), fix, SignalSample(time_s, number), VelocityFix(time_s, first, number)):
            if estimate := feed(estimator, event):
                assert cmath.isfinite(estimate.position_m + estimate.velocity_mps + estimate.error_bound_m)
