"""A camera sees speed over height, so its scale changes with the ground's."""

LOWEST_M, FIRST_HEIGHT_M = 1.0, 10.0  # what is lost below the second is made good by the climb
UNSEEN_SLOPE, SLOPE_LENGTH_M = 0.01, 100.0  # a slope goes on for about this far
CLIMB_VARIANCE = 0.005  # for each height climbed: the take-off may have been above or below this ground


def scale_variance(slope: float, flown_m: float, climbed_m: float, height_m: float) -> float:
    height_m = max(height_m, FIRST_HEIGHT_M)
    by_slope = (slope**2 + UNSEEN_SLOPE**2) * SLOPE_LENGTH_M * flown_m / height_m**2
    return by_slope + CLIMB_VARIANCE * abs(climbed_m) / height_m
