"""Between PX4's frames (latitude and longitude, north-east-down) and `map` (east + 1j * north)."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import pymap3d

from gps_resilience.spatial import Quaternion, Vector3

PX4_EARTH_RADIUS_M = 6_371_000.0
ROOT_HALF = math.sqrt(0.5)


def from_ned(north: float, east: float) -> complex:
    return complex(east, north)


def to_ned(vector: complex, down: float) -> list[float]:
    return [vector.imag, vector.real, down]


def flip_body(vector: Sequence[float]) -> Vector3:
    """Between PX4's body axes, forward-right-down, and ours, forward-left-up."""
    return vector[0], -vector[1], -vector[2]


def flip_attitude(quaternion: Sequence[float]) -> Quaternion:
    """Between PX4's attitude (forward-right-down to NED) and ours (forward-left-up to ENU)."""
    w, x, y, z = quaternion
    return ROOT_HALF * (w + z), ROOT_HALF * (x + y), ROOT_HALF * (x - y), ROOT_HALF * (w - z)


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

    def from_local(self, north_m: float, east_m: float) -> tuple[float, float]:
        """Latitude and longitude of a point of PX4's local frame with this origin. That frame is on a sphere."""
        arc_rad, bearing_rad = math.hypot(north_m, east_m) / PX4_EARTH_RADIUS_M, math.atan2(east_m, north_m)
        sine, cosine = math.sin(math.radians(self.latitude_deg)), math.cos(math.radians(self.latitude_deg))
        new_sine = sine * math.cos(arc_rad) + cosine * math.sin(arc_rad) * math.cos(bearing_rad)
        east_rad = math.atan2(math.sin(bearing_rad) * math.sin(arc_rad) * cosine, math.cos(arc_rad) - sine * new_sine)
        return math.degrees(math.asin(max(min(new_sine, 1.0), -1.0))), self.longitude_deg + math.degrees(east_rad)

    def convergence(self, longitude_deg: float) -> complex:
        """Turns a vector given against the local meridian into `map`. It matters near the poles."""
        apart_rad = math.radians(longitude_deg - self.longitude_deg)
        east = complex(math.cos(apart_rad), math.sin(apart_rad) * math.sin(math.radians(self.latitude_deg)))
        return cmath.rect(1, cmath.phase(east))
