"""One spoofer as a weighted bank of windowed UKFs, kept apart until the geometry decides between them."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gps_resilience import gaussian
from gps_resilience.geometry.planar import Floats, Vectors, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import Crossing
from gps_resilience.tracking import signal_model
from gps_resilience.tracking.belief import EAST, EAST_SPEED, NORTH, NORTH_SPEED, RANGE
from gps_resilience.tracking.signal_model import EXPONENT, LEAD, SHADOW, SIZE
from gps_resilience.tracking.ukf import windowed_update

BEARINGS, RANGES = 20, 4
LATE_BEARINGS, LATE_DEPTHS = 8, (0.15, 0.4, 0.7)
MOVING_SHARE, MOVING_SIGMA_MPS = 0.15, 0.8
LATE_SHARE = 0.02
NEGLIGIBLE = -12.0  # log weight
LEAD_SIGMA_DB, COMMON_DB = 8.0, 2.0  # the second for a window: the steps of the gain, and turns of the vehicle
LARGEST_RANGE_M, LARGE_SHARE, SURVEY_SHARE = 3000.0, 0.5, 0.8
ROUGH_PER_DB = 0.03  # of the range, by which shadowing moves the edge
# Variance gained each second, in the state's order. The position's stands for our own wander, and for the model's gaps.
WALKS = np.diag([0.03, 0.03, 0.01, 1e-6, 1e-6, 1e-5, 0, 1e-3])
SLOPE_DB, HEIGHT_M2 = 10, 60  # the level falls by about SLOPE_DB / distance each metre, and flattens below the antenna
EDGE_SIGMA_M, EDGE_CHI2 = 1.0, 9
AWAY_COSINE, MOVING_MPS = 0.5, 1.0
SMALLEST_RANGE_M, EXPONENTS = 2.0, (1.5, 4.0)


class Hypotheses:
    def __init__(self, parameters: Parameters, entry: Crossing, heard_db: float = 0.0, sudden: bool = False) -> None:
        """Discs whose edge passes through the entry. If its signal was `sudden`, also discs switched on round it."""
        self._parameters = parameters
        self.time_s = entry.time_s
        low_m, high_m = parameters.min_range_m * 0.95, parameters.max_range_m * 1.05
        usual = pairwise(np.geomspace(low_m, high_m, RANGES + 1))
        spans = [(inner_m, outer_m, (outer_m - inner_m) / (high_m - low_m)) for inner_m, outer_m in usual]
        if heard_db and high_m < LARGEST_RANGE_M:  # only the signal can tell a large zone from a small one at once
            large = pairwise(np.geomspace(high_m, LARGEST_RANGE_M, RANGES + 1))
            spans += [(*span_m, LARGE_SHARE / 2**index) for index, span_m in enumerate(large, 1)]
        rows = [
            (inner_m, outer_m, share, depth, math.tau * (index + 0.5) / count, moving)
            for inner_m, outer_m, share in spans
            for depth, count in ((1.0, BEARINGS), *((depth, LATE_BEARINGS) for depth in LATE_DEPTHS if sudden))
            for index in range(count)
            for moving in ((False, True) if depth == 1 and inner_m < high_m else (False,))
        ]
        weights, self.means, self.covariances, self.late = _seeds(entry, np.array(rows))
        self.log_weights = np.log(weights + 1e-30)
        for index, (mean, sigma) in {
            EXPONENT: signal_model.EXPONENT_PRIOR,
            SHADOW: (0.0, parameters.shadowing_db),
            LEAD: (heard_db, LEAD_SIGMA_DB),
        }.items():
            self.means[:, index], self.covariances[:, index, index] = mean, sigma**2
        self._switched_on_s, self._rough = entry.time_s, ROUGH_PER_DB * parameters.shadowing_db * bool(heard_db)
        self._heard_at_m: complex | None = None
        self._normalise()

    @property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    def move_to(self, time_s: float) -> None:
        """Backwards too, to take in what was heard before the entry."""
        interval_s, self.time_s = time_s - self.time_s, time_s
        transition = np.eye(SIZE)
        transition[EAST, EAST_SPEED] = transition[NORTH, NORTH_SPEED] = interval_s
        self.means = self.means @ transition.T
        self.covariances = transition @ self.covariances @ transition.T + WALKS * abs(interval_s)

    def weigh(self, log_likelihood: Callable[[Vectors], Floats]) -> None:
        """Weights each hypothesis by how well its place fits the signal of the whole flight."""
        self.log_weights = self.log_weights + SURVEY_SHARE * log_likelihood(self._centres_m())
        self._normalise()

    def hear(self, positions_m: Vectors, excess_db: Floats, height_m: float, own_sigma_m: float) -> None:
        """Take in one window of samples, each used once."""
        self._decorrelate_shadow(complex(positions_m.mean()))
        # Our own drift is common to the window, and matters most where the level is steepest.
        distance_m = np.abs(self._centres_m() - positions_m[-1])
        common_db2 = (SLOPE_DB * own_sigma_m * distance_m / (distance_m**2 + HEIGHT_M2)) ** 2 + COMMON_DB**2
        noise = self._parameters.signal_noise_db**2 * np.eye(len(excess_db)) + common_db2[:, None, None]
        predict = partial(signal_model.excess_db, positions_m=positions_m, height_m=height_m)
        self.means, self.covariances, fit = windowed_update(self.means, self.covariances, excess_db, predict, noise)
        self.log_weights = self.log_weights + fit
        self._normalise()

    @property
    def centre_m(self) -> complex:
        return complex(self.weights @ self._centres_m())

    def left_behind(self, position_m: complex, velocity_mps: complex) -> float:
        """The weight of the hypotheses that the vehicle is flying away from, within 60° of straight away."""
        relative_mps = velocity_mps - self.means[:, EAST_SPEED] - 1j * self.means[:, NORTH_SPEED]
        seen = (position_m - self._centres_m()) * relative_mps.conj()
        return float(self.weights @ ((seen.real > AWAY_COSINE * np.abs(seen)) & (np.abs(relative_mps) > MOVING_MPS)))

    def edge_plausibility(self, crossing: Crossing) -> float:
        """The weight of the hypotheses whose edge passes within three sigma."""
        depth_m, _, variance_m2 = self._depth(crossing.position_m, crossing.time_s, crossing.sigma_m + EDGE_SIGMA_M)
        return float(self.weights @ (depth_m**2 < EDGE_CHI2 * variance_m2))

    def cross_edge(self, crossing: Crossing) -> None:
        sigma_m = math.hypot(crossing.sigma_m, EDGE_SIGMA_M)
        depth_m, cross, variance_m2 = self._depth(crossing.position_m, crossing.time_s, sigma_m)
        likelihood = -0.5 * (depth_m**2 / variance_m2 + np.log(variance_m2))
        self._apply(cross, -depth_m / variance_m2, 1 / variance_m2, likelihood)

    def bound(self, position_m: complex, time_s: float, sigma_m: float, inside: bool) -> None:
        """The vehicle was on this side of the edge. Each Gaussian is cut there and refitted."""
        depth_m, cross, variance_m2 = self._depth(position_m, time_s, sigma_m)
        side, spread_m = (1.0 if inside else -1.0), np.sqrt(variance_m2)
        score = side * depth_m / spread_m
        likelihood = gaussian.log_cdf(score)
        hazard = np.exp(-0.5 * score**2 - likelihood) / math.sqrt(2 * math.pi)
        # A late starter was silent before the entry, so good fixes until then say nothing of it.
        applies = ~(self.late & (time_s < self._switched_on_s))
        shrink = np.clip(hazard * (hazard + score), 0, 0.99) / variance_m2
        self._apply(cross, applies * side * hazard / spread_m, applies * shrink, applies * likelihood)

    def _depth(self, position_m: complex, time_s: float, sigma_m: float) -> tuple[Floats, Floats, Floats]:
        """Range less distance: its mean, its covariance with the state, and its variance."""
        ahead_s = time_s - self.time_s
        away_m = position_m - self._centres_m(ahead_s)
        distance_m = np.abs(away_m) + 1e-6
        gradient = np.zeros_like(self.means)
        gradient[:, EAST], gradient[:, NORTH] = away_m.real / distance_m, away_m.imag / distance_m
        gradient[:, RANGE] = 1
        gradient[:, EAST_SPEED : NORTH_SPEED + 1] = gradient[:, :2] * ahead_s
        cross = (self.covariances @ gradient[..., None])[..., 0]
        noise_m2 = sigma_m**2 + (self._rough * self.means[:, RANGE]) ** 2
        return self.means[:, RANGE] - distance_m, cross, (cross * gradient).sum(axis=1) + noise_m2

    def _apply(self, cross: Floats, shift: Floats, shrink: Floats, likelihood: Floats) -> None:
        self.means = self.means + cross * shift[:, None]
        self.covariances = self.covariances - cross[:, :, None] * cross[:, None, :] * shrink[:, None, None]
        self.log_weights = self.log_weights + likelihood
        self._normalise()

    def _centres_m(self, ahead_s: float = 0.0) -> Vectors:
        moved = self.means[:, :2] + self.means[:, EAST_SPEED : NORTH_SPEED + 1] * ahead_s
        return moved[:, 0] + 1j * moved[:, 1]

    def _decorrelate_shadow(self, position_m: complex) -> None:
        moved_m = 0.0 if self._heard_at_m is None else abs(position_m - self._heard_at_m) + 0.1
        self._heard_at_m = position_m
        kept = math.exp(-moved_m / signal_model.SHADOW_LENGTH_M)
        self.means[:, SHADOW] *= kept
        self.covariances[:, SHADOW] *= kept
        self.covariances[:, :, SHADOW] *= kept
        self.covariances[:, SHADOW, SHADOW] += (1 - kept**2) * self._parameters.shadowing_db**2

    def _normalise(self) -> None:
        self.log_weights = self.log_weights - self.log_weights.max()
        self.log_weights -= math.log(np.exp(self.log_weights).sum())
        if not (keep := self.log_weights > NEGLIGIBLE).all():
            self.log_weights, self.late = self.log_weights[keep], self.late[keep]
            self.means, self.covariances = self.means[keep], self.covariances[keep]
        self.means[:, RANGE] = self.means[:, RANGE].clip(min=SMALLEST_RANGE_M)
        self.means[:, EXPONENT] = self.means[:, EXPONENT].clip(*EXPONENTS)


def _seeds(entry: Crossing, rows: Floats) -> tuple[Floats, Floats, Floats, Any]:
    """Weights, means, covariances and lateness. All at once, since an escape waits for them."""
    inner_m, outer_m, shares, depths, bearings_rad, moving = rows.T
    ranges_m, range_sigmas_m, late = (inner_m + outer_m) / 2, 0.4 * (outer_m - inner_m), depths != 1
    inward, speed_mps = unit(entry.velocity_mps) * np.exp(1j * bearings_rad), abs(entry.velocity_mps)
    centres_m = entry.position_m + inward * depths * ranges_m
    # An edge is met about as often as the vehicle, or the spoofer itself, closes on it.
    closing = np.maximum(speed_mps * np.cos(bearings_rad) + np.where(moving, 1.0, 0.3), 0.0) / (speed_mps + 1.0)
    on_edge = closing * np.where(moving, MOVING_SHARE, 1 - MOVING_SHARE) * math.pi / BEARINGS
    weights = shares * np.where(late, LATE_SHARE / (LATE_BEARINGS * len(LATE_DEPTHS)), on_edge)
    along_m = np.where(late, 0.1 * ranges_m, math.hypot(entry.sigma_m, 0.5))
    across_m = math.tau * ranges_m * np.where(late, 0.5 * depths / LATE_BEARINGS, 0.6 / BEARINGS)
    in_plane_m = inward[:, None] * np.column_stack([depths * range_sigmas_m, along_m, 1j * across_m])
    axes = np.stack([in_plane_m.real, in_plane_m.imag, range_sigmas_m[:, None] * (1, 0, 0)], axis=1)
    means, covariances = np.zeros((len(rows), SIZE)), np.zeros((len(rows), SIZE, SIZE))
    means[:, :3] = np.column_stack([centres_m.real, centres_m.imag, ranges_m])
    covariances[:, :3, :3] = axes @ axes.transpose(0, 2, 1) + 0.01 * np.eye(3)
    for index in (EAST_SPEED, NORTH_SPEED):
        covariances[:, index, index] = np.where(moving, MOVING_SIGMA_MPS, 0.01) ** 2
    return weights, means, covariances, late
