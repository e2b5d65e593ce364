"""A gimbal's attitude, from MAVLink's GIMBAL_DEVICE_ATTITUDE_STATUS."""

import math
from typing import Any

from gps_resilience.geometry.rotations import compose, from_rotation_vector
from gps_resilience.px4.frames import flip_attitude
from gps_resilience.records import GimbalSample

YAW_LOCK, YAW_IN_VEHICLE_FRAME, YAW_IN_EARTH_FRAME = 16, 32, 64
# A gimbal's x axis is the optical one. That of the body to which a downward camera is fixed is the picture's top.
_TO_GIMBAL = from_rotation_vector(0.0, math.pi / 2, 0.0)
_NORTH_TO_NOSE = from_rotation_vector(0.0, 0.0, -math.pi / 2)


def gimbal_sample(time_s: float, message: Any) -> GimbalSample | None:
    if not 0.99 < math.hypot(*message.q) < 1.01:
        return None
    # An older gimbal sets neither of the last two flags, and gives its yaw from north only while that is locked.
    from_north = not message.flags & YAW_IN_VEHICLE_FRAME and bool(message.flags & (YAW_IN_EARTH_FRAME | YAW_LOCK))
    attitude = flip_attitude(compose(message.q, _TO_GIMBAL))
    return GimbalSample(time_s, attitude if from_north else compose(_NORTH_TO_NOSE, attitude), from_north)
