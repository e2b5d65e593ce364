"""A camera sees speed over height, so its scale changes with the ground's."""

import math
from typing import NamedTuple

LOWEST_M, FIRST_HEIGHT_M = 1.0, 10.0  # what is lost below the second is made good by the climb
UNSEEN_SLOPE, SLOPE_LENGTH_M = 0.01, 100.0  # a slope goes on for about this far
CLIMB_VARIANCE = 0.005  # for each height climbed: the take-off may have been above or below this ground
SLOPE_SPAN = 0.2  # heights, over which the slope is averaged
TILT_SLOPE = 0.06  # a wrong tilt of the camera looks like a slope, and would add up. So a gentler one is not followed
FOLLOWING_ERROR = 0.1  # of a slope that is followed
RATIOS = 0.2, 5.0
CORRECTED_SHARE = 0.3  # with each match on a map


class Relief(NamedTuple):
    ratio: float  # of the height above this ground to the height above the take-off
    variance: float  # by which that ratio may have changed, beyond what was followed


class Terrain:
    """Follows the ground's height from how the picture grows and shrinks, less what the climb explains."""

    def __init__(self) -> None:
        self.ratio = 1.0
        self._rise = self._moved2 = 0.0

    def correct(self, ratio: float) -> None:
        """A match on a map has shown it."""
        self.ratio = min(max(self.ratio + CORRECTED_SHARE * (ratio - self.ratio), RATIOS[0]), RATIOS[1])

    def follow(self, moved: float, zoom: float, climbed_m: float, above_m: float) -> Relief:
        """`moved` is in heights, and `zoom` is the share by which the ground below has come nearer."""
        rise, kept = zoom + climbed_m / above_m, math.exp(-moved / SLOPE_SPAN)
        slope = 0.0  # in a steep climb or descent, any error of the height would pass for a cliff
        if moved > abs(climbed_m) / above_m:
            self._rise, self._moved2 = kept * self._rise + rise * moved, kept * self._moved2 + moved**2
            slope = self._rise / (self._moved2 + 1e-4)
        share = slope**4 / (slope**4 + TILT_SLOPE**4)
        self.ratio = min(max(self.ratio * (1 - share * rise), RATIOS[0]), RATIOS[1])
        unfollowed, height_m = slope * (1 - share + FOLLOWING_ERROR * share), max(above_m, FIRST_HEIGHT_M)
        by_slope = (unfollowed**2 + UNSEEN_SLOPE**2) * SLOPE_LENGTH_M * moved * above_m / height_m**2
        return Relief(self.ratio, by_slope + CLIMB_VARIANCE * abs(climbed_m) / height_m)
