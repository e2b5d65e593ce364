"""How the camera has moved between two pictures. Whatever is in doubt gives no answer."""

from typing import NamedTuple

import numpy as np

from gps_resilience.geometry.planar import Floats, Vectors, unit
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Pixels, as_points, through

CORNERS, FEWEST, LEAST_SHARE = 120, 15, 0.4
LEAST_CONTRAST, CONTRAST, BACKGROUND_PX = (
    1.5,
    30.0,
    31,
)  # in grey levels: of a usable picture, and as it is stretched to
MARGIN_PX, PATCH_PX, LEAST_LIKENESS = 12, 6, 0.75
INLIER_PX, LEAST_SPREAD = 1.5, 0.1  # the second of the picture's width
INDEPENDENT, NOISE_PX, TILT_SIGMA_RAD = 15, 0.1, 0.006  # relief gives neighbouring corners the same error
STILL_PX, STILL_SHARE, WORST_PX = 0.3, 0.25, 0.8
REPEATS, FLATTEST = 0.9, 8.0
FURTHEST = 3.0  # heights from the spot below


class Shift(NamedTuple):
    moved: complex  # in heights
    variance: float  # of one axis
    turn_rad: tuple[float, float, float]  # how far the change of attitude was wrong, about east, north and up
    zoom: float  # the share by which the ground below has come nearer


def detail(grey: Pixels) -> Pixels | None:
    """With the exposure and the shading taken out. None if next to nothing is left."""
    cv2 = opencv()
    fine = cv2.subtract(cv2.blur(grey, (3, 3)), cv2.blur(grey, (BACKGROUND_PX,) * 2), dtype=cv2.CV_16S)
    contrast = float(fine[::4, ::4].std())
    return cv2.convertScaleAbs(fine, alpha=CONTRAST / contrast, beta=128) if contrast > LEAST_CONTRAST else None


