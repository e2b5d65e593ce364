"""Pictures as standard sensor messages."""

import array

import numpy as np
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, Image

from gps_resilience.nodes import wire
from gps_resilience.vision.views import Lens, Picture, Pixels

IMAGE_TOPIC, INFO_TOPIC, FRAME = "camera/image_raw", "camera/camera_info", "camera"
OTHER_CLOCK_S = 10.0  # a stamp that is further out than this is no measure of delay
# The bytes of a pixel, and the one that is nearest to its brightness.
LAYOUTS = {"mono8": (1, 0), "8UC1": (1, 0), "mono16": (2, 1), "yuv422": (2, 1), "uyvy": (2, 1)}
LAYOUTS |= {"yuv422_yuy2": (2, 0), "yuyv": (2, 0), "rgb8": (3, 1), "bgr8": (3, 1), "rgba8": (4, 1), "bgra8": (4, 1)}


def qos_for(node: Node) -> QoSProfile:
    """A picture is larger than a socket's buffer, so best effort loses most. Some drivers offer nothing else."""
    offered = {
        info.qos_profile.reliability for info in node.get_publishers_info_by_topic(node.resolve_topic_name(IMAGE_TOPIC))
    }
    return QoSProfile(
        depth=1,
        reliability=ReliabilityPolicy.BEST_EFFORT
        if ReliabilityPolicy.BEST_EFFORT in offered
        else ReliabilityPolicy.RELIABLE,
    )


def grey_of(image: Image) -> Pixels:
    if image.encoding not in LAYOUTS:
        raise ValueError(f"the encoding {image.encoding!r} cannot be read; use one of {', '.join(LAYOUTS)}")
    size, first = LAYOUTS[image.encoding]
    if image.step < image.width * size or len(image.data) != image.height * image.step or not image.data:
        raise ValueError("the picture's size does not fit its data")
    first -= image.encoding == "mono16" and bool(image.is_bigendian)
    rows = np.frombuffer(image.data, np.uint8).reshape(image.height, image.step)
    return np.ascontiguousarray(rows[:, first : image.width * size : size])


def lens_of(info: CameraInfo, width_px: int) -> Lens | None:
    """None if the camera has not been calibrated. A driver may send smaller pictures than it was calibrated with."""
    across_px, _, x_px, _, down_px, y_px = (np.array(info.k[:6]) * width_px / (info.width or width_px or 1)).tolist()
    if not (across_px > 0 and down_px > 0 and np.isfinite([*info.k, *info.d]).all()):
        return None
    return Lens((across_px, down_px), (x_px, y_px), tuple(info.d), info.distortion_model == "equidistant")


def picture_messages(picture: Picture) -> tuple[Image, CameraInfo]:
    header, (height, width) = wire.header(picture.time_s, FRAME), picture.grey.shape
    image = Image(header=header, height=height, width=width, encoding="mono8", step=width)
    image.data = array.array("B", picture.grey.tobytes())
    info = CameraInfo(header=header, height=height, width=width, distortion_model="plumb_bob", d=[0.0] * 5)
    info.k = picture.lens.matrix.ravel().tolist()
    return image, info
