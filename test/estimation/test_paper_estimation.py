import numpy as np
import pytest

from gps_resilience.estimation.cusum import Cusum
from gps_resilience.estimation.escape_time import circle_escape_steps, printed_escape_steps
from gps_resilience.estimation.paper_estimator import PaperEstimator
from gps_resilience.estimation.resilient_filter import INPUT, TRANSITION, Gaussian, ResilientFilter
from gps_resilience.parameters import Parameters
from gps_resilience.records import GpsFix, ImuStep
from gps_resilience.sim.scenario import load_scenario

PRINTED = load_scenario("paper-printed").flight_parameters()
MODEL = ResilientFilter(PRINTED)
STEADY = MODEL.steady_covariance()


def test_steady_covariance():
    assert (STEADY[0, 0], STEADY[2, 2], STEADY[0, 2]) == pytest.approx((0.290913, 0.329396, 0.080288), abs=1e-6)


def test_cusum_threshold_and_memory():
    cusum = Cusum(0.01, 0.15)
    assert cusum.threshold == pytest.approx(10.835695)
    attack = Gaussian(np.array([3.1, 0.0]), np.eye(2))
    assert [cusum.fires(attack), cusum.fires(attack)] == [False, True]


def test_drift_after_125_steps():
    covariance = STEADY
    for _ in range(125):
        covariance = MODEL.gain_and_covariance(covariance, with_gps=False)[1]
    assert covariance[0, 0] ** 0.5 == pytest.approx(11.17, abs=0.005)


def test_escape_times():
    assert printed_escape_steps(MODEL, STEADY, np.array([3, 3, 0, 0]), 0.01) == 11
    assert printed_escape_steps(MODEL, STEADY, np.array([3, 3, 3, 3]), 0.01) == 516
    assert circle_escape_steps(MODEL, STEADY, 3.0) == 6
    ours = ResilientFilter(Parameters(profile="paper"))
    assert circle_escape_steps(ours, ours.steady_covariance(), 3.0) == 124


def test_covariance_is_that_of_the_real_error():
    rng, true, state, errors = np.random.default_rng(0), np.zeros(4), Gaussian(np.zeros(4), STEADY), []
    for _ in range(15000):
        command, before = rng.uniform(-2, 2, 2), true
        true = TRANSITION @ true + INPUT @ command + rng.normal(0, 0.1**0.5, 4)
        imu, gps = true[2:] - before[2:] + rng.normal(0, 0.1, 2), true[:2] + rng.normal(0, 1, 2)
        state = MODEL.step(state, command, imu, gps)
        errors.append(state.mean - true)
    assert np.cov(np.transpose(errors)).diagonal() == pytest.approx(STEADY.diagonal(), rel=0.2)


@pytest.mark.parametrize("seed", range(20))
def test_alarm_lasts_exactly_as_long_as_the_spoof(seed):
    rng, estimator, alarmed = np.random.default_rng(seed), PaperEstimator(PRINTED), []
    for step in range(400):
        spoof = 10 + 10j if 100 <= step < 300 else 0
        estimator.add(GpsFix(step / 10, spoof + complex(*rng.normal(0, 1, 2))))
        estimate = estimator.add(ImuStep(step / 10, complex(*rng.normal(0, 0.1, 2))))
        alarmed.append(bool(estimate and estimate.alarm))
    assert all(alarmed[100:300])
    assert np.mean(alarmed[305:]) < 0.15
