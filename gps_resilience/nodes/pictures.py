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
LAYOUTS = {"mono8": (1, 0), "8UC1": (1, 0), "mono16": (2, 1), "16UC1": (2, 1), "yuv422": (2, 1), "uyvy": (2, 1)}
LAYOUTS |= {"yuv422_yuy2": (2, 0), "yuyv": (2, 0), "rgb8": (3, 1), "bgr8": (3, 1), "rgba8": (4, 1), "bgra8": (4, 1)}
DEEP = ("mono16", "16UC1")
PINHOLE_MODELS, FISHEYE_MODELS = ("", "plumb_bob", "rational_polynomial"), ("equidistant", "fisheye")
PINHOLE_COEFFICIENTS, FISHEYE_COEFFICIENTS = 14, 4  # at most, in OpenCV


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
    rows = np.frombuffer(image.data, np.uint8).reshape(image.height, image.step)[:, : image.width * size]
    if image.encoding in DEEP:  # the sensor may fill only the lowest 10, 12 or 14 bits
        values = np.ascontiguousarray(rows).view(">u2" if image.is_bigendian else "<u2")
        return (values >> max(int(values.max()).bit_length() - 8, 0)).astype(np.uint8)
    return np.ascontiguousarray(rows[:, first::size])


def lens_of(info: CameraInfo, width_px: int) -> Lens:
    """A driver may send a part of the picture that it was calibrated with, or a smaller one. Raises ValueError."""
    across_px, _, x_px, _, down_px, y_px = map(float, info.k[:6])
    if not (across_px > 0 and down_px > 0 and np.isfinite([*info.k, *info.d]).all()):
        raise ValueError(f"no calibration on {INFO_TOPIC}; calibrate the camera, and give its driver the file")
    model, roi = info.distortion_model, info.roi
    if model not in (*PINHOLE_MODELS, *FISHEYE_MODELS):
        raise ValueError(f"the distortion model {model!r} is not known; use plumb_bob or equidistant")
    count = FISHEYE_COEFFICIENTS if model in FISHEYE_MODELS else PINHOLE_COEFFICIENTS
    if any(info.d[count:]):
        raise ValueError(f"the distortion model {model} has at most {count} coefficients, and {len(info.d)} are given")
    scale = width_px / (roi.width or info.width or width_px or 1)
    centre_px = (x_px - roi.x_offset) * scale, (y_px - roi.y_offset) * scale
    distortion = (*info.d, *[0.0] * count)[:count]
    return Lens((across_px * scale, down_px * scale), centre_px, distortion, model in FISHEYE_MODELS)


def picture_messages(picture: Picture) -> tuple[Image, CameraInfo]:
    header, (height, width) = wire.header(picture.time_s, FRAME), picture.grey.shape
    image = Image(header=header, height=height, width=width, encoding="mono8", step=width)
    image.data = array.array("B", picture.grey.tobytes())
    info = CameraInfo(header=header, height=height, width=width, distortion_model="plumb_bob", d=[0.0] * 5)
    info.k = picture.lens.matrix.ravel().tolist()
    return image, info
