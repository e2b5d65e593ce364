"""How the camera sits on the vehicle and how late its stamps are, from the turns that it sees and the gyro does not."""

import math
from bisect import bisect
from collections import deque
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import (
    Quaternion,
    compose,
    from_rotation_vector,
    inverse,
    to_matrix,
    to_rotation_vector,
)

MEMORY, LONGEST_GAP_S, AHEAD_S = 300, 0.15, 0.05
RATE_SPAN_S = 0.04
SKEW_SIGMA_RAD, DELAY_SIGMA_S = 0.05, 0.06
DELAYS_S = -AHEAD_S / 2, 0.4  # any earlier, no picture would have an attitude yet, and nothing could put that right
TURN_NOISE_RAD, TURN_SHARE, OUTLIER_CHI2 = (
    0.015,
    0.02,
    16.0,
)  # the first is wide, since EKF2's corrections go on for seconds
WALKS = np.diag([1e-9, 1e-9, 1e-9, 1e-8])  # for each picture


class Pose(NamedTuple):
    attitude: Quaternion  # of the camera, as a body's
    rate_radps: Floats  # about east, north and up


class Mounting:
    def __init__(self, turn_rad: float) -> None:
        """`turn_rad` is from the nose to the top of the picture, anticlockwise from above."""
        self._stated = from_rotation_vector(0.0, 0.0, turn_rad)
        self._times_s: deque[float] = deque(maxlen=MEMORY)
        self._attitudes: deque[Quaternion] = deque(maxlen=MEMORY)
        self._errors = np.zeros(4)
        self._covariance = np.diag([SKEW_SIGMA_RAD**2] * 3 + [DELAY_SIGMA_S**2])

    @property
    def skew_rad(self) -> Floats:
        """About forward, left and up, beyond what was stated."""
        return self._errors[:3]

    @property
    def delay_s(self) -> float:
        return float(self._errors[3])

    @property
    def tilt_variance_rad2(self) -> float:
        return float(self._covariance[0, 0] + self._covariance[1, 1]) / 2

    def add_attitude(self, time_s: float, attitude: Quaternion) -> None:
        if self._times_s and time_s < self._times_s[-1] - 1.0:
            self._times_s.clear()
            self._attitudes.clear()
        if time_s > (self._times_s[-1] if self._times_s else -math.inf) and 0.99 < math.hypot(*attitude) < 1.01:
            self._times_s.append(time_s)
            self._attitudes.append(attitude)

    def pose(self, stamp_s: float, to_ours: Quaternion) -> Pose | None:
        """None if the attitude at that time is not known."""
        time_s = stamp_s - self.delay_s
        body, before = self._body_at(time_s), self._body_at(time_s - RATE_SPAN_S)
        if body is None or before is None:
            return None
        after = self._body_at(time_s + RATE_SPAN_S)
        turned = compose(compose(to_ours, after or body), inverse(compose(to_ours, before)))
        rate_radps = np.array(to_rotation_vector(turned)) / RATE_SPAN_S / (2 if after else 1)
        fixed = compose(from_rotation_vector(*self.skew_rad.tolist()), self._stated)
        return Pose(compose(compose(to_ours, body), fixed), rate_radps)

    def _body_at(self, time_s: float) -> Quaternion | None:
        times_s = self._times_s
        if len(times_s) < 2 or not times_s[0] <= time_s < times_s[-1] + AHEAD_S:
            return None
        later = min(bisect(times_s, time_s), len(times_s) - 1)
        if (interval_s := times_s[later] - times_s[later - 1]) > LONGEST_GAP_S:
            return None
        first, share = self._attitudes[later - 1], (time_s - times_s[later - 1]) / interval_s
        turn_rad = to_rotation_vector(compose(inverse(first), self._attitudes[later]))
        return compose(first, from_rotation_vector(*(share * part_rad for part_rad in turn_rad)))

    def learn(self, before: Pose, after: Pose, wrong_rad: tuple[float, float, float]) -> None:
        """`wrong_rad` is the turn between the two poses, less the one that the pictures show."""
        turned = (to_matrix(after.attitude) - to_matrix(before.attitude)) @ to_matrix(self._stated).T
        output = np.column_stack([-turned, after.rate_radps - before.rate_radps])
        noise_rad2 = TURN_NOISE_RAD**2 + (TURN_SHARE * np.linalg.norm(turned)) ** 2
        covariance = self._covariance + WALKS
        weight = np.linalg.inv(output @ covariance @ output.T + noise_rad2 * np.eye(3))
        if np.array(wrong_rad) @ weight @ wrong_rad < OUTLIER_CHI2:
            gain = covariance @ output.T @ weight
            self._errors += gain @ wrong_rad
            self._errors[3] = np.clip(self._errors[3], *DELAYS_S)
            self._covariance = covariance - gain @ output @ covariance
