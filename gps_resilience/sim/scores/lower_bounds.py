"""What could have been achieved in a flight, worked out from the truth."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from gps_resilience.geometry.planar import Floats, as_pair
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, SignalSample
from gps_resilience.sim.baselines import paper_parameters
from gps_resilience.sim.physics import propagation
from gps_resilience.sim.physics.transmitters import Transmitter
from gps_resilience.sim.physics.world import Truth
from gps_resilience.sim.scores.scoring import Sample, locate
from gps_resilience.tracking.paper_tracker import PaperTracker

EDGE_SIGMA_M = 1.0
POOL = 5
FINE_S = 60.0  # a longer exit is timed to 1%


def fastest_exit_s(entry: Truth, transmitter: Transmitter, parameters: Parameters) -> float:
    """Knowing the zone, reacting at once, and turning at the acceleration limit onto the best straight line."""
    longest_s = 2 * transmitter.spoofer.range / parameters.escape_speed_mps + FINE_S
    times_s = np.append(np.arange(STEP_S / 2, FINE_S, STEP_S / 2), np.geomspace(FINE_S, longest_s, 500))[:, None]
    change_mps = parameters.escape_speed_mps * np.exp(2j * np.pi * np.arange(72) / 72) - entry.velocity_mps
    turn_s = np.abs(change_mps) / parameters.max_acceleration_mps2 + 1e-9
    turning_s = np.minimum(times_s, turn_s)
    moved_m = entry.velocity_mps * times_s + change_mps / turn_s * turning_s * (times_s - turning_s / 2)
    spoofer_m = complex(*transmitter.spoofer.position) + complex(*transmitter.spoofer.velocity) * (
        entry.time_s + times_s
    )
    out = (np.abs(entry.position_m + moved_m - spoofer_m) > transmitter.spoofer.range).any(axis=1)
    return float(times_s[out.argmax() if out.any() else -1, 0])


def single_ukf(samples: list[Sample], parameters: Parameters) -> list[Sample]:
    """The same flight and the same signal, with the zones that the paper's tracker would have held."""
    tracker, shadowed = PaperTracker(paper_parameters(parameters)), []
    zones = samples[0].zones
    for sample in samples:
        signals = [] if sample.signal_power is None else [SignalSample(sample.estimate.time_s, sample.signal_power)]
        zones = tracker.update(sample.estimate, signals) or zones
        shadowed.append(replace(sample, zones=zones))
    return shadowed


def cramer_rao_m(samples: list[Sample], spoofer: int, transmitter: Transmitter) -> float:
    """The Cramér-Rao bound on the root-mean-square location error after these samples, as a median error.

    The unknowns are east, north, range, exponent, height and floor, with the simulator's spreads as their priors. The
    data are the signal, with its shadowing, and each crossing of the edge. The bound is local: it does not see the
    mirror image across a straight path.
    """
    away_m = np.array([sample.truth.position_m - sample.truth.spoofers_m[spoofer] for sample in samples])
    range_m, field = transmitter.spoofer.range, transmitter.field
    pooled_m = away_m[::-POOL][:200]

    def level_db(state: Floats) -> Floats:
        nearness = (state[2] ** 2 + state[4] ** 2) / (np.abs(pooled_m - complex(*state[:2])) ** 2 + state[4] ** 2)
        return state[5] + 10 * np.log10(1 + nearness ** (state[3] / 2))

    true = np.array([0, 0, range_m, field.exponent, field.height_m, 0])
    slopes = np.array([(level_db(true + step) - level_db(true)) / 1e-4 for step in 1e-4 * np.eye(6)]).T
    share = 1 - 10 ** (-level_db(true) / 10)  # of the power that is the spoofer's, and so shadowed
    shadow = field.shadowing_db**2 * np.exp(-np.abs(pooled_m[:, None] - pooled_m) / field.shadow_length_m)
    noise = shadow * np.outer(share, share) + propagation.IDEAL_NOISE_DB**2 / POOL * np.eye(len(pooled_m))
    spreads = [60.0, np.ptp(propagation.IDEAL_EXPONENTS), np.ptp(propagation.IDEAL_HEIGHTS_M), 1e3]
    information = slopes.T @ np.linalg.solve(noise, slopes) + block_diag(
        np.eye(2) / range_m**2, np.diag(12 / np.square(spreads))
    )
    for index in np.flatnonzero(np.diff([sample.truth.inside[spoofer] for sample in samples])):
        edge = np.concatenate([as_pair(away_m[index] / abs(away_m[index])), [1, 0, 0, 0]])
        information += np.outer(edge, edge) / EDGE_SIGMA_M**2
    variances_m2 = np.linalg.eigvalsh(np.linalg.inv(information)[:2, :2])
    draws = np.random.default_rng(0).standard_normal((2000, 2))
    return math.sqrt(np.median(draws**2 @ variances_m2))


def add_lower_bounds(run: dict, samples: list[Sample], known: list[Transmitter], parameters: Parameters) -> None:
    times_s = np.array([sample.truth.time_s for sample in samples])
    shadowed = None
    for encounter in run["encounters"]:
        spoofer = encounter["spoofer"]
        first = int(np.searchsorted(times_s, encounter["entered_s"] - 1e-3))
        encounter["fastest_exit_s"] = round(fastest_exit_s(samples[first].truth, known[spoofer], parameters), 2)
        if parameters.profile == "field" and samples[-1].signal_power is not None and encounter["left_s"] is not None:
            last = int(np.searchsorted(times_s, encounter["left_s"] - 1e-3))
            shadowed = shadowed or single_ukf(samples, parameters)
            encounter["single_ukf_error_m"], encounter["single_ukf_covered"] = locate(shadowed[last], spoofer)
            is_disc = not known[spoofer].field.is_real  # the bound knows no other zone
            bound_m = round(cramer_rao_m(samples[: last + 1], spoofer, known[spoofer]), 3) if is_disc else None
            encounter["cramer_rao_m"] = bound_m
