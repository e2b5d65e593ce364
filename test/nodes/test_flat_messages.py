"""Our decoder of PX4's fast topics, against rclpy's own."""

import struct

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("ros")


def filled(kind):
    """Every field differs from its neighbours, so that a wrong offset shows."""
    message, draw = kind(), np.random.default_rng(0)
    for name in kind.get_fields_and_field_types():
        old = getattr(message, name)
        if isinstance(old, np.ndarray):
            setattr(message, name, draw.integers(1, 100, old.shape).astype(old.dtype))
        else:
            setattr(
                message, name, bool(draw.integers(2)) if isinstance(old, bool) else type(old)(draw.integers(1, 100))
            )
    return message


@pytest.mark.parametrize("name", ["SensorCombined", "VehicleAttitude", "VehicleLocalPosition"])
def test_each_field_comes_out_as_it_was_sent(name):
    import px4_msgs.msg
    from rclpy.serialization import serialize_message

    from gps_resilience.nodes.flat_messages import decoder

    sent = filled(kind := getattr(px4_msgs.msg, name))
    expected = {field: np.asarray(getattr(sent, field)).tolist() for field in kind.get_fields_and_field_types()}
    assert vars(decoder(kind)(serialize_message(sent))) == expected


def test_a_big_endian_sender_is_understood():
    from geometry_msgs.msg import Vector3

    from gps_resilience.nodes.flat_messages import decoder

    assert vars(decoder(Vector3)(bytes(4) + struct.pack(">3d", 1, 2, 3))) == {"x": 1, "y": 2, "z": 3}
