from dataclasses import replace

import numpy as np
import pytest
from measurements import changed, error_m, flight, run

from gps_resilience.geometry.rotations import compose, from_rotation_vector, to_rotation_vector
from gps_resilience.px4.sensors.imu import ImuIntegrator
from gps_resilience.records import ImuStep
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject

SPOOF = Attack(kind="drag", offset=(50, 0), velocity=(5, 0))


def bent(events, start_s, *turn_rad):
    """The autopilot's attitude jumps, and it says so."""

    def change(step):
        reset_rad = float(np.linalg.norm(turn_rad)) * (step.time_s < start_s + 0.1)
        return {"attitude": compose(from_rotation_vector(*turn_rad), step.attitude), "reset_rad": reset_rad}

    return changed(events, start_s, 999, change, ImuStep)


@pytest.mark.parametrize("attack", [SPOOF, Attack(offset=(50, 0))])
def test_a_heading_that_is_put_right_does_not_excuse_a_step_of_the_fix(attack):
    result = run(bent(list(inject(flight()[0], attack, 30)), 32.05, 0.1, 0.0, 0.9))
    assert [alarm["end_s"] for alarm in result.alarms] == [None]


def test_nothing_of_the_autopilots_attitude_enters_while_false_fixes_are_excluded():
    events = list(inject(flight()[0], Attack(kind="broadcast", offset=(50, 0)), 30))
    plain, misled = run(events).estimates[-1], run(bent(events, 32.05, 0.1, 0.0, 0.9)).estimates[-1]
    assert misled.position_m == pytest.approx(plain.position_m, abs=1e-6)
    assert to_rotation_vector(misled.to_autopilot)[2] - to_rotation_vector(plain.to_autopilot)[2] == pytest.approx(
        0.9, abs=0.02
    )


@pytest.mark.parametrize("turn_rad", [(0.05, 0.0, 0.0), (0.0, 0.0, 0.3)])
def test_a_reset_of_the_autopilots_attitude_is_no_attack(turn_rad):
    assert run(bent(flight()[0], 30.05, *turn_rad)).alarms == []


@pytest.mark.parametrize("turn_rad", [0.9, -0.9])
def test_a_reset_of_the_autopilots_heading_in_a_gap_of_the_imu_is_no_turn(turn_rad):
    events = list(inject(flight()[0], Attack(kind="broadcast", offset=(50, 0)), 30))
    events = list(changed(events, 31.95, 32.25, lambda _: {"complete": False}, ImuStep))
    plain, reset = run(events).estimates[-1], run(bent(events, 32.05, 0.0, 0.0, turn_rad)).estimates[-1]
    assert reset.position_m == pytest.approx(plain.position_m, abs=2.0)


@pytest.mark.parametrize("seed", range(6))
def test_a_blind_minute_stays_inside_its_bound(seed):
    events, truth = flight(100, seed, wind=(3, 2))
    blind = [estimate for estimate in run(inject(events, SPOOF, 40)).estimates if estimate.alarm]
    assert all(error_m(estimate, truth) < estimate.error_bound_m for estimate in blind)
    assert blind[-1].error_bound_m < 250


def test_a_push_that_is_not_drag_widens_the_bound():
    def pushed(step):
        return {"force_mps2": (step.force_mps2[0] + 2.0, *step.force_mps2[1:])}

    events = list(inject(flight()[0], SPOOF, 30))
    plain, upset = run(events).estimates[-1], run(changed(events, 35, 99, pushed, ImuStep)).estimates[-1]
    assert upset.error_bound_m > 1.2 * plain.error_bound_m


def test_half_the_imu_and_a_gap_each_second():
    events, truth = flight(keep_imu=lambda time_s: time_s % 1 > 0.3 and round(time_s * 100) % 2 == 0)
    result = run(events)
    assert result.alarms == []
    assert all(abs(e.position_m - truth[round(e.time_s, 1)]) < e.error_bound_m for e in result.estimates)


def test_a_velocity_sensor_lengthens_the_escape_time():
    events, truth = flight(velocity_sensor=True)
    aided = run(inject(events, Attack(kind="jam"), 30)).estimates[-1]
    assert aided.escape_time_s > 5 * run(inject(flight()[0], Attack(kind="jam"), 30)).estimates[-1].escape_time_s
    assert abs(aided.position_m - truth[round(aided.time_s, 1)]) < aided.error_bound_m < 10


def test_a_tumble_is_an_inertial_fault_and_no_attack():
    integrator = ImuIntegrator()
    integrator.add_attitude(0.0, (0, 1, 0, 0))
    (tumble,) = [step for k in range(11) for step in integrator.add_sample(k / 100, (9, 0, 0), (30, 0, 0))]
    events = [
        replace(tumble, time_s=e.time_s, attitude=e.attitude) if isinstance(e, ImuStep) and 30 < e.time_s < 32 else e
        for e in flight()[0]
    ]
    result = run(events)
    assert (len(result.inertial_faults), result.alarms) == (1, [])
