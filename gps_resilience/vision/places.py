"""Recognising the ground, from places that were seen earlier in the flight or that are on a map."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Pixels, as_points, through

FEATURES, FEWEST_FEATURES = 1500, 50
MOST_PLACES = 1000  # 60 MB
SPACING, HEIGHT_RATIO = 0.3, 1.4  # a new place is kept beyond this many heights from the others, or this ratio
REACH, MOST_HEIGHT_RATIO = 0.7, 2.5  # for recognising one
DISTINCT, INLIER, FEWEST_INLIERS, RIVAL_SHARE = 0.85, 0.025, 12, 0.5
MOST_TURN_RAD, LEAST_SPREAD, APART = 0.7, 0.04, 0.15
MOST_SCALE, MOST_MAPPED_SCALE = 1.5, 2.2  # a map has no height of its own, so it takes up all the error of ours
SAMPLING, TWINS, TWIN_BITS = 4, 3, 40
HEIGHT_SIGMA, TILT_SIGMA_RAD = 0.05, 0.012
ORB_BYTES, SIFT_BYTES, INDEPENDENT = 32, 128, 6  # relief gives neighbouring features the same error


class Features(NamedTuple):
    places: Vectors
    descriptors: Pixels


NO_FEATURES = Features(np.zeros(0, complex), np.zeros((0, SIFT_BYTES), np.uint8))


@dataclass(frozen=True, eq=False)
class Place:
    time_s: float
    position_m: complex
    height_m: float  # above its ground
    variance_m2: float  # of one axis
    features: Features
    is_mapped: bool = False


class Sighting(NamedTuple):
    position_m: complex
    variance_m2: float  # of one axis
    inliers: int
    turn_rad: float  # to add to the heading that the picture was laid down by
    turn_variance_rad2: float
    height_m: float  # above this ground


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
    twins = opencv().BFMatcher(opencv().NORM_HAMMING).knnMatch(descriptors[::SAMPLING], descriptors, k=TWINS)
    pairs = np.array(
        [(twin.queryIdx * SAMPLING, twin.trainIdx) for row in twins for twin in row if twin.distance < TWIN_BITS]
    )
    apart = places[pairs[:, 1]] - places[pairs[:, 0]]
    apart = apart[abs(apart) > APART]
    return bool((abs(apart[:, None] - apart) < INLIER).sum(axis=1).max(initial=0) >= FEWEST_INLIERS)


def recognise(
    seen: Features, height_m: float, places: list[Place], most_turn_rad: float = MOST_TURN_RAD
) -> Sighting | None:
    """Where the camera is, unless the places that it recognises disagree."""
    sightings = [sighting for place in places if (sighting := _match(seen, height_m, place))]
    sightings = [sighting for sighting in sightings if abs(sighting.turn_rad) <= most_turn_rad]
    best = max(sightings, key=lambda sighting: sighting.inliers, default=None)
    if best is None or any(abs(each.position_m - best.position_m) > REACH * height_m for each in sightings):
        return None
    return best


def distances(first: Features, second: Features) -> Floats:
    """Between each two descriptors: ORB's in bits, and SIFT's squared. A matrix product is much the quickest way."""
    is_binary = first.descriptors.shape[1] == ORB_BYTES
    ours, theirs = (
        (np.unpackbits(each.descriptors, axis=1) if is_binary else each.descriptors).astype(np.float32)
        for each in (first, second)
    )
    apart = -2 * ours @ theirs.T
    apart += (ours**2).sum(axis=1)[:, None]
    apart += (theirs**2).sum(axis=1)
    return apart


def alike(first: Features, second: Features) -> tuple[Vectors, Vectors]:
    """The places of the features that have one clear match in the other."""
    if min(len(first.places), len(second.places)) < 2:
        return NO_FEATURES.places, NO_FEATURES.places
    apart, rows = distances(first, second), np.arange(len(first.places))
    nearest = apart.argmin(axis=1)
    least, apart[rows, nearest] = apart[rows, nearest], np.inf
    ratio = DISTINCT if first.descriptors.shape[1] == ORB_BYTES else DISTINCT**2
    clear = np.flatnonzero(least < ratio * apart.min(axis=1))
    # One for each place, since SIFT gives a point again for each direction that it has.
    matched = dict(zip(second.places[nearest[clear]].tolist(), clear.tolist()))
    return first.places[list(matched.values())], np.array(list(matched), complex)


def _match(seen: Features, height_m: float, place: Place) -> Sighting | None:
    ours, theirs = alike(seen, place.features)
    if (fit := similarity(ours, theirs)) is None:
        return None
    factor, offset, inliers = fit
    above_m, most_scale = abs(factor) * place.height_m, MOST_MAPPED_SCALE if place.is_mapped else MOST_SCALE
    if not 1 / most_scale < above_m / height_m < most_scale:
        return None
    rival = similarity(ours[~inliers], theirs[~inliers])
    if rival and rival[2].sum() > RIVAL_SHARE * inliers.sum():
        middle = ours[~inliers][rival[2]].mean()
        if abs((rival[0] - factor) * middle + rival[1] - offset) > APART:
            return None  # the same things are there twice
    ours, scatter = ours[inliers], float((ours[inliers] * factor - theirs[inliers]).std())
    turn_sigma_rad = scatter / float(ours.std()) / math.sqrt(INDEPENDENT)
    scale_sigma = HEIGHT_SIGMA * (not place.is_mapped)
    # Features that all lie to one side say little of the spot below.
    doubt = math.hypot(TILT_SIGMA_RAD, scale_sigma * abs(offset), scatter, turn_sigma_rad * abs(ours.mean()))
    variance_m2 = place.variance_m2 + (doubt * place.height_m) ** 2
    position_m = place.position_m + offset * place.height_m
    return Sighting(position_m, variance_m2, len(ours), cmath.phase(factor), turn_sigma_rad**2, above_m)


def similarity(ours: Vectors, theirs: Vectors) -> tuple[complex, complex, Pixels] | None:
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
        self, position_m: complex, height_m: float, uncertainty_m: float, ratio: float = MOST_HEIGHT_RATIO
    ) -> list[Place]:
        """Those that may be in view, the likeliest first."""
        reach_m = REACH * height_m + uncertainty_m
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
