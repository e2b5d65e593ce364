"""What the filter takes from EKF2's attitude. EKF2's heading is our compass, which a hover cannot do without.

Of its tilt, only changes count, unless our own gyro is of no use.
"""

import math

import numpy as np

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.history import Entry
from gps_resilience.estimation.navigation.state import IDENTITY, compare
from gps_resilience.geometry.rotations import (
    Quaternion,
    compose,
    from_rotation_vector,
    heading_rad,
    inverse,
    to_rotation_vector,
)
from gps_resilience.records import STEP_S, ImuStep

COMPASS_PERIOD_S, COMPASS_NOISE_RAD = 1.0, 0.02
IRON_RAD = 0.05  # a compass's error depends on the heading, and changes by this much in a turn of a radian
MISFIT_CHI2 = 16.0
MISMATCH_RAD = 0.15  # more tilt error than a spoofer causes in EKF2 before it is detected
TILT_NOISE_RAD, WHOLE_TILT_RAD = 0.003, 0.01
_AGAINST_AUTOPILOT = IDENTITY[part.ATTITUDE] - IDENTITY[part.AUTOPILOT]


def _tilt_apart_rad(entry: Entry) -> tuple[float, float]:
    turned = from_rotation_vector(0.0, 0.0, heading_rad(entry.from_autopilot))
    return to_rotation_vector(compose(turned, inverse(entry.from_autopilot)))[:2]


def frame_across_reset(last: Entry, step: ImuStep) -> Quaternion:
    """The rotation from EKF2's frame to ours. In a gap of the gyro, a reset of its heading would pass for a turn."""
    if step.complete or not step.reset_rad:
        return last.from_autopilot
    turned_rad = math.remainder(heading_rad(step.attitude) - heading_rad(last.step.attitude), math.tau)
    jump_rad = math.copysign(min(step.reset_rad, abs(turned_rad)), turned_rad)
    return compose(last.from_autopilot, from_rotation_vector(0.0, 0.0, -jump_rad))


class AutopilotAttitude:
    def __init__(self, time_s: float) -> None:
        self.compass_rad = 0.0  # the error that its heading is known to have
        self._compass_s, self._tilt_s, self._turned_rad = time_s, -math.inf, 0.0

    def copy_tilt(self, entry: Entry) -> None:
        """Takes EKF2's tilt as it is, for when our own gyro samples are unusable."""
        apart_rad = _tilt_apart_rad(entry)
        entry.correct(compare(entry.state, np.array(apart_rad), IDENTITY[part.TILT], (WHOLE_TILT_RAD**2,) * 2))
        entry.from_autopilot = compose(entry.state.attitude, inverse(entry.step.attitude))

    def follow(self, entry: Entry, tilt: bool, heading: bool, follows_resets: bool) -> None:
        step, state = entry.step, entry.state
        heading &= bool(step.reset_rad) or step.time_s - self._compass_s >= COMPASS_PERIOD_S
        self._turned_rad += abs(step.turn_rad[2])
        if not (tilt or heading):
            return
        if reset := bool(step.reset_rad) and heading and entry.gps_trusted and follows_resets:
            self.compass_rad = 0.0  # the reset may have corrected EKF2's compass
        if heading:
            state, self._turned_rad = state.inflated((part.COMPASS, IRON_RAD**2 * min(self._turned_rad, 1.0))), 0.0
        turn_rad = heading_rad(entry.from_autopilot)
        east_rad, north_rad = _tilt_apart_rad(entry)
        off_rad = math.remainder(self.compass_rad - turn_rad, math.tau)
        apart_rad = np.array([east_rad, north_rad, off_rad]) + state.mean[part.AUTOPILOT]
        if is_mismatched := entry.gps_trusted and heading and math.hypot(east_rad, north_rad) > MISMATCH_RAD:
            # One of the two tilts is wrong, as after a crash, and it may be ours.
            state = state.inflated((part.TILT, east_rad**2 + north_rad**2))
        if tilt and (is_mismatched or step.reset_rad or step.time_s - self._tilt_s > 3 * STEP_S):
            state = state.inflated((part.AUTOPILOT_TILT, 0.1))
        if reset:  # the heading that we were following may have been the wrong one
            state = state.inflated((part.YAW, step.reset_rad**2), (part.COMPASS, (step.reset_rad / 4) ** 2))
        elif heading and apart_rad[2] ** 2 > MISFIT_CHI2 * (COMPASS_NOISE_RAD**2 + 0.01**2):
            state = state.inflated((part.COMPASS, apart_rad[2] ** 2))
        rows = slice(0 if tilt else 2, 3 if heading else 2)
        noise_rad2 = tuple([TILT_NOISE_RAD**2, TILT_NOISE_RAD**2, COMPASS_NOISE_RAD**2][rows])
        entry.state = state
        entry.correct(compare(state, apart_rad[rows], _AGAINST_AUTOPILOT[rows], noise_rad2))
        entry.from_autopilot = compose(entry.state.attitude, inverse(step.attitude))
        self._tilt_s = step.time_s if tilt else self._tilt_s
        self._compass_s = step.time_s if heading else self._compass_s
