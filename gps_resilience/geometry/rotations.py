"""Rotations on plain floats. They run at the IMU's rate, where SciPy's cost fifty times as much."""

import math
from collections.abc import Sequence

import numpy as np

from gps_resilience.geometry.planar import Floats

Vector3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]
"""w, x, y, z."""

NO_TURN: Quaternion = (1.0, 0.0, 0.0, 0.0)


def rotate(quaternion: Sequence[float], x: float, y: float, z: float) -> Vector3:
    w, i, j, k = quaternion
    a, b, c = 2 * (j * z - k * y), 2 * (k * x - i * z), 2 * (i * y - j * x)
    return x + w * a + j * c - k * b, y + w * b + k * a - i * c, z + w * c + i * b - j * a


def compose(outer: Sequence[float], inner: Sequence[float]) -> Quaternion:
    """`inner` first, then `outer`."""
    a, b, c, d = outer
    w, x, y, z = inner
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def inverse(quaternion: Sequence[float]) -> Quaternion:
    w, x, y, z = quaternion
    return w, -x, -y, -z


def normalised(quaternion: Sequence[float]) -> Quaternion:
    w, x, y, z = quaternion
    length = math.hypot(w, x, y, z)
    return w / length, x / length, y / length, z / length


def from_rotation_vector(x: float, y: float, z: float) -> Quaternion:
    angle_rad = math.hypot(x, y, z)
    scale = math.sin(angle_rad / 2) / angle_rad if angle_rad else 0.5
    return math.cos(angle_rad / 2), scale * x, scale * y, scale * z


def to_rotation_vector(quaternion: Sequence[float]) -> Vector3:
    w, x, y, z = quaternion
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 2.0
    return scale * x, scale * y, scale * z


def to_matrix(quaternion: Sequence[float]) -> Floats:
    w, x, y, z = quaternion
    rows = (
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )
    return np.array(rows).reshape(3, 3)


def heading_rad(quaternion: Sequence[float]) -> float:
    """Where it takes the x axis, as an angle about the z axis."""
    x, y, _ = rotate(quaternion, 1.0, 0.0, 0.0)
    return math.atan2(y, x)
