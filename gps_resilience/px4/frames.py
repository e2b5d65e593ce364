"""Conversions between PX4's frames (latitude and longitude, north-east-down) and `map` (east + 1j * north)."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gps_resilience.geometry.rotations import Quaternion, Vector3

PX4_EARTH_RADIUS_M = 6_371_000.0
EQUATOR_M, POLE_M = 6_378_137.0, 6_356_752.314245  # WGS 84
ECCENTRICITY_SQUARED = 1 - (POLE_M / EQUATOR_M) ** 2
LIMB_M = 6_430_000.0  # beyond the Earth's outline, seen from above any origin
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

    @cached_property
    def _axes(self) -> tuple[Vector3, Vector3, Vector3, Vector3]:
        """The origin, and its east, north and up, in Earth-centred axes."""
        latitude_rad, longitude_rad = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        sine, cosine, out = math.sin(latitude_rad), math.cos(latitude_rad), cmath.rect(1, longitude_rad)
        north, up = (-sine * out.real, -sine * out.imag, cosine), (cosine * out.real, cosine * out.imag, sine)
        return self._to_ecef(self.latitude_deg, self.longitude_deg), (-out.imag, out.real, 0.0), north, up

    def _to_ecef(self, latitude_deg: float, longitude_deg: float) -> Vector3:
        sine, cosine = math.sin(math.radians(latitude_deg)), math.cos(math.radians(latitude_deg))
        normal_m = EQUATOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        out_m = cmath.rect((normal_m + self.height_m) * cosine, math.radians(longitude_deg))
        return out_m.real, out_m.imag, (normal_m * (1 - ECCENTRICITY_SQUARED) + self.height_m) * sine

    def to_map(self, latitude_deg: float, longitude_deg: float) -> complex:
        (x0, y0, z0), east, north, up = self._axes
        x, y, z = self._to_ecef(latitude_deg, longitude_deg)
        x, y, z = x - x0, y - y0, z - z0
        place_m = complex(x * east[0] + y * east[1], x * north[0] + y * north[1] + z * north[2])
        if x * up[0] + y * up[1] + z * up[2] > -POLE_M:
            return place_m
        return cmath.rect(2 * LIMB_M - abs(place_m), cmath.phase(place_m))  # the far side of the Earth is folded out

    def distance_m(self, latitude_deg: float, longitude_deg: float) -> float:
        """In a straight line."""
        return math.dist(self._axes[0], self._to_ecef(latitude_deg, longitude_deg))

    def to_geodetic(self, position_m: complex) -> tuple[float, float]:
        """The inverse of `to_map`: where the line through this point, square to the plane, meets the ground."""
        origin, east, north, up = self._axes
        if is_far_side := abs(position_m) > LIMB_M:
            position_m = cmath.rect(2 * LIMB_M - abs(position_m), cmath.phase(position_m))
        x, y, z = (o + position_m.real * e + position_m.imag * n for o, e, n in zip(origin, east, north))
        equator_m = EQUATOR_M + self.height_m
        squash = (equator_m / (POLE_M + self.height_m)) ** 2
        # The depth at which the line meets the ellipsoid is a root of this quadratic.
        a, b = up[0] ** 2 + up[1] ** 2 + squash * up[2] ** 2, x * up[0] + y * up[1] + squash * z * up[2]
        c = x * x + y * y + squash * z * z - equator_m**2
        depth_m = (b + math.sqrt(max(b * b - a * c, 0.0)) * (1 if is_far_side else -1)) / a
        x, y, z = x - depth_m * up[0], y - depth_m * up[1], z - depth_m * up[2]
        # A surface of constant height is not quite an ellipsoid, so this first latitude is refined once.
        sine = math.sin(math.atan2(squash * z, math.hypot(x, y)))
        normal_m = EQUATOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * sine**2)
        squash = (normal_m + self.height_m) / (normal_m * (1 - ECCENTRICITY_SQUARED) + self.height_m)
        return math.degrees(math.atan2(squash * z, math.hypot(x, y))), math.degrees(math.atan2(y, x))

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
