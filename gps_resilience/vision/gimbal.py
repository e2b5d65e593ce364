"""The attitude of a camera that a gimbal holds."""

from gps_resilience.geometry.rotations import Quaternion, compose, from_rotation_vector, heading_rad
from gps_resilience.records import GimbalSample

STALE_S = 1.5


def heading_only(attitude: Quaternion) -> Quaternion:
    return from_rotation_vector(0.0, 0.0, heading_rad(attitude))


def held_attitude(time_s: float, body: Quaternion, reported: GimbalSample | None) -> Quaternion:
    """With no recent report, it looks straight down, with the top of the picture towards the nose."""
    if reported is None or abs(time_s - reported.time_s) > STALE_S:
        return heading_only(body)
    return reported.attitude if reported.is_from_north else compose(heading_only(body), reported.attitude)
