"""The features by which a picture is found on a map. Both are first brought to one scale, with north up."""

import math

import numpy as np

from gps_resilience.geometry.planar import Floats
from gps_resilience.vision.maps.geotiff import Grid, corners_px
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.places import NO_FEATURES, Features
from gps_resilience.vision.views import Pixels, as_points, through

FINEST_M, PIXELS_IN_A_HEIGHT = 0.125, 190
FEATURES_PER_PX = 0.02
SURROUND_PX, NOISE, CONTRAST = 12.0, 4.0, 50.0  # the last two in grey levels
EDGE_PX, DESCRIPTOR_LENGTH = 7, 512
FURTHEST = 1.5  # heights from the spot below


def working_pixel_m(height_m: float, map_pixel_m: float) -> float:
    """A power of two, so that the map's features are worked out at only a few scales."""
    by_height, by_map = math.floor(math.log2(height_m / PIXELS_IN_A_HEIGHT)), round(math.log2(map_pixel_m))
    return max(2.0 ** max(by_height, by_map), FINEST_M)


def on_grid(grey: Pixels, grid: Grid) -> Features:
    """0 is no data. Contrast is evened out, but not so far as to make something of noise, as on water."""
    cv2, has_data = opencv(), (grey > 0).astype(np.uint8)
    if not has_data.any():
        return NO_FEATURES

    def surround(values: Floats) -> Floats:
        return cv2.stackBlur(values.astype(np.float32), (4 * round(SURROUND_PX) + 1,) * 2)

    share = surround(has_data) + 1e-3
    detail = (grey - surround(grey) / share) * has_data
    even = 128 + CONTRAST * detail / (np.sqrt(abs(surround(detail**2)) / share) + NOISE)
    inside = cv2.erode(has_data, np.ones((EDGE_PX, EDGE_PX), np.uint8))
    most = round(FEATURES_PER_PX * grey.size)
    points, descriptors = cv2.SIFT_create(most).detectAndCompute(even.clip(0, 255).astype(np.uint8), inside)
    if not points:
        return NO_FEATURES
    # OpenCV doubles the picture first, which shifts every point by a quarter of a pixel.
    places_m = grid.place_m(cv2.KeyPoint_convert(points) @ [1, 1j] - 0.25 - 0.25j)
    root_sift = np.sqrt(descriptors / (descriptors.sum(axis=1, keepdims=True) + 1e-6))
    return Features(places_m, (DESCRIPTOR_LENGTH * root_sift).clip(max=255).round().astype(np.uint8))


def laid_on(grey: Pixels, to_places: Floats, grid: Grid) -> Pixels:
    """`to_places` is the homography from the picture's pixels. 0 is no data."""
    cv2, west_north = opencv(), grid.pixels(0j)
    to_grid = np.array([[1 / grid.pixel_m, 0, west_north.real], [0, -1 / grid.pixel_m, west_north.imag], [0, 0, 1]])
    middle_px = np.array([grey.shape[::-1], np.add(grey.shape[::-1], (2, 0))]) / 2
    if (shrink := float(abs(np.diff(through(to_grid @ to_places, middle_px)))[0])) < 1:
        grey = cv2.GaussianBlur(grey, (0, 0), 0.4 / shrink)
    size_px, warp = (grid.columns, grid.rows), to_grid @ to_places
    laid = cv2.warpPerspective(np.maximum(grey, 1), warp, size_px, borderMode=cv2.BORDER_REPLICATE)
    return laid * cv2.warpPerspective(np.ones_like(grey), warp, size_px, flags=cv2.INTER_NEAREST)


def footprint(grey: Pixels, to_ground: Floats) -> np.ndarray:
    """In heights. What lies further off is left out."""
    corners = through(to_ground, as_points(corners_px(*grey.shape)))
    return corners.real.clip(-FURTHEST, FURTHEST) + 1j * corners.imag.clip(-FURTHEST, FURTHEST)


def of_picture(grey: Pixels, to_ground: Floats, pixel_heights: float) -> Features:
    """Their places are in heights from the spot below, like those of a remembered place."""
    grid = Grid.covering(footprint(grey, to_ground), pixel_heights)
    return on_grid(laid_on(grey, to_ground, grid), grid)
