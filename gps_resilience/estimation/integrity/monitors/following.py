"""Tests whether the fixes follow the vehicle's small motions, even if turned or late. A broadcast cannot.

Take a few seconds of the fixes' velocity and of our own, each less its mean and trend. If the fixes follow, subtracting
ours leaves less than there was; if they do not, it leaves more. The log of that ratio is the evidence, so no noise has
to be known, and agreement while nothing moves counts for nothing.
"""

import cmath
import math
from collections import deque
from collections.abc import Iterator
from functools import cache

import numpy as np

from gps_resilience.estimation.integrity.hypotheses import (
    BROADCAST,
    CERTAIN,
    DRIFTING,
    SUSPICIOUS_SHARE,
    Observation,
    Score,
    Scoreboard,
)
from gps_resilience.estimation.integrity.monitors.stillness import Stillness
from gps_resilience.estimation.navigation.history import Reading
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.geometry.rotations import heading_rad, rotate
from gps_resilience.records import GRAVITY_MPS2, STEP_S, ImuStep, LandedState

BIN_S, WINDOW_S, FEWEST_BINS = 0.38, 4.6, 4
GAP_M2PS2 = 0.1  # our own motion is not known across a step this uncertain
FLOOR_MPS = 0.02  # smaller motions are lost in rounding
BY_CHANCE, MOST_RATIO = 0.6, 2.5  # of the log ratio: what noise gives, and the most that is believed
DECAY_PER_S, RETURNED_DECAY_PER_S = 1.0, 2.5  # for fixes in use, and for ones that came back where we are
RATIO_TIME_S = 1.5
LATE_S = np.arange(0.0, 1.55, 0.1)
TURNS_RAD = np.radians(np.arange(0, 360, 15))
_TURNED_BACK = np.exp(-1j * TURNS_RAD)
WRONG_RAD, WRONG_S = 0.6, 0.4  # the filter copes with a smaller error of heading or delay
TELLING_MPS = 0.12  # a smaller motion is mostly the answer to gusts, and misleads about turn and delay
REMEMBERED, SURE = 40.0, 10.0
# Our motion with its trend, and the share of it below which the fixes count as unmoved.
UNMISTAKABLE_MPS, UNMOVED_SHARE = 0.5, 0.4
EXCITING_S, EXCITING_PERIOD_S = 4.0, 20.0


