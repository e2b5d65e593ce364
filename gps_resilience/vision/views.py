"""Pictures, and where on a level ground each pixel lies.

A place in a view is east + 1j * north of the spot below the camera, in heights above the ground.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors
from gps_resilience.geometry.rotations import Quaternion, to_matrix
from gps_resilience.vision.opencv import opencv

# The optical axes (right, down, ahead) in the body's, with the top of the picture towards the nose.
OPTICAL_TO_BODY = np.array([[0.0, -1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_DOWN_IS_POSITIVE = np.diag([1.0, 1.0, -1.0])
Pixels = Any


class Lens(NamedTuple):
    focal_px: tuple[float, float]
    centre_px: tuple[float, float]
    distortion: tuple[float, ...] = ()  # OpenCV's coefficients
    is_fisheye: bool = False

    @property
    def matrix(self) -> Floats:
        return np.array([[self.focal_px[0], 0, self.centre_px[0]], [0, self.focal_px[1], self.centre_px[1]], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Picture:
    time_s: float
    grey: Pixels
    lens: Lens


def straightened(picture: Picture, widest_px: int) -> Picture:
    """No larger than is needed, and with no distortion."""
    cv2, grey, lens = opencv(), picture.grey, picture.lens
    if (scale := widest_px / max(grey.shape)) < 1:
        grey = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        (across_px, down_px), (x_px, y_px) = lens.focal_px, lens.centre_px
        centre_px = (x_px + 0.5) * scale - 0.5, (y_px + 0.5) * scale - 0.5
        lens = lens._replace(focal_px=(across_px * scale, down_px * scale), centre_px=centre_px)
    if any(lens.distortion) or lens.is_fisheye:
        grey = cv2.remap(grey, *_straightening(lens, grey.shape[::-1]), cv2.INTER_LINEAR)
    return Picture(picture.time_s, grey, Lens(lens.focal_px, lens.centre_px))


@lru_cache(maxsize=2)
def _straightening(lens: Lens, size_px: tuple[int, int]) -> Any:
    cv2 = opencv()
    make = (cv2.fisheye if lens.is_fisheye else cv2).initUndistortRectifyMap
    return make(lens.matrix, np.array(lens.distortion), np.eye(3), lens.matrix, size_px, cv2.CV_16SC2)


def to_ground(lens: Lens, attitude: Quaternion) -> Floats:
    """The homography from pixels to places. `attitude` is that of a body to which the camera is fixed as usual."""
    return _DOWN_IS_POSITIVE @ to_matrix(attitude) @ OPTICAL_TO_BODY @ np.linalg.inv(lens.matrix)


def through(homography: Floats, points: Floats) -> Vectors:
    x, y, depth = homography @ np.vstack([points.T, np.ones(len(points))])
    return (x + 1j * y) / depth


def as_points(places: Vectors) -> Floats:
    return np.column_stack([places.real, places.imag]).astype(np.float32)
