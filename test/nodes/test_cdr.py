"""Our decoder of the frequent topics, against rclpy's own."""

import struct
from importlib import import_module

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("ros")
PX4 = ["SensorCombined", "VehicleAttitude", "VehicleLocalPosition", "SensorGps", "VehicleStatus", "FailsafeFlags"]
PX4 += ["VehicleCommandAck", "VehicleLandDetected", "PositionSetpointTriplet"]
STANDARD = ["sensor_msgs/Imu", "sensor_msgs/NavSatFix", "sensor_msgs/CameraInfo", "diagnostic_msgs/DiagnosticArray"]
STANDARD += ["geometry_msgs/TwistWithCovarianceStamped", "geometry_msgs/Vector3Stamped", "std_msgs/Float64"]


def kind_of(name):
    package, _, name = name.partition("/")
    return getattr(import_module(f"{package}.msg"), name)


def drawn(declared, draw):
    """Every field differs from its neighbours, and strings differ in length, so that a wrong offset shows."""
    if declared.startswith("sequence<"):
        return [drawn(declared[9:-1], draw) for _ in range(draw.integers(4))]
    if "[" in declared:
        base, _, length = declared[:-1].partition("[")
        return [drawn(base, draw) for _ in range(int(length))]
    if "/" in declared:
        fields = kind_of(declared).get_fields_and_field_types()
        return kind_of(declared)(**{name: drawn(each, draw) for name, each in fields.items()})
    number = int(draw.integers(1, 100))
    others = {"string": "xé"[number % 2] * (number % 9), "boolean": bool(number % 2), "octet": bytes([number])}
    return float(number) if declared in ("float", "double") else others.get(declared, number)


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: plain(getattr(value, name)) for name in value.get_fields_and_field_types()}
    if hasattr(value, "__dict__"):
        return {name: plain(each) for name, each in vars(value).items()}
    return [plain(each) for each in value] if isinstance(value, list) else getattr(value, "tolist", lambda: value)()


@pytest.mark.parametrize("name", [*(f"px4_msgs/{name}" for name in PX4), *STANDARD])
def test_each_field_comes_out_as_it_was_sent(name):
    from rclpy.serialization import serialize_message

    from gps_resilience.nodes.cdr import decoder

    decode, draw = decoder(kind_of(name)), np.random.default_rng(0)
    for sent in (drawn(name, draw) for _ in range(30)):
        assert plain(decode(serialize_message(sent))) == plain(sent)


def test_a_big_endian_sender_is_understood():
    from gps_resilience.nodes.cdr import decoder

    decode = decoder(kind_of("geometry_msgs/Vector3"))
    assert vars(decode(bytes(4) + struct.pack(">3d", 1, 2, 3))) == {"x": 1, "y": 2, "z": 3}
