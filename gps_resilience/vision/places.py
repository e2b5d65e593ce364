"""The ground that was seen while GPS was trusted, and recognising it again."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gps_resilience.planar import Floats, Vectors
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Pixels, as_points, through

FEATURES, FEWEST_FEATURES = 1500, 50
MOST_PLACES = 1000  # 60 MB
SPACING, HEIGHT_RATIO = 0.3, 1.4  # a new place is kept beyond this many heights from the others, or this ratio
REACH, MOST_HEIGHT_RATIO = 0.7, 2.5  # for recognising one
DISTINCT, INLIER, FEWEST_INLIERS, RIVAL_SHARE = 0.85, 0.025, 12, 0.5
MOST_TURN_RAD, MOST_SCALE, LEAST_SPREAD, APART = 0.7, 1.5, 0.04, 0.15
SAMPLING, TWINS, TWIN_BITS = 4, 3, 40
HEIGHT_SIGMA, TILT_SIGMA_RAD = 0.05, 0.012


class Features(NamedTuple):
    places: Vectors
    descriptors: Pixels


@dataclass(frozen=True, eq=False)
class Place:
    time_s: float
    position_m: complex
    height_m: float  # above its ground
    variance_m2: float  # of one axis
    features: Features


class Sighting(NamedTuple):
    position_m: complex
    variance_m2: float  # of one axis
    inliers: int


def features_of(grey: Pixels, to_ground: Floats) -> Features | None:
    """None if they would not tell one place from another."""
    cv2 = opencv()
    even = cv2.createCLAHE(3.0, (8, 8)).apply(grey)
    corners, descriptors = cv2.ORB_create(FEATURES, fastThreshold=10).detectAndCompute(even, None)
    if len(corners) < FEWEST_FEATURES:
        return None
    features = Features(through(to_ground, cv2.KeyPoint_convert(corners)).astype(np.complex64), descriptors)
    return None if _repeats(features) else features


def _repeats(features: Features) -> bool:
    """Many features have a twin at the same distance and bearing, as with rows of like houses."""
    places, descriptors = features
    alike = opencv().BFMatcher(opencv().NORM_HAMMING).knnMatch(descriptors[::SAMPLING], descriptors, k=TWINS)
    pairs = np.array(
        [(twin.queryIdx * SAMPLING, twin.trainIdx) for row in alike for twin in row if twin.distance < TWIN_BITS]
    )
    apart = places[pairs[:, 1]] - places[pairs[:, 0]]
    apart = apart[abs(apart) > APART]
    return bool((abs(apart[:, None] - apart) < INLIER).sum(axis=1).max(initial=0) >= FEWEST_INLIERS)


def recognise(seen: Features, height_m: float, places: list[Place]) -> Sighting | None:
    """Where the camera is, unless the places that it recognises disagree."""
    sightings = [sighting for place in places if (sighting := _match(seen, height_m, place))]
    best = max(sightings, key=lambda sighting: sighting.inliers, default=None)
    if best is None or any(abs(each.position_m - best.position_m) > REACH * height_m for each in sightings):
        return None
    return best


def _match(seen: Features, height_m: float, place: Place) -> Sighting | None:
    cv2 = opencv()
    pairs = cv2.BFMatcher(cv2.NORM_HAMMING).knnMatch(seen.descriptors, place.features.descriptors, k=2)
    matched = {best.trainIdx: best.queryIdx for best, second in pairs if best.distance < DISTINCT * second.distance}
    ours, theirs = seen.places[list(matched.values())], place.features.places[list(matched)]
    if (fit := _similarity(ours, theirs)) is None:
        return None
    factor, offset, inliers = fit
    scale = abs(factor) * place.height_m / height_m
    if abs(cmath.phase(factor)) > MOST_TURN_RAD or not 1 / MOST_SCALE < scale < MOST_SCALE:
        return None
    rival = _similarity(ours[~inliers], theirs[~inliers])
    if rival and rival[2].sum() > RIVAL_SHARE * inliers.sum():
        middle = ours[~inliers][rival[2]].mean()
        if abs((rival[0] - factor) * middle + rival[1] - offset) > APART:
            return None  # the same things are there twice
    doubt = math.hypot(TILT_SIGMA_RAD, HEIGHT_SIGMA * abs(offset), (ours[inliers] * factor - theirs[inliers]).std())
    variance_m2 = place.variance_m2 + (doubt * place.height_m) ** 2
    return Sighting(place.position_m + offset * place.height_m, variance_m2, int(inliers.sum()))


def _similarity(ours: Vectors, theirs: Vectors) -> tuple[complex, complex, Pixels] | None:
    """theirs = factor * ours + offset, and which of them fit that."""
    if len(ours) < FEWEST_INLIERS:
        return None
    matrix, inliers = opencv().estimateAffinePartial2D(as_points(ours), as_points(theirs), ransacReprojThreshold=INLIER)
    if matrix is None or (inliers := inliers.ravel() > 0).sum() < FEWEST_INLIERS or ours[inliers].std() < LEAST_SPREAD:
        return None
    return complex(*matrix[:, 0]), complex(*matrix[:, 2]), inliers


class Memory:
    def __init__(self) -> None:
        self.places: list[Place] = []

    def lacks(self, position_m: complex, height_m: float) -> bool:
        return not self.near(position_m, height_m, (SPACING - REACH) * height_m, HEIGHT_RATIO)

    def near(
        self, position_m: complex, height_m: float, doubt_m: float, ratio: float = MOST_HEIGHT_RATIO
    ) -> list[Place]:
        """Those that may be in view, the likeliest first."""
        reach_m = REACH * height_m + doubt_m
        found = [place for place in self.places if abs(place.position_m - position_m) < reach_m]
        found = [place for place in found if 1 / ratio < place.height_m / height_m < ratio]
        return sorted(found, key=lambda place: abs(place.position_m - position_m) + abs(place.height_m - height_m))

    def keep(self, place: Place) -> None:
        """When it is full, the place that is nearest to both its neighbours goes, so the whole way stays known."""
        self.places.append(place)
        if len(self.places) > MOST_PLACES:
            positions_m = np.array([each.position_m for each in self.places])
            heights_m = np.array([each.height_m for each in self.places])
            gaps = (abs(positions_m[2:] - positions_m[:-2]) + abs(heights_m[2:] - heights_m[:-2])) / heights_m[1:-1]
            del self.places[1 + int(gaps.argmin())]

    def forget_after(self, time_s: float) -> None:
        self.places = [place for place in self.places if place.time_s <= time_s]
