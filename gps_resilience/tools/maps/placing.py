"""`map test`: places the user's own photos on a map, with the matcher that flies."""

import cmath
import math
from typing import NamedTuple

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.tools.maps.photos import HEIGHTS_M, Photo
from gps_resilience.vision import places
from gps_resilience.vision.maps import features
from gps_resilience.vision.maps.site_map import SiteMap

UNKNOWN_HEIGHTS_M = 60.0, 120.0, 30.0
GOLDEN_RAD = math.pi * (3 - math.sqrt(5))  # so that the priors are wrong in every direction
SEARCH_RATIO = 1.2  # of the prior's error


class Placing(NamedTuple):
    position_m: complex  # of the camera
    radius_m: float  # 99%
    from_geotag_m: float


def place_photo(site: SiteMap, photo: Photo, number: int, prior_m: float) -> Placing | None:
    """The heading is not relied on, since many cameras write a wrong one."""
    geotag_m = site.frame.to_map(photo.latitude_deg, photo.longitude_deg)
    if photo.is_steep or not site.outside_m(geotag_m) < prior_m + HEIGHTS_M[1]:
        return None
    (grey, to_ground), uncertainty_m = photo.read(), SEARCH_RATIO * prior_m
    believed_m = geotag_m + cmath.rect(prior_m, GOLDEN_RAD * number)
    known_m = [
        each
        for each in (photo.altitude_m - site.ground_m(believed_m), photo.height_m)
        if HEIGHTS_M[0] < each < HEIGHTS_M[1]
    ]
    for height_m in known_m[-1:] or UNKNOWN_HEIGHTS_M:
        seen = features.of_picture(grey, to_ground, site.pixel_m(height_m) / height_m)
        near = [
            site.place(middle_m, height_m, uncertainty_m)[0]
            for middle_m in site.search(believed_m, height_m, uncertainty_m)
        ]
        if found := places.recognise(seen, height_m, near, most_turn_rad=math.pi):
            sigma_m = math.hypot(
                math.sqrt(found.variance_m2), site.header.accuracy_m, photo.tilt_sigma_rad * found.height_m
            )
            return Placing(found.position_m, BOUND_SIGMAS * sigma_m, abs(found.position_m - geotag_m))
    return None
