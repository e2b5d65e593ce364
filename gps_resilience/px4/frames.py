"""Between PX4's frames (latitude and longitude, north-east-down) and `map` (east + 1j * north)."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import pymap3d


def from_ned(north: float, east: float) -> complex:
    return complex(east, north)


def to_ned(vector: complex, down: float) -> list[float]:
    return [vector.imag, vector.real, down]


def rotate(quaternion: Sequence[float], x: float, y: float, z: float) -> tuple[float, float, float]:
    """Body (forward-right-down) to NED by a (w, x, y, z) quaternion. Plain floats: this runs at the IMU's rate."""
    w, i, j, k = quaternion
    a, b, c = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a


def anticlockwise_yaw_rad(quaternion: Sequence[float]) -> float:
    """The turn about the vertical, in `map`'s sense. NED's is clockwise."""
    north, east, _ = rotate(quaternion, 1.0, 0.0, 0.0)
    return -math.atan2(east, north)


@dataclass(frozen=True)
class MapOrigin:
    """`map` is the plane that touches the WGS 84 ellipsoid here, at this height."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    def to_map(self, latitude_deg: float, longitude_deg: float) -> complex:
        east, north, _ = pymap3d.geodetic2enu(
            latitude_deg, longitude_deg, self.height_m, self.latitude_deg, self.longitude_deg, self.height_m
        )
        return complex(east, north)

    def distance_m(self, latitude_deg: float, longitude_deg: float) -> float:
        """In a straight line. On the plane itself, the far side of the Earth would look near."""
        here = pymap3d.geodetic2ecef(self.latitude_deg, self.longitude_deg, 0.0)
        return math.dist(here, pymap3d.geodetic2ecef(latitude_deg, longitude_deg, 0.0))

    def to_geodetic(self, position_m: complex) -> tuple[float, float]:
        drop_m = abs(position_m) ** 2 / (2 * 6_371_000)  # the ground curves away under the plane
        latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(
            position_m.real, position_m.imag, -drop_m, self.latitude_deg, self.longitude_deg, self.height_m
        )
        return float(latitude_deg), float(longitude_deg)

    def convergence(self, longitude_deg: float) -> complex:
        """Turns a vector given against the local meridian into `map`. It matters near the poles."""
        apart_rad = math.radians(longitude_deg - self.longitude_deg)
        east = complex(math.cos(apart_rad), math.sin(apart_rad) * math.sin(math.radians(self.latitude_deg)))
        return cmath.rect(1, cmath.phase(east))
