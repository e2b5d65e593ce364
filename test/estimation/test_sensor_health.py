"""What the bound goes on covering when a dropped sensor is readmitted."""

from types import SimpleNamespace

import pytest
from scripted import new_navigator

from gps_resilience.estimation.aiding.health import AGREEING_MEANS, Residual, SensorHealth, SensorRecord
from gps_resilience.records import Sensor


@pytest.mark.parametrize(("gps_in_use", "uncertainty_mps"), [(True, 0.25), (False, 2.0)])
def test_a_sensor_that_comes_back_without_gps_is_still_doubted_by_its_old_fault(gps_in_use, uncertainty_mps):
    health, record = SensorHealth(new_navigator()), SensorRecord(Sensor.FLOW, None, fault=2.0)
    health._could_have_failed = lambda _: True
    record.residuals.append(Residual(0.0, 0.25j, 0j, 0j))
    for _ in range(AGREEING_MEANS):
        health._review(record, SimpleNamespace(chi2=1.0), gps_in_use)
    assert (record.fault, record.uncertainty_mps) == (None, uncertainty_mps)
