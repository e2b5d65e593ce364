from dataclasses import astuple, replace

import pytest
from measurements import flight

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import FAULT_VARIANCE_M2PS2, GpsFix, ImuStep, LandedState

ORIGIN = MapOrigin(47.0, 8.0, 400.0)


@pytest.fixture
def messages(ros):
    from gps_resilience.nodes import sensor_messages

    return sensor_messages


def assert_same(found, sent):
    for ours, theirs in zip(astuple(found), astuple(sent), strict=True):
        assert ours == (theirs if isinstance(theirs, str) else pytest.approx(theirs, abs=1e-4))


@pytest.mark.parametrize("odd", [{}, {"reset_rad": 0.3, "imu_changed": True, "landed_state": LandedState.PARKED}])
def test_an_imu_step_comes_through_and_the_fields_mean_what_they_say(messages, odd):
    step = replace([event for event in flight()[0] if isinstance(event, ImuStep)][40], **odd)
    imu, status = messages.imu_message(step), messages.imu_status_message(step)
    assert_same(messages.imu_step(imu, messages.velocity_change_message(step), [status], LandedState.FLYING), step)
    assert (imu.header.frame_id, imu.linear_acceleration.z) == ("base_link", pytest.approx(9.8, abs=0.3))
    assert imu.angular_velocity.x == pytest.approx(step.turn_rad[0] / 0.1)


def test_a_gap_and_a_fault_come_through_without_the_other_topics(messages):
    sent = ImuStep(1.0, 0j, FAULT_VARIANCE_M2PS2, force_scatter_m2ps4=0.3, complete=False)
    found = messages.imu_step(messages.imu_message(sent), None, [], LandedState.FLYING)
    assert (found.complete, found.variance_m2ps2) == (False, FAULT_VARIANCE_M2PS2)


def test_a_fix_comes_through(messages):
    fix = GpsFix(5.0, 300 - 40j, 2 + 1j, 1.5, 0.2, 14, 101.0, 2, 3, 11206661, (0.3, 0.0, 0.1))
    navsat = messages.navsat_message(fix, ORIGIN.to_geodetic(fix.position_m), 450.0, 2.0)
    velocity = messages.gps_velocity_message(fix, fix.velocity_mps, 0.5)
    assert_same(messages.gps_fix(5.0, ORIGIN, navsat, velocity, messages.receiver_message(fix)), fix)
    assert navsat.position_covariance.tolist() == [2.25, 0, 0, 0, 2.25, 0, 0, 0, 4]
    assert (
        messages.gps_fix(5.0, ORIGIN, messages.navsat_message(fix, None, 0.0, 0.0), velocity, None).position_m is None
    )
