"""OpenCV is an optional extra."""

from typing import Any

from gps_resilience.errors import UserError

NO_OPENCV = "the camera needs OpenCV: install gps_resilience[camera]"


def opencv() -> Any:
    try:
        import cv2
    except ImportError as error:
        raise UserError(f"{NO_OPENCV} ({error})") from None
    cv2.setNumThreads(1)  # the other cores are the flight nodes'
    return cv2
