import numpy as np
import pytest
from scipy import special

from gps_resilience import gaussian


def test_the_log_of_the_distribution_is_scipys_far_into_both_tails():
    scores = np.concatenate([-np.geomspace(1e4, 0.01, 200), np.linspace(0, 50, 50)])
    assert gaussian.log_cdf(scores) == pytest.approx(special.log_ndtr(scores), rel=1e-5, abs=1e-12)


def test_the_quantiles_are_scipys():
    shares = np.linspace(0.001, 0.999, 21)
    assert gaussian.quantiles(shares) == pytest.approx(special.ndtri(shares), abs=1e-9)
