"""An estimator that is restarted in flight."""

from dataclasses import replace

import pytest
from measurements import error_m, flight

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import ImuStep, LandedState
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject, replay

DIES_S, BACK_S = 30.0, 33.0


def restarted(events, shift_s=0.0):
    first = FieldEstimator(Parameters())
    replay([event for event in events if event.time_s < DIES_S], first)
    saved = Checkpoint.model_validate_json(first.checkpoint().model_dump_json())
    second = FieldEstimator(Parameters(), saved.model_copy(update={"time_s": saved.time_s + shift_s}))
    return replay([event for event in events if event.time_s > BACK_S], second).estimates


@pytest.mark.parametrize(
    ("attack", "start_s"),
    [
        (Attack(offset=(20, 0)), 25),
        (Attack(kind="broadcast"), 20),
        (Attack(kind="broadcast", offset=(3000, 0)), 25),
        (Attack(kind="broadcast", offset=(3000, 0)), 31),
    ],
)
def test_a_restart_does_not_take_a_spoof_for_the_truth(attack, start_s):
    events, truth = flight()
    estimates = restarted(list(inject(events, attack, start_s)))
    assert all(estimate.alarm and not estimate.alarm.entry.velocity_mps for estimate in estimates)
    assert error_m(estimates[-1], truth) < min(estimates[-1].error_bound_m, 150)


def test_after_a_restart_true_fixes_are_soon_trusted():
    events, truth = flight()
    estimates = restarted(events)
    assert not any(estimate.alarm for estimate in estimates if estimate.time_s > BACK_S + 12)
    assert error_m(estimates[-1], truth) < 3


def test_the_checkpoint_of_another_flight_is_passed_over():
    events = flight()[0]
    parked = [
        replace(e, landed_state=LandedState.PARKED) if isinstance(e, ImuStep) and 33.5 < e.time_s < 34 else e
        for e in events
    ]
    for estimates in (restarted(events, -1000.0), restarted(events, 1000.0), restarted(parked)):
        assert estimates[0].alarm is None
