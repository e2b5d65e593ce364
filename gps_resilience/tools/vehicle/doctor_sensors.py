"""What `doctor` says of the sensors that can stand in for GPS."""

import importlib.util
import re
import time
from collections.abc import Iterator
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.sensors import flow
from gps_resilience.radio.port import what_it_gives
from gps_resilience.records import STEP_S, SignalSample, Sky
from gps_resilience.tools.vehicle.doctor_priority import nicenesses
from gps_resilience.tools.vehicle.findings import FAIL, OK, WARN, Finding
from gps_resilience.vision.opencv import NO_OPENCV

LOWEST_CAMERA_HZ, RECEIVER_S = 2.5, 4.0
RECEIVER_NODE = re.compile(rb"gps_resilience(?:/|\.nodes\.flight\.)(receiver)\0")


def assess_flow(messages: list[Any]) -> Finding:
    """Of OPTICAL_FLOW_RAD. On the ground, many sensors are too low to see."""
    if not messages:
        return Finding(WARN, "optical flow", "none heard; a link in Normal mode has it only once the guard has asked")
    if not any(message.distance > 0 for message in messages):
        return Finding(
            WARN, "optical flow", "it has no range, and is not used without one; lift the vehicle and try again"
        )
    if not any(map(flow.of_message, messages)):
        return Finding(WARN, "optical flow", "its quality is too low; lift the vehicle over lit, textured ground")
    return Finding(OK, "optical flow", f"with a range of {max(message.distance for message in messages):.1f} m")


def assess_receiver(settings: Parameters) -> Finding:
    from gps_resilience.radio.port import ReceiverPort
    from gps_resilience.radio.ublox import Decoder

    if nicenesses(RECEIVER_NODE):  # two readers would each get half of the bytes
        return Finding(OK, "receiver_port", "a receiver node is running; see its line in /diagnostics")
    port, decoder, kinds = ReceiverPort(settings.receiver_port), Decoder(settings.agc_counts_per_db), set[type]()
    end_s = time.monotonic() + RECEIVER_S
    while time.monotonic() < end_s and not port.problem and not {SignalSample, Sky} <= kinds:
        kinds |= set(map(type, decoder.decode(port.read(time.monotonic()))))
        time.sleep(STEP_S)
    port.close()
    text = port.problem or what_it_gives(SignalSample in kinds, Sky in kinds)
    return Finding(OK if SignalSample in kinds else WARN if Sky in kinds else FAIL, "receiver_port", text)


def assess_camera(images: list[Any], infos: list[Any], listened_s: float, now_s: float) -> Iterator[Finding]:
    """`now_s` is when the last picture can have come."""
    from sensor_msgs.msg import CameraInfo

    from gps_resilience.nodes import pictures, wire
    from gps_resilience.vision.camera import STALE_S

    if not images:
        yield Finding(
            WARN, "camera", f"nothing on {pictures.IMAGE_TOPIC}: above a flow sensor's reach, only the IMU is left"
        )
        return
    if importlib.util.find_spec("cv2") is None:
        yield Finding(FAIL, "camera", NO_OPENCV)
    image, rate_hz = images[-1], len(images) / listened_s
    try:
        pictures.grey_of(image)
        pictures.lens_of(infos[-1] if infos else CameraInfo(), image.width)
    except ValueError as error:
        yield Finding(FAIL, "camera", str(error))
    if STALE_S < (age_s := now_s - wire.stamp_s(image) - 1 / rate_hz) < pictures.OTHER_CLOCK_S:
        yield Finding(FAIL, "camera", f"its pictures are {age_s:.1f} s late; shorten the driver's queue")
    slow = rate_hz < LOWEST_CAMERA_HZ
    yield Finding(
        FAIL if slow else OK, "camera", f"{image.width} by {image.height} at {rate_hz:.0f} Hz" + "; 5 are needed" * slow
    )
