"""A flat ground that is made from a seed, as a downward camera sees it. It needs OpenCV."""

import cmath

import numpy as np

from gps_resilience.geometry.rotations import Quaternion
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Lens, Pixels, to_ground

SIZE_PX, LENS = (640, 480), Lens((450.0, 450.0), (319.5, 239.5))
TEXTURE_PX = 1024
# Metres a pixel, and the way that it lies. Each layer repeats, but their sum never does.
LAYERS = (cmath.rect(0.61, 0.3), cmath.rect(0.23, 1.4), cmath.rect(0.04, 2.1))
GRAINS_PX, PATCHES = (3, 8, 25), 1500
NOISE = 2.0


class Ground:
    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 8])
        self._textures = [self._texture() for _ in LAYERS]
        self._noise = (NOISE * self._rng.standard_normal((2 * SIZE_PX[1], SIZE_PX[0]))).astype(np.float32)

    def _texture(self) -> Pixels:
        cv2, rng = opencv(), self._rng
        texture = np.zeros((TEXTURE_PX, TEXTURE_PX), np.float32)
        for _ in range(PATCHES):
            box = tuple(rng.uniform(0, TEXTURE_PX, 2)), tuple(rng.uniform(4, 30, 2)), rng.uniform(0, 180)
            cv2.fillConvexPoly(texture, cv2.boxPoints(box).astype(np.int32), rng.normal(0, 20))
        for grain_px in GRAINS_PX:
            coarse = rng.normal(0, 7, (TEXTURE_PX // grain_px,) * 2).astype(np.float32)
            texture += cv2.resize(coarse, texture.shape, interpolation=cv2.INTER_CUBIC)
        return texture

    def picture(self, position_m: complex, height_m: float, attitude: Quaternion) -> Pixels:
        cv2, top = opencv(), self._rng.integers(SIZE_PX[1])
        seen, flags = 120 + self._noise[top : top + SIZE_PX[1]], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        for layer, texture in zip(LAYERS, self._textures):
            # What is finer than a pixel fades, as it would through a lens.
            if (weight := min(2 * abs(layer) * LENS.focal_px[0] / height_m - 1, 1.0)) > 0:
                factor, at = height_m / layer, position_m / layer
                rows = (
                    [factor.real, -factor.imag, at.real % TEXTURE_PX],
                    [factor.imag, factor.real, at.imag % TEXTURE_PX],
                )
                warp = np.array([*rows, [0, 0, 1]]) @ to_ground(LENS, attitude)
                seen += weight * cv2.warpPerspective(texture, warp, SIZE_PX, flags=flags, borderMode=cv2.BORDER_WRAP)
        return cv2.convertScaleAbs(seen)