class Following:
    def __init__(self, navigator: Navigator, latency_s: float) -> None:
        self._navigator, self._latency_s = navigator, latency_s
        # Our velocity, by the accelerometer and by the lean. Vibration spoils the first, and gusts the second.
        self._own: deque[tuple[float, complex, complex]] = deque(maxlen=round((WINDOW_S + LATE_S[-1] + 2) / STEP_S))
        self._scores = np.zeros((len(LATE_S), len(TURNS_RAD)))
        self._stillness, self.late_s, self._may_be_down = Stillness(), 0.0, False
        self.has_followed = False  # the fixes that our position rests on have followed the vehicle
        self.restart(presumed_true=True)

    def restart(self, presumed_true: bool) -> None:
        """The fixes to come may have another source than those so far."""
        self._bins: list[tuple[float, complex]] = []
        self._open: list[tuple[float, complex]] = []
        self._last: Reading | None = None
        self.presumed_true = presumed_true
        self.unmoved = False  # we have moved, and the fixes hardly at all; no turn or delay explains that
        self._suspected_s, self._followed = -math.inf, 0.0
        self._was_in_use, self._ratio, self._flying = False, 0.0, False
        self._began_s = self._clear_s = self._closed_s = self._navigator.state.time_s

    def follow(self, step: ImuStep, may_be_down: bool) -> None:
        self._may_be_down = may_be_down
        _, imu_mps, lean_mps = self._own[-1] if self._own else (0.0, 0j, 0j)
        to_ours = cmath.rect(1, -heading_rad(self._navigator.to_autopilot))
        lean_mps *= 1 - self._navigator.state.drag_per_s * STEP_S
        lean_mps += complex(*rotate(step.attitude, 0, 0, GRAVITY_MPS2 * STEP_S)[:2]) * to_ours
        self._own.append((step.time_s, imu_mps + step.delta_velocity_mps * to_ours, lean_mps))
        self._flying = step.landed_state is LandedState.FLYING
        if step.variance_m2ps2 > GAP_M2PS2 or not self._flying:
            self._bins, self._open = [], []

    def wants_excitation(self, board: Scoreboard) -> bool:
        """Whether a manoeuvre would help. Even a settled case is tested again now and then, because it may be wrong."""
        now_s, odds = self._navigator.state.time_s, board.odds(BROADCAST)
        if odds > 0:
            return odds < CERTAIN or (now_s - self._began_s) % EXCITING_PERIOD_S < EXCITING_S
        return now_s - self._suspected_s < EXCITING_S

    def still_since_s(self, seen: Observation) -> float:
        """Fixes that stand still agree with a hover, so they may have been false for long before anything showed."""
        return max(self._stillness.still_since_s(seen.reading.velocity_mps or 0j, self.has_followed), self._began_s)

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        now_s, weight = seen.fix.time_s, 0.0
        self._was_in_use |= seen.innovation is not None
        totals, suspicious = board.totals, SUSPICIOUS_SHARE * board.threshold
        if seen.innovation and max(totals[BROADCAST], totals[DRIFTING]) > suspicious:
            self._suspected_s = now_s
        if not board.latched[BROADCAST]:
            self._clear_s = now_s
        if elapsed_s := self._gather(now_s, seen.reading):
            decay_per_s = DECAY_PER_S if seen.innovation else RETURNED_DECAY_PER_S * self.presumed_true
            weight = self._weigh(elapsed_s, self._was_in_use)
            self._followed = max(self._followed - weight, 0.0)
            self.has_followed |= self._followed > CERTAIN and self._was_in_use
            weight -= decay_per_s * elapsed_s
        earliest_s = max(self._clear_s - WINDOW_S, self._began_s)
        yield Score(BROADCAST, weight, True, earliest_s, max(self._clear_s - WINDOW_S / 2, earliest_s))
        # Still fixes count as a broadcast only in so far as the vehicle itself has not become still.
        if seen.innovation and not self._may_be_down and self._ratio > BY_CHANCE / 10:
            weight, since_s = self._stillness.weigh()
            yield Score(BROADCAST, weight * min(self._ratio / BY_CHANCE, 1.0), False, since_s - 2 * BIN_S, since_s)

    def _gather(self, now_s: float, reading: Reading) -> float:
        """Averages the fixes into bins. Returns the length of the one that this fix closes, or 0."""
        last, self._last, true_s = self._last, reading, now_s - self._latency_s
        if reading.velocity_mps is not None:
            self._open.append((true_s, reading.velocity_mps))
        elif last and (interval_s := reading.true_s - last.true_s) > 0:
            self._open.append((true_s - interval_s / 2, (reading.position_m - last.position_m) / interval_s))
        if (elapsed_s := now_s - self._closed_s) < BIN_S or not self._open:
            return 0.0
        times_s, velocities_mps = zip(*self._open)
        self._bins = [each for each in self._bins if each[0] > true_s - WINDOW_S]
        self._bins.append((sum(times_s) / len(times_s), sum(velocities_mps) / len(times_s)))
        self._open, self._closed_s = [], now_s
        if self._flying and self._was_in_use:
            self._stillness.add(*self._bins[-1])
        return min(elapsed_s, 1.0)

    def _weigh(self, elapsed_s: float, learns: bool) -> float:
        """This window's score. It `learns` our heading and the delay only from fixes that have been in use."""
        if len(self._bins) < FEWEST_BINS:
            return 0.0
        times_s, fixes_mps = map(np.array, zip(*self._bins))
        own_s, *measures_mps = map(np.array, zip(*self._own))
        ours_mps = np.array([np.interp(times_s - LATE_S[:, None], own_s, each) for each in measures_mps])
        times_s, fixes_mps, ours_mps = (each - _mean(each)[..., None] for each in (times_s, fixes_mps, ours_mps))
        own_mps = math.sqrt(_power(ours_mps).min())
        self.unmoved = own_mps > UNMISTAKABLE_MPS and math.sqrt(_power(fixes_mps)) < UNMOVED_SHARE * own_mps
        fixes_mps, ours_mps = _detrended(fixes_mps, times_s), _detrended(ours_mps, times_s)
        alone_m2ps2, own_m2ps2 = _power(fixes_mps) + FLOOR_MPS**2, _power(ours_mps)
        shared_m2ps2 = _mean(ours_mps.conj() * fixes_mps)
        left_m2ps2 = alone_m2ps2 + own_m2ps2[..., None] - 2 * (shared_m2ps2[..., None] * _TURNED_BACK).real
        ratios = np.log(left_m2ps2 / alone_m2ps2)  # by measure, delay and turn
        # Two axes, and each bin but the two that the trend takes.
        count, span_s = len(times_s), float(times_s[-1] - times_s[0])
        samples = 2 * (count - 2) / count * elapsed_s / max(span_s / (count - 1), BIN_S)
        cleaner = own_m2ps2[:, 0].argmin()
        if learns and not self.unmoved and own_m2ps2[cleaner, 0] > TELLING_MPS**2:
            self._scores -= samples * (ratios[cleaner] + BY_CHANCE).clip(-MOST_RATIO, 0)
            self._scores = (self._scores - self._scores.max()).clip(min=-REMEMBERED)
        ratio = float(ratios[:, _near(self.late_s)].min())
        self._ratio += (max(ratio, 0.0) - self._ratio) * elapsed_s / RATIO_TIME_S
        return samples * math.copysign(min(max(abs(ratio) - BY_CHANCE, 0.0), MOST_RATIO), ratio)

    @property
    def _lead(self) -> float:
        near = _near(self.late_s)
        return float(self._scores[near].max() - self._scores[~near].max())

    @property
    def is_sure(self) -> bool:
        """Whether our heading and the fixes' delay are known to be roughly what we assume."""
        return bool(self._scores[_near(self.late_s)].max() - self._scores[_far(self.late_s)].max() > SURE / 2)

    @property
    def suspects_us(self) -> bool:
        return self._lead < -SURE / 5

    def correction_rad(self) -> float | None:
        """The turn to apply, given once, when another heading or delay fits far better. It also sets `late_s`."""
        if self._lead > -SURE:
            return None
        turn = self._scores.max(axis=0).argmax()
        turn *= math.cos(TURNS_RAD[turn]) < math.cos(WRONG_RAD)
        # In a curve a turn and a delay look alike, so the delay must be the best one for the turn that is applied.
        late = self._scores[:, turn].argmax()
        self.late_s = float(LATE_S[late]) * (LATE_S[late] > WRONG_S)
        self._scores, by = np.roll(self._scores, -turn, axis=1), cmath.rect(1, TURNS_RAD[turn])
        self._own = deque(((time_s, imu * by, lean * by) for time_s, imu, lean in self._own), self._own.maxlen)
        return cmath.phase(by)


@cache
def _near(late_s: float) -> np.ndarray:
    """The delays and turns that are as good as ours."""
    return (abs(LATE_S - late_s) < WRONG_S)[:, None] & (np.cos(TURNS_RAD) > math.cos(WRONG_RAD))


@cache
def _far(late_s: float) -> np.ndarray:
    return (abs(LATE_S - late_s) > 2 * WRONG_S)[:, None] | (np.cos(TURNS_RAD) < math.cos(2 * WRONG_RAD))


def _mean(values: np.ndarray) -> np.ndarray:
    """Along the last axis, like the next two. On so few numbers, NumPy's own takes several times as long."""
    return values.sum(axis=-1) / values.shape[-1]


def _power(values: np.ndarray) -> np.ndarray:
    return _mean(abs(values) ** 2)


def _detrended(centred: np.ndarray, centred_s: np.ndarray) -> np.ndarray:
    return centred - (centred @ centred_s)[..., None] * (centred_s / (centred_s @ centred_s))
