import cmath

import pytest
from hypothesis import given
from hypothesis import strategies as st
from measurements import changed, error_m, flight, run

from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import GpsFix, ImuStep, Integrity, LandedState, SignalSample, VelocityFix
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject, replay

NEW_RECEIVER = {"receiver": 9, "position_accuracy_m": 30.0}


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
@pytest.mark.slow
def test_grown_uncertainty_never_covers_a_lasting_spoof(seed, attack):
    result = run(inject(flight(150, seed)[0], attack, 30))
    assert result.estimates[-1].error_bound_m > 100
    assert [alarm["end_s"] for alarm in result.alarms] == [None]


def test_a_second_jump_does_not_end_the_alarm():
    events = inject(inject(flight()[0], Attack(offset=(10, 0)), 20), Attack(offset=(10, 0)), 50)
    assert [alarm["end_s"] for alarm in run(events).alarms] == [None]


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
    events = changed(events, 28, 44, lambda fix: {"spoofing_state": (1, 3, 2, 3)[int(fix.time_s - 28) // 4]})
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
    (alarm,) = run(changed(flight()[0], 30, 34, lambda _: change)).alarms
    assert alarm["reason"] == reason
    assert 34 < alarm["end_s"] < 37


vectors = st.complex_numbers(max_magnitude=50)


spoiled = st.one_of(vectors, st.sampled_from([complex("nan"), complex("inf")]))


@given(st.lists(st.tuples(st.sampled_from([0.1, 0.1, 0.0, -0.3, 2.0]), spoiled, spoiled, st.floats()), max_size=40))
def test_any_input_gives_a_finite_estimate(steps):
    estimator, time_s = FieldEstimator(Parameters()), 0.0
    for interval_s, first, second, number in steps:
        time_s += interval_s
        fix = GpsFix(time_s, first, second, number if number < 0 else 1.0)
        for event in (ImuStep(time_s, second), fix, SignalSample(time_s, number), VelocityFix(time_s, first, number)):
            if estimate := estimator.add(event):
                assert cmath.isfinite(estimate.position_m + estimate.velocity_mps + estimate.error_bound_m)


@pytest.mark.parametrize("step_m", [1.5, 3, 5])
def test_a_small_lasting_step_is_no_alarm_and_the_bound_covers_both_readings(step_m):
    events, truth = flight()
    result = run(inject(events, Attack(offset=(step_m, 0)), 30))
    last = result.estimates[-1]
    assert (result.alarms, last.integrity) == ([], Integrity.DEGRADED)
    assert max(error_m(last, truth), abs(last.attack_m)) < last.error_bound_m < 10


@pytest.mark.parametrize("claim", [{}, NEW_RECEIVER, {"position_accuracy_m": 0.02}])
def test_no_claim_of_the_receivers_excuses_a_large_step(claim):
    events, truth = flight()
    result = run(changed(list(inject(events, Attack(offset=(30, 0)), 30)), 30, 99, lambda _: claim))
    assert [alarm["end_s"] for alarm in result.alarms] == [None]
    assert error_m(result.estimates[-1], truth) < 10, "the stepped fixes still measure motion"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "attack", [Attack(kind="walk", offset=(3, 0), every=2), Attack(kind="drag", offset=(20, 0), velocity=(2, 0))]
)
def test_small_steps_or_a_step_before_a_drag_gain_less_than_an_unseen_drag(seed, attack):
    events, truth = flight(seed=seed)
    last = run(inject(events, attack, 40)).estimates[-1]
    assert last.alarm
    assert error_m(last, truth) < min(last.error_bound_m, 30 * 1.0)


@pytest.mark.parametrize("seed", range(3))
def test_true_fixes_are_trusted_after_a_long_outage(seed):
    (alarm,) = run(changed(flight(150, seed)[0], 30, 130, lambda _: {"position_m": None})).alarms
    assert 130 < alarm["end_s"] < 135


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "attack", [Attack(kind="drag", acceleration=(0.1, 0)), Attack(kind="drag", velocity=(0.3, 0), matched=False)]
)
def test_true_fixes_are_trusted_after_a_drag_that_went_unseen(seed, attack):
    events, truth = flight(150, seed)
    last = run(inject(events, attack, 60, 100)).estimates[-1]
    assert (last.alarm, error_m(last, truth) < 3) == (None, True)


def test_a_payloads_noise_is_degraded_and_a_jammers_an_alarm():
    events = changed(flight()[0], 0, 99, lambda _: {"noise_level": 100.0})
    noisy = {"noise_level": 140.0, "satellites": 6}
    payload = run(changed(events, 30, 99, lambda _: noisy))
    assert (payload.alarms, bool(payload.degraded)) == ([], True)
    (alarm,) = run(changed(events, 30, 99, lambda _: {**noisy, "velocity_accuracy_mps": 1.3})).alarms
    assert (alarm["reason"], alarm["end_s"]) == ("jamming", None)


def test_disarming_on_the_ground_starts_afresh():
    events = list(inject(flight()[0], Attack(offset=(30, 0)), 30))
    (alarm,) = run(changed(events, 50, 99, lambda _: {"landed_state": LandedState.PARKED}, ImuStep)).alarms
    assert 52 < alarm["end_s"] < 55


def test_the_operator_can_overrule_an_alarm():
    events, estimator = list(inject(flight()[0], Attack(offset=(30, 0)), 30)), FieldEstimator(Parameters())
    assert replay([event for event in events if event.time_s < 50], estimator).estimates[-1].alarm
    estimator.trust_gps()
    after = replay([event for event in events if event.time_s >= 50], estimator).estimates
    assert not any(estimate.alarm for estimate in after[5:])
    assert abs(after[-1].attack_m) < 1


def test_an_alarm_soon_after_another_does_not_go_back_into_it():
    events, truth = flight(150)
    events = changed(events, 30, 120, lambda _: {"position_m": None})
    trusted_s = run(events).alarms[0]["end_s"]
    result = run(inject(events, Attack(kind="drag", velocity=(3, 0)), trusted_s + 0.1))
    second = next(estimate for estimate in result.estimates if estimate.time_s > trusted_s + 0.1 and estimate.alarm)
    assert error_m(second, truth) < 10


def test_a_receiver_that_only_flags_jamming_is_believed_when_it_struggles():
    flagged = {"jamming_state": 3, "satellites": 6}
    assert run(changed(flight()[0], 30, 99, lambda _: flagged)).alarms == []
    (alarm,) = run(changed(flight()[0], 30, 99, lambda _: {**flagged, "velocity_accuracy_mps": 1.3})).alarms
    assert alarm["reason"] == "jamming"


@pytest.mark.parametrize("seed", range(3))
def test_a_step_and_a_drag_that_end_together_end_the_alarm(seed):
    attack = Attack(kind="drag", offset=(-5, -11), velocity=(0, 1.5))
    (alarm,) = run(inject(flight(150, seed)[0], attack, 30, 70)).alarms
    assert 70 < alarm["end_s"] < 80


@pytest.mark.parametrize("seed", range(3))
def test_a_glitch_during_a_drag_does_not_pass_for_its_end(seed):
    events = inject(flight(seed=seed)[0], Attack(kind="drag", velocity=(2, 0)), 30)
    assert [alarm["end_s"] for alarm in run(inject(events, Attack(offset=(0, 25)), 36, 37)).alarms] == [None]
