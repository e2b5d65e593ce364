"""Turns each sensor's own samples into velocities or positions, and averages those."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator

from gps_resilience.estimation.navigation.aids import MODELS, PERIOD_S, Aid
from gps_resilience.estimation.navigation.navigator import Navigator
from gps_resilience.geometry.rotations import compose, heading_rad, inverse, rotate
from gps_resilience.records import (
    STEP_S,
    WASH_M,
    AidingSample,
    FlowSample,
    LandedState,
    OdometrySample,
    PositionFix,
    Sensor,
    VelocityFix,
)

OLDEST_S, NEWEST_S = 1.0, 0.6  # before and after the last IMU step
FASTEST_MPS, FURTHEST_M, WORST_VARIANCE = 60.0, 1e6, 1e4
# The noise of a mean: a floor, a share of the speed, and a timing error.
FLOOR_MPS, SPEED_SHARE, TIMING_S = 0.04, 0.01, 0.06
FLOOR_M = 0.3
FLOW_NOISE_RADPS, RANGES_M, UPRIGHT = 0.015, (0.3, 200.0), 0.7
CLIMB_TIME_S, FASTEST_CLIMB_MPS = 0.4, 8.0  # a faster change of range is the edge of a tree or a roof
ODOMETRY_NOISE_MPS, SHORTEST_S, LONGEST_S = 0.1, 0.08, 1.2
RESET_RAD, RESET_MPS, RESET_SHARE = 0.15, 6.0, 3.0
RESET_SCALE_SIGMA, RESET_TURN_SIGMA_RAD = 0.15, 0.05  # after a reset, odometry's scale and heading are this uncertain


class Flow:
    """Flow times range is the velocity along the body's axes, of which a tilted vehicle's climb is a part."""

    def __init__(self) -> None:
        self._last: tuple[FlowSample, float] | None = None
        self._climb_mps = 0.0

    def velocity(self, sample: FlowSample, navigator: Navigator) -> VelocityFix | None:
        attitude = navigator.attitude_at(sample.time_s)
        (*ahead, ahead_up), (*left, left_up) = rotate(attitude, 1, 0, 0), rotate(attitude, 0, 1, 0)
        upright = rotate(attitude, 0, 0, 1)[2]
        if not (RANGES_M[0] < sample.range_m < RANGES_M[1] and upright > UPRIGHT):
            return None
        last, self._last = self._last, (sample, sample.range_m * upright)
        if last is None or sample.time_s <= last[0].time_s:
            return None
        interval_s = sample.time_s - last[0].time_s
        if abs(climb_mps := (self._last[1] - last[1]) / interval_s) < FASTEST_CLIMB_MPS:
            self._climb_mps += (climb_mps - self._climb_mps) * min(interval_s / CLIMB_TIME_S, 1.0)
        along_mps = sample.rate_radps * sample.range_m - self._climb_mps * complex(ahead_up, left_up)
        velocity_mps = 1j * (along_mps.imag * complex(*ahead) - along_mps.real * complex(*left)) / upright
        velocity_mps *= cmath.rect(1, -heading_rad(attitude))
        variance_m2ps2 = 2 * (FLOW_NOISE_RADPS * sample.range_m) ** 2
        return VelocityFix(sample.time_s, velocity_mps, variance_m2ps2, Sensor.FLOW, in_wash=sample.range_m < WASH_M)


class Odometry:
    """Only the changes of pose count. A reset is a change that the vehicle did not make, and is turned back out."""

    def __init__(self) -> None:
        self._last: OdometrySample | None = None
        self._turn, self._was_reset = 1 + 0j, False
        self._velocity: complex | None = None

    def velocity(self, sample: OdometrySample, navigator: Navigator) -> VelocityFix | None:
        last = self._last
        if not (cmath.isfinite(sample.position_m) and 0.9 < math.hypot(*sample.attitude) < 1.1):
            return None
        if last and 0 <= sample.time_s - last.time_s < SHORTEST_S:
            return None
        self._last = sample
        if last is None or (interval_s := sample.time_s - last.time_s) <= 0:
            return None
        ours = compose(navigator.attitude_at(sample.time_s), inverse(navigator.attitude_at(last.time_s)))
        theirs = compose(sample.attitude, inverse(last.attitude))
        apart_rad = math.remainder(heading_rad(ours) - heading_rad(theirs), math.tau)
        # A source whose orientation never changes is taken to report none.
        apart_rad *= sample.attitude != last.attitude
        before, velocity = self._velocity, (sample.position_m - last.position_m) * self._turn / interval_s
        jumped = before is not None and abs(velocity - before) > max(RESET_MPS, abs(before) / RESET_SHARE)
        if jumped or abs(apart_rad) > RESET_RAD or interval_s > LONGEST_S:
            self._turn, self._velocity, self._was_reset = self._turn * cmath.rect(1, apart_rad), None, True
            return None
        scale_variance, turn_variance_rad2 = (
            sigma**2 * self._was_reset for sigma in (RESET_SCALE_SIGMA, RESET_TURN_SIGMA_RAD)
        )
        self._velocity, self._was_reset = velocity, False
        return VelocityFix(
            sample.time_s - interval_s / 2,
            velocity,
            2 * ODOMETRY_NOISE_MPS**2,
            Sensor.ODOMETRY,
            scale_variance,
            turn_variance_rad2,
        )


class Intake:
    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._flow, self._odometry = navigator, Flow(), Odometry()
        self._open: dict[Sensor, list[VelocityFix | PositionFix]] = defaultdict(list)
        self._opened_s: dict[Sensor, float] = {}
        self._last_values: dict[Sensor, complex] = {}

    def add(self, sample: AidingSample, landed_state: LandedState) -> None:
        now_s = self._navigator.state.time_s
        if not -NEWEST_S < now_s - sample.time_s < OLDEST_S or self._is_frozen(sample):
            return
        fix: VelocityFix | PositionFix | None
        if isinstance(sample, FlowSample):
            fix = self._flow.velocity(sample, self._navigator) if landed_state is LandedState.FLYING else None
        else:
            fix = self._odometry.velocity(sample, self._navigator) if isinstance(sample, OdometrySample) else sample
        if fix is None:
            return
        if isinstance(fix, VelocityFix):
            is_valid = math.hypot(*_parts(fix.velocity_mps)) < FASTEST_MPS
            is_valid &= (
                0 <= fix.variance_m2ps2 < WORST_VARIANCE and 0 <= fix.scale_variance + fix.turn_variance_rad2 < 1
            )
        else:
            is_valid = math.hypot(*_parts(fix.position_m)) < FURTHEST_M
            is_valid &= 0 <= fix.variance_m2 < WORST_VARIANCE and abs(fix.turn_rad) < math.tau
        if is_valid:
            self._opened_s.setdefault(fix.sensor, now_s)
            self._open[fix.sensor].append(fix)

    def _is_frozen(self, sample: AidingSample) -> bool:
        """Only a frozen sensor repeats every digit."""
        if isinstance(sample, FlowSample):
            sensor, value = Sensor.FLOW, sample.rate_radps
        elif isinstance(sample, OdometrySample):
            sensor, value = Sensor.ODOMETRY, sample.position_m
        else:
            sensor, value = sample.sensor, sample.velocity_mps if isinstance(sample, VelocityFix) else sample.position_m
        last, self._last_values[sensor] = self._last_values.get(sensor), value
        return value == last

    def due(self) -> Iterator[Aid]:
        """Call this after each step of the IMU."""
        for sensor, opened_s in list(self._opened_s.items()):
            if self._navigator.state.time_s - opened_s > PERIOD_S - STEP_S / 2:
                del self._opened_s[sensor]
                yield _mean([self._as_aid(fix) for fix in self._open.pop(sensor)], self._navigator)

    def _as_aid(self, fix: VelocityFix | PositionFix) -> Aid:
        navigator = self._navigator
        gained_mps, moved_m = navigator.since(fix.time_s)
        if isinstance(fix, PositionFix):
            aid = Aid(fix.sensor, fix.position_m, moved_m, max(fix.variance_m2 / 2, FLOOR_M**2))
            if fix.turn_variance_rad2 is not None:
                aid.heading_rad = heading_rad(navigator.state.attitude) + fix.turn_rad
                aid.turn_variance_rad2 = fix.turn_variance_rad2
            return aid
        turned_rad = heading_rad(navigator.attitude_at(fix.time_s)) - heading_rad(navigator.state.attitude)
        velocity_mps = fix.velocity_mps * cmath.rect(1, turned_rad * MODELS[fix.sensor].turns_with_us)
        return Aid(
            fix.sensor,
            velocity_mps,
            gained_mps,
            fix.variance_m2ps2 / 2,
            fix.scale_variance,
            fix.turn_variance_rad2,
            fix.in_wash,
        )


def _mean(aids: list[Aid], navigator: Navigator) -> Aid:
    count = len(aids)
    value, since = sum(aid.value for aid in aids) / count, sum(aid.since for aid in aids) / count
    variance = sum(aid.variance for aid in aids) / count
    if aids[0].sensor in MODELS:
        errors_mps = FLOOR_MPS, SPEED_SHARE * abs(value), TIMING_S * abs(navigator.acceleration_mps2)
        variance = variance / min(count, PERIOD_S / STEP_S) + math.hypot(*errors_mps) ** 2
    walks = sum(aid.scale_variance for aid in aids), sum(aid.turn_variance_rad2 for aid in aids)
    return Aid(
        aids[0].sensor, value, since, variance, *walks, any(aid.in_wash for aid in aids), True, aids[-1].heading_rad
    )


def _parts(vector: complex) -> tuple[float, float]:
    """`abs` of a huge complex number raises OverflowError, and `math.hypot` does not."""
    return vector.real, vector.imag
