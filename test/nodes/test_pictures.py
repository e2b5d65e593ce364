"""Pictures and calibrations as camera drivers send them."""

import array

import numpy as np
import pytest

from gps_resilience.vision.views import Lens, Picture, straightened

GREY = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)
PICTURE = Picture(1.0, GREY, Lens((50.0, 50.0), (32.0, 24.0)))


@pytest.fixture
def pictures(ros):
    from gps_resilience.nodes import pictures

    return pictures


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("order", "<>")
def test_t10_sixteen_bits_may_hold_fewer(pictures, bits, order):
    image, _ = pictures.picture_messages(PICTURE)
    image.encoding, image.step, image.is_bigendian = "mono16", 128, int(order == ">")
    image.data = array.array("B", (GREY.astype(int) << bits - 8).astype(f"{order}u2").tobytes())
    assert (pictures.grey_of(image) == GREY).all()


def test_t10_a_part_of_the_picture_keeps_the_focal_length(pictures):
    _, info = pictures.picture_messages(PICTURE)
    info.roi.x_offset, info.roi.y_offset, info.roi.width, info.roi.height = 16, 12, 32, 24
    assert pictures.lens_of(info, 32)[:2] == ((50, 50), (16, 12))
    assert pictures.lens_of(info, 16)[:2] == ((25, 25), (8, 6))


@pytest.mark.parametrize(("model", "count"), [("equidistant", 5), ("fisheye", 4), ("fisheye", 1), ("plumb_bob", 3)])
def test_t10_a_lens_is_straightened_whatever_its_count_of_coefficients(pictures, model, count):
    pytest.importorskip("cv2")
    _, info = pictures.picture_messages(PICTURE)
    info.distortion_model, info.d = model, [0.1] + [0.0] * (count - 1)
    lens = pictures.lens_of(info, 64)
    assert (lens.is_fisheye, straightened(Picture(1.0, GREY, lens), 64).grey.shape) == (model != "plumb_bob", (48, 64))


@pytest.mark.parametrize(("model", "cause"), [("equidistant", "at most 4"), ("double_sphere", "not known")])
def test_t10_a_lens_that_would_be_misread_is_refused(pictures, model, cause):
    _, info = pictures.picture_messages(PICTURE)
    info.distortion_model, info.d = model, [0.1] * 5
    with pytest.raises(ValueError, match=cause):
        pictures.lens_of(info, 64)
