"""How many steps the paper's estimator can do without GPS."""

import math
from collections.abc import Callable

import numpy as np

from gps_resilience.estimation.resilient_filter import ResilientFilter
from gps_resilience.geometry.planar import Floats
from gps_resilience.records import STEP_S

MAX_ESCAPE_TIME_S = 150.0
"""Longer budgets are reported as this. It bounds the MPC's horizon."""

BOUND_SIGMAS = math.sqrt(-2 * math.log(0.01))
"""The 99% radius of a round Gaussian, in standard deviations of one axis."""


def error_bound_m(covariance: Floats) -> float:
    """The radius of the circle round the 99% position ellipse."""
    (east, cross), (_, north) = covariance[:2, :2].tolist()
    return BOUND_SIGMAS * math.sqrt((east + north) / 2 + math.hypot((east - north) / 2, cross))


def printed_escape_steps(model: ResilientFilter, covariance: Floats, tolerance: Floats, significance: float) -> int:
    """Definition 1: the first step with ζ' P^-1 ζ < χ²(α). It depends on ζ's direction, so it is not flown."""
    from scipy.special import chdtri  # no flight node loads SciPy

    quantile = chdtri(len(tolerance), significance)
    return _first_step(model, covariance, lambda grown: bool(tolerance @ np.linalg.solve(grown, tolerance) < quantile))


def circle_escape_steps(model: ResilientFilter, covariance: Floats, tolerance_m: float) -> int:
    """The first step at which the 99% position circle is wider than the tolerance."""
    return _first_step(model, covariance, lambda grown: error_bound_m(grown) > tolerance_m)


def _first_step(model: ResilientFilter, covariance: Floats, exceeded: Callable[[Floats], bool]) -> int:
    steps = 0
    while not exceeded(covariance) and steps < MAX_ESCAPE_TIME_S / STEP_S:
        covariance = model.gain_and_covariance(covariance, with_gps=False)[1]
        steps += 1
    return steps
