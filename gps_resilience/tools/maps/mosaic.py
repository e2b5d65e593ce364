"""Lays geotagged photos on a level ground, fitted to each other. It is rougher than photogrammetry's orthophoto."""

import math
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_matrix, diags
from scipy.sparse.linalg import spsolve

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.tools.console import progress
from gps_resilience.tools.maps.photos import HEIGHTS_M, Photo
from gps_resilience.vision import places
from gps_resilience.vision.maps import features
from gps_resilience.vision.maps.geotiff import WIDEST_M, Grid, SiteFrame
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Pixels

USUAL_HEIGHT_M, MATCHING_PX = 60.0, 260  # the second is in one height
NEIGHBOURS, OVERLAP = 10, 1.3  # the second is in heights
GEOTAG_SIGMA_M, TAG_SIGMA, UNKNOWN_SIGMA, TIE_SIGMA = 2.0, 0.15, 10.0, 0.015  # the last three are shares of the height
SHARED_SIGMA_M = 1.5  # of all the geotags of one flight
ROUNDS, OUTLIER_SIGMAS = 8, 2.5
SHADING_PX = 151


class Mosaic:
    """A place in photo i, in its heights, lies at `factors_m[i] * place + spots_m[i]`."""

    def __init__(self, photos: list[Photo], frame: SiteFrame, heights_m: Floats) -> None:
        """A height that is not known is NaN."""
        self._photos, self.frame = photos, frame
        self._geotags_m = np.array([frame.to_map(photo.latitude_deg, photo.longitude_deg) for photo in photos])
        if not abs(self._geotags_m).max() < WIDEST_M / 2:
            raise UserError(f"{photos[int(abs(self._geotags_m).argmax())].path}: is of another site than the others")
        self._is_tagged = (heights_m > HEIGHTS_M[0]) & (heights_m < HEIGHTS_M[1])
        self._heights_m = np.where(self._is_tagged, heights_m, USUAL_HEIGHT_M)
        seen, footprints, pixels = zip(*map(_survey, progress(photos, desc="reading", unit="photo")))
        pairs = progress(self._pairs(), desc="matching", unit="pair")
        ties = [tie for first, second in pairs for tie in _ties(first, second, seen)]
        self._factors_m, self._spots_m = self._fit(ties)
        tied = {number for tie in ties for number in tie[:2]}
        has_heading = self._is_tagged & np.isfinite([photo.yaw_deg for photo in photos])
        self.used = [number for number in range(len(photos)) if number in tied or has_heading[number]]
        if not self.used:
            raise UserError(f"{photos[0].path.parent}: the photos have no height and heading, and do not overlap")
        self._footprints_m = self._factors_m[:, None] * np.array(footprints) + self._spots_m[:, None]
        self.corners_m = self._footprints_m[self.used].ravel()
        self.pixel_m = float(np.median((abs(self._factors_m) * pixels)[self.used]))
        scatter_m = float(np.median(abs(self._spots_m - self._geotags_m)[self.used]))
        self.accuracy_m = math.hypot(SHARED_SIGMA_M, scatter_m / 2)
        self._read = lru_cache(maxsize=200)(self._without_shading)

    def _pairs(self) -> list[tuple[int, int]]:
        pairs = set()
        for number, (geotag_m, height_m) in enumerate(zip(self._geotags_m, self._heights_m)):
            apart_m = abs(self._geotags_m - geotag_m)
            near = (
                other for other in apart_m.argsort()[: NEIGHBOURS + 1].tolist() if apart_m[other] < OVERLAP * height_m
            )
            pairs |= {(min(number, other), max(number, other)) for other in near if other != number}
        return sorted(pairs)

    def _fit(self, ties: list[tuple[int, int, complex, complex]]) -> tuple[Vectors, Vectors]:
        """Robust least squares, in which a wrong heading or a false tie is soon outvoted. The model is linear."""
        count, heights_m = len(self._photos), self._heights_m
        has_heading = self._is_tagged & np.isfinite([photo.yaw_deg for photo in self._photos])
        tilts_rad = np.array([photo.tilt_sigma_rad for photo in self._photos])
        entries: list[tuple[int, int, complex]] = [(row, row, 1) for row in range(2 * count)]
        sigmas_m = [
            *heights_m * np.where(has_heading, TAG_SIGMA, UNKNOWN_SIGMA),
            *np.hypot(GEOTAG_SIGMA_M, tilts_rad * heights_m),
        ]
        for row, (first, second, in_first, in_second) in enumerate(ties, 2 * count):
            entries += [
                (row, first, in_first),
                (row, count + first, 1),
                (row, second, -in_second),
                (row, count + second, -1),
            ]
            sigmas_m.append(TIE_SIGMA * heights_m[first])
        rows, columns, values = zip(*entries)
        design = diags(1 / np.array(sigmas_m)) @ coo_matrix((np.array(values, complex), (rows, columns)))
        wanted = np.r_[heights_m, self._geotags_m, np.zeros(len(ties))] / sigmas_m
        weights = np.ones(len(wanted))
        for _ in range(ROUNDS):
            weighted = design.conj().T @ diags(weights)
            solution = spsolve((weighted @ design).tocsc(), weighted @ wanted)
            weights = 1 / (1 + (abs(design @ solution - wanted) / OUTLIER_SIGMAS) ** 2)
        return solution[:count], solution[count:]

    def _without_shading(self, number: int) -> tuple[Pixels, Floats]:
        """Or each seam would be an edge. With the homography to metres."""
        cv2, (grey, to_ground) = opencv(), self._photos[number].read()
        factor_m, spot_m = self._factors_m[number], self._spots_m[number]
        rows = [factor_m.real, -factor_m.imag, spot_m.real], [factor_m.imag, factor_m.real, spot_m.imag], [0, 0, 1]
        return cv2.addWeighted(grey, 1, cv2.blur(grey, (SHADING_PX,) * 2), -1, 128), np.array(rows) @ to_ground

    def grey(self, grid: Grid) -> Pixels:
        """Each pixel is from the photo that was taken most nearly above it. 0 is no data."""
        grey, nearest = (
            np.zeros((grid.rows, grid.columns), np.uint8),
            np.full((grid.rows, grid.columns), np.inf, np.float32),
        )
        for number in self.used:
            at_px = grid.pixels(self._footprints_m[number])
            rows, columns = (
                slice(*np.clip([part.min(), part.max() + 1], 0, most).astype(int))
                for part, most in ((at_px.imag, grid.rows), (at_px.real, grid.columns))
            )
            if rows.start == rows.stop or columns.start == columns.stop:
                continue
            corner_m = grid.north_west_m + grid.pixel_m * complex(columns.start, -rows.start)
            laid = features.laid_on(*self._read(number), Grid(corner_m, grid.pixel_m, *grey[rows, columns].shape))
            (row_px, column_px), spot_px = np.ogrid[rows, columns], grid.pixels(self._spots_m[number])
            away = np.hypot(column_px - spot_px.real, row_px - spot_px.imag) / abs(self._factors_m[number])
            better = (laid > 0) & (away < nearest[rows, columns])
            grey[rows, columns][better], nearest[rows, columns][better] = laid[better], away[better]
        return grey


def _survey(photo: Photo) -> tuple[places.Features, Vectors, float]:
    """Its features, its corners, and the size of its pixels, all in heights."""
    grey, to_ground = photo.read()
    corners = features.footprint(grey, to_ground)
    return features.of_picture(grey, to_ground, 1 / MATCHING_PX), corners, abs(corners[1] - corners[0]) / grey.shape[1]


def _ties(first: int, second: int, seen: tuple[places.Features, ...]) -> list[tuple[int, int, complex, complex]]:
    """Two points stand for all that two photos share."""
    ours, theirs = places.alike(seen[first], seen[second])
    if (fit := places.similarity(ours, theirs)) is None or not 1 / 3 < abs(fit[0]) < 3:
        return []
    factor, offset, inliers = fit
    ends = (complex(ours[inliers].mean() + side * ours[inliers].std()) for side in (-1, 1))
    return [(first, second, end, factor * end + offset) for end in ends]