def repeats(fine: Pixels) -> bool:
    """The middle of the picture is found again elsewhere in it, as over an orchard.

    Tracking goes from coarse to fine, so a fine pattern misleads only where there is nothing coarser.
    """
    cv2, (rows, columns) = opencv(), fine.shape
    whole = cv2.resize(fine, (columns // 4, rows // 4), interpolation=cv2.INTER_AREA)
    for area in (whole, _middle(fine, min(rows, columns) // 4)):
        if (patch := _middle(area, min(area.shape) // 3)).std() > FLATTEST:
            alike = (cv2.matchTemplate(area, patch, cv2.TM_CCOEFF_NORMED) > REPEATS).astype(np.uint8)
            return bool(cv2.connectedComponents(alike)[0] > 2)  # the background, and the patch itself
    return False


def _middle(image: Pixels, side_px: int) -> Pixels:
    top, left = ((length - side_px) // 2 for length in image.shape)
    return image[top : top + side_px, left : left + side_px]


def measure(before: Pixels, after: Pixels, was: Floats, now: Floats, expected: complex) -> Shift | None:
    """`was` and `now` take each picture's pixels to places. `expected` only says where to start looking."""
    back = np.linalg.inv(was) @ np.array([[1, 0, expected.real], [0, 1, expected.imag], [0, 0, 1]]) @ now
    if (tracks := _track(before, after, back)) is None:
        return None
    before_px, after_px = as_points(through(back, tracks[0])), tracks[1]
    ought_px = np.median(abs(through(back, after_px) - after_px @ [1, 1j]))
    if np.median(np.hypot(*(before_px - after_px).T)) < max(STILL_PX, STILL_SHARE * ought_px):
        return None  # nothing in flight is so still: it sees a cover, or the same picture again
    old, new = through(was, before_px), through(now, after_px)
    if not max(abs(old).max(), abs(new).max()) < FURTHEST:
        return None
    per_px = float(np.hypot(*now[:2, 0]))
    seen = _fit(old, new, NOISE_PX * per_px)
    return seen if seen.variance < (WORST_PX * per_px) ** 2 else None


def _track(before: Pixels, after: Pixels, back: Floats) -> tuple[Floats, Floats] | None:
    """Corners of the later picture, and where they are in the earlier once that is warped to match."""
    cv2, (rows, columns) = opencv(), after.shape
    warped = cv2.warpPerspective(before, back, (columns, rows), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    if (corners := cv2.goodFeaturesToTrack(cv2.pyrDown(after), CORNERS, 0.02, columns / 50)) is None:
        return None
    new_px = 2 * corners.reshape(-1, 2)
    for place_px in (through(back, new_px), new_px @ [1, 1j]):
        inside = (abs(place_px.real - columns / 2) < columns / 2 - MARGIN_PX) & (
            abs(place_px.imag - rows / 2) < rows / 2 - MARGIN_PX
        )
        corners[~inside] = np.nan
    if len(new_px := new_px[np.isfinite(corners.reshape(-1, 2)[:, 0])]) < FEWEST:
        return None
    old_px, found, _ = cv2.calcOpticalFlowPyrLK(after, warped, new_px, None, winSize=(17, 17), maxLevel=3)
    # The tracker answers for noise too, with about the place where it started.
    good = (found.ravel() > 0) & (_likeness(_patches(warped, old_px), _patches(after, new_px)) > LEAST_LIKENESS)
    if good.sum() < FEWEST or (fit := cv2.findHomography(old_px[good], new_px[good], cv2.RANSAC, INLIER_PX))[0] is None:
        return None
    good[good] = fit[1].ravel() > 0
    enough = good.sum() >= max(FEWEST, LEAST_SHARE * len(good)) and new_px[good].std(axis=0).min() > LEAST_SPREAD * rows
    return (old_px[good], new_px[good]) if enough else None


def _patches(image: Pixels, centres_px: Floats) -> Floats:
    cv2, offsets_px = opencv(), np.mgrid[-PATCH_PX : PATCH_PX + 1, -PATCH_PX : PATCH_PX + 1].reshape(2, -1)
    x_px, y_px = ((centres_px[:, [axis]] + offsets_px[axis]).astype(np.float32) for axis in range(2))
    patches = cv2.remap(image, x_px, y_px, cv2.INTER_LINEAR).astype(float)
    return patches - patches.mean(axis=1, keepdims=True)


def _likeness(first: Floats, second: Floats) -> Floats:
    return (first * second).sum(axis=1) / np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1) + 1e-9)


def _fit(old: Vectors, new: Vectors, least_noise: float) -> Shift:
    """new - old = -moved + (climb + 1j * turn) * old - skew / 2 * conj(old) + tilt + Re(conj(tilt) * old) * old.

    A change of tilt shifts the picture as a move does, and 0.1° of it is 10 cm at 60 m. Its last term tells them apart.
    """
    one = np.ones_like(old)
    shapes = [
        -one,
        -1j * one,
        old,
        1j * old,
        -old.conj() / 2,
        -1j * old.conj() / 2,
        1 + old.real * old,
        1j + old.imag * old,
    ]
    design, seen = np.vstack([np.real(shapes).T, np.imag(shapes).T]), np.r_[(new - old).real, (new - old).imag]
    left = seen - design @ np.linalg.lstsq(design, seen, rcond=None)[0]
    weight = INDEPENDENT / len(old) / (left.var() + least_noise**2)
    covariance = np.linalg.inv(weight * design.T @ design + np.diag([0.0] * 6 + [TILT_SIGMA_RAD**-2] * 2))
    moved, spin, skew, tilt = (covariance @ design.T @ seen * weight).view(complex).tolist()
    # Passing along a hillside turns the picture too, by half as much as it skews it.
    # Flying up one shrinks it by as much, though the ground comes nearer by twice that.
    sloping = unit(moved) ** 2 * skew.conjugate() / 2
    turn_rad, zoom = spin.imag + sloping.imag, spin.real + 3 * sloping.real
    return Shift(moved, float(covariance[0, 0] + covariance[1, 1]) / 2, (tilt.imag, -tilt.real, turn_rad), zoom)
