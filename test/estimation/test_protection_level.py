"""Honest faults that must cost no alarm, and faults that the bound must cover. No controller is in the loop."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from measurements import changed, error_m, flight, run
from test_sensors import END_S, JAM, ONSET_S, assert_carried, states, with_positions, with_samples, with_vio

from gps_resilience.estimation.aiding.mounting import MountingFit
from gps_resilience.estimation.integrity.states import TABLE, Action, Finding, State
from gps_resilience.records import (
    BaroSample,
    FlowSample,
    Integrity,
    OdometrySample,
    PositionFix,
    Sensor,
    SensorState,
    VelocityFix,
)
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.sim.physics.receiver import Fault
from gps_resilience.tools.analysis.replay import inject


def outside_s(result, truth, start_s=5.0, margin_m=0.0):
    estimates = [e for e in result.estimates if e.time_s > start_s and round(e.time_s, 1) in truth]
    return sum(error_m(estimate, truth) > estimate.error_bound_m + margin_m for estimate in estimates) / 10


def doubts(result):
    return {estimate.doubt for estimate in result.estimates}


def test_the_table_has_a_row_for_everything_and_only_trusted_fixes_are_learned_from():
    assert set(TABLE) == {(state, finding) for state in State for finding in Finding}
    for (state, finding), (after, actions) in TABLE.items():
        assert Action.LEARN not in actions or state is after is State.TRUSTED
        assert Action.FUSE not in actions or (state.is_in_use and after.is_in_use)
        assert (Action.READMIT in actions) >= (after.is_in_use and not state.is_in_use)
        assert (Action.REANCHOR in actions) == (finding is Finding.RECOVERED)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("speed_mps", [1.2, 2.0])
def test_a_steady_drag_is_taken_off_and_never_forgiven(seed, speed_mps):
    events, truth = flight(150, seed)
    result = run(inject(events, Attack(kind="drag", velocity=(0, speed_mps)), 30))
    last = result.estimates[-1]
    assert ([alarm["end_s"] for alarm in result.alarms], last.integrity) == ([None], Integrity.OFFSET)
    assert (error_m(last, truth) < 0.2 * speed_mps * 120, outside_s(result, truth) < 1.5) == (True, True)


@pytest.mark.parametrize("seed", range(3))
def test_true_fixes_are_trusted_when_a_drag_that_was_taken_off_ends(seed):
    events, truth = flight(150, seed)
    result = run(inject(events, Attack(kind="drag", velocity=(2, 0)), 30, 110))
    assert (110 < result.alarms[-1]["end_s"] < 120, error_m(result.estimates[-1], truth) < 3) == (True, True)


@pytest.mark.parametrize("seed", range(3))
def test_a_drag_that_eased_in_is_not_forgiven_by_time(seed):
    events, truth = flight(150, seed)
    eased = inject(events, Attack(kind="drag", acceleration=(0.5, 0)), 30, 34)
    result = run(inject(eased, Attack(kind="drag", offset=(4, 0), velocity=(2, 0)), 34))
    assert ([alarm["end_s"] for alarm in result.alarms], outside_s(result, truth, 40)) == ([None], 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("flow", [False, True])
def test_multipath_is_degraded_and_within_a_metre_of_the_bound(seed, flow):
    events, truth = flight(150, seed, flow=flow, faults=(Fault(kind="multipath", at=10),))
    result = run(events)
    assert (result.alarms, "the fix slides as in multipath" in doubts(result)) == ([], True)
    assert outside_s(result, truth, margin_m=1.0) == 0


def test_a_slide_that_goes_on_is_an_alarm_within_the_tolerance():
    (alarm,) = run(inject(flight()[0], Attack(kind="drag", velocity=(0.6, 0), matched=False), 30)).alarms
    assert (0.6 * (alarm["start_s"] - 30) < 7, alarm["end_s"]) == (True, None)


PRESSURES = {
    "a gust of 8 m": lambda time_s: -8.0 * (30 < time_s < 34),
    "a step of 25 m": lambda time_s: 25.0 * (time_s > 30),
    "7 m in 10 s": lambda time_s: 0.7 * min(max(time_s - 30, 0), 10),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("pressure", PRESSURES)
def test_report_44_the_barometer_alone_does_not_exclude_gps(pressure, seed):
    def change(sample):
        return {"height_m": sample.height_m + PRESSURES[pressure](sample.time_s)}

    result = run(changed(flight(seed=seed)[0], 0, 99, change, BaroSample))
    assert (result.alarms, "the barometer leaves the fix's height" in doubts(result)) == ([], True)


def test_a_false_height_that_eases_in_is_an_alarm_once_no_pressure_explains_it():
    def change(fix):
        eased_s = min(fix.time_s - 20, 10)
        return {
            "height_m": fix.height_m + eased_s**2 / 20 + (fix.time_s - 20 - eased_s),
            "climb_mps": fix.climb_mps + eased_s / 10,
        }

    assert run(changed(flight()[0], 20, 99, change)).alarms[0]["start_s"] < 38


@pytest.mark.parametrize("seed", [1, 2])
def test_ground_that_moves_slowly_is_covered_by_the_bound(seed):
    events, truth = flight(END_S, seed, velocity_sensor=True)
    moving = changed(events, 60, END_S, lambda fix: {"velocity_mps": fix.velocity_mps + 1.0j}, VelocityFix)
    assert outside_s(run(inject(moving, JAM, ONSET_S)), truth) < 2


def test_a_sensor_that_turns_noisy_widens_the_bound():
    events = list(inject(flight(END_S, velocity_sensor=True)[0], JAM, ONSET_S))
    noisy = changed(events, 60, END_S, lambda _: {"variance_m2ps2": 1.0}, VelocityFix)
    assert run(noisy).estimates[-1].error_bound_m > run(events).estimates[-1].error_bound_m + 25


@pytest.mark.parametrize("factor", [1.3, 0.75, cmath.rect(1, 0.14)])
def test_s3_a_vios_reset_puts_its_scale_and_heading_in_doubt(factor):
    events, truth = with_vio(lambda time_s: (1, 500 + 0j) if time_s < 60 else (factor, 0j), turn_radps=0.03)
    assert outside_s(run(inject(events, JAM, ONSET_S)), truth) == 0


def test_s3_a_vio_in_ned_is_not_navigated_on():
    events, truth = with_vio(lambda _: (1, 0j))
    mirrored = changed(events, 0, END_S, lambda s: {"position_m": 1j * s.position_m.conjugate()}, OdometrySample)
    result = run(inject(mirrored, JAM, ONSET_S))
    assert (SensorState.GOOD in states(result, ONSET_S), outside_s(result, truth)) == (False, 0)


@pytest.mark.parametrize("jam_s", [ONSET_S, math.inf])
def test_report_46_a_vio_that_runs_away_never_works_again(jam_s):
    def change(sample):
        late_s = sample.time_s - 60
        return {"position_m": complex(math.nan) if late_s > 20 else sample.position_m + 0.5j * late_s**2}

    events, truth = with_vio(lambda _: (1, 0j))
    result = run(inject(changed(events, 60, END_S, change, OdometrySample), JAM, jam_s))
    assert (SensorState.GOOD in states(result, 64), len(result.alarms)) == (False, jam_s < END_S)
    assert error_m(result.estimates[-1], truth) < result.estimates[-1].error_bound_m


@pytest.mark.parametrize(
    ("wrong", "advice"),
    [
        (lambda rate: -rate, "mounted 180 deg clockwise"),
        (lambda rate: 1j * rate, "mounted 90 deg clockwise"),
        (lambda rate: rate.conjugate(), "mirrored"),
    ],
)
def test_the_mounting_that_would_explain_a_sensor_is_named(wrong, advice):
    events = changed(flight(flow=True)[0], 0, 99, lambda sample: {"rate_radps": wrong(sample.rate_radps)}, FlowSample)
    result = run(events)
    assert (result.alarms, result.estimates[-1].sensors[0].advice) == ([], advice)


def test_a_straight_course_cannot_show_a_sensor_to_be_mirrored():
    fit = MountingFit()
    for _ in range(10):
        fit.add(3 + 4j, 5)
    assert fit.advice == ""


def test_s1_a_camera_whose_motion_is_wrong_is_not_believed_about_places():
    (events, truth), rng = flight(END_S, velocity_sensor=True), np.random.default_rng(0)

    def backwards(fix):
        return {"velocity_mps": -fix.velocity_mps, "sensor": Sensor.CAMERA}

    def place_at(step):
        wrong_m = 0.4j * max(step.time_s - 30, 0) + complex(*rng.normal(0, 0.3, 2))
        return PositionFix(step.time_s, truth[round(step.time_s, 1)] + wrong_m, 0.5, Sensor.RECOGNITION)

    result = run(with_samples(changed(events, 0, END_S, backwards, VelocityFix), place_at))
    assert (result.alarms, states(result, 30)) == ([], {SensorState.DISAGREES})


def test_a_position_that_creeps_away_does_not_outvote_gps_and_a_sensor_of_motion():
    events, truth = flight(END_S, velocity_sensor=True)

    def place_at(step):
        return PositionFix(step.time_s, truth[round(step.time_s, 1)] + 0.9j * max(step.time_s - 60, 0), 0.5)

    assert run(with_samples(events, place_at)).alarms == []


def test_a_look_alike_place_is_undone_when_the_next_contradicts_it():
    events, truth = with_positions(lambda time_s: 40j * (70 < time_s < 71.5))
    silent = [e for e in events if not (isinstance(e, PositionFix) and ONSET_S < e.time_s <= 70)]
    result = run(
        inject(
            [replace(e, sensor=Sensor.RECOGNITION) if isinstance(e, PositionFix) else e for e in silent], JAM, ONSET_S
        )
    )
    assert outside_s(result, truth) < 1.5
    assert_carried(result, truth, 5)


@pytest.mark.parametrize("seed", range(2))
def test_a_drag_is_still_taken_off_after_an_outage(seed):
    events, truth = flight(150, seed)
    dragged = list(inject(events, Attack(kind="drag", velocity=(0, 2)), 30))
    last = run(changed(dragged, 60, 62, lambda _: {"position_m": None})).estimates[-1]
    assert (last.integrity, error_m(last, truth) < 50) == (Integrity.OFFSET, True)
