"""Says what is missing before a flight, and how to mend it. It only listens and reads."""

import argparse
import importlib.util
import time
from collections.abc import Callable, Iterator
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.nodes.network import NetworkError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.link.gps_switch import journal_path
from gps_resilience.px4.sensors.gps import coordinates_deg
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.vehicle.doctor_map import Place, assess_site
from gps_resilience.tools.vehicle.doctor_priority import AGENT, FLIGHT_NODE, assess_priority, nicenesses
from gps_resilience.tools.vehicle.doctor_px4 import check_px4_parameters
from gps_resilience.tools.vehicle.doctor_sensors import assess_camera, assess_receiver
from gps_resilience.tools.vehicle.findings import FAIL, OK, WARN, Finding

DISCOVERY_S, LISTEN_S = 4.0, 3.0
LOWEST_RATES_HZ = {
    "sensor_combined": 40.0,
    "vehicle_attitude": 15.0,
    "vehicle_gps_position": 0.6,
    "vehicle_local_position": 5.0,
    "vehicle_status": 0.6,
}


def run(arguments: argparse.Namespace) -> int:
    settings, failed = Parameters.of_file(read_parameter_values(arguments.params)), False
    for finding in _examine(arguments.namespace, arguments.mavlink or settings.mavlink_url, settings):
        print(f"{finding.level:5} {finding.subject:32} {finding.text}", flush=True)
        failed |= finding.level == FAIL
    return int(failed)


def _examine(namespace: str, mavlink_url: str, settings: Parameters) -> Iterator[Finding]:
    from gps_resilience.control.escape.mpc import Mpc
    from gps_resilience.tools.vehicle.doctor_deadlines import assess_deadlines, step_times_s

    try:
        Mpc()
        yield Finding(OK, "acados", "the escape solver is built and loads")
        yield assess_deadlines(step_times_s())
    except UserError as error:
        yield Finding(FAIL, "acados", str(error))
    if (journal := journal_path(f"/{namespace.strip('/')}")).exists():
        yield Finding(FAIL, "GPS fusion", f"an earlier run may have left it cut ({journal}); start the nodes")
    fixes_deg: list[Place] = []
    if importlib.util.find_spec("rclpy") is None:
        yield Finding(FAIL, "ROS 2", "rclpy is missing: source your ROS 2 installation (simulate and replay need none)")
    else:
        try:
            px4 = Px4Topics()
            ability = "control and monitoring" if px4.can_control else "monitoring only; control needs 1.16 or later"
            yield Finding(OK if px4.can_control else WARN, "px4_msgs", ability)
            yield from check_topics(px4, namespace, {}, fixes_deg.append)
        except UserError as error:
            yield Finding(FAIL, "DDS" if isinstance(error, NetworkError) else "px4_msgs", str(error))
        yield from assess_priority(nicenesses(FLIGHT_NODE), nicenesses(AGENT))
    yield from assess_site(settings, fixes_deg[-1] if fixes_deg else None)
    if settings.receiver_port:
        yield assess_receiver(settings)
    yield from (Finding(WARN, "parameters", warning) for warning in settings.warnings)
    if mavlink_url:
        yield from check_px4_parameters(mavlink_url, settings)
    else:
        yield Finding(WARN, "PX4 parameters", "not checked; give --mavlink, for instance udpin:127.0.0.1:14540")


def check_topics(
    px4: Px4Topics, namespace: str, environment: dict[str, str], on_fix: Callable[[Place], object] = lambda _: None
) -> Iterator[Finding]:
    from geometry_msgs.msg import Vector3Stamped
    from sensor_msgs.msg import CameraInfo, Image

    from gps_resilience.nodes.pictures import IMAGE_TOPIC, INFO_TOPIC, qos_for
    from gps_resilience.tools.ros.probe import Probe

    with Probe(environment, namespace) as probe:
        for topic in LOWEST_RATES_HZ:
            probe.watch(topic)
        probe.watch("signal_strength", Vector3Stamped)
        probe.wait(lambda: all(probe.heard[topic] for topic in LOWEST_RATES_HZ), DISCOVERY_S)
        probe.watch(INFO_TOPIC, CameraInfo)
        probe.watch(IMAGE_TOPIC, Image, qos_for(probe.node))
        probe.wait(lambda: probe.heard[IMAGE_TOPIC], 1.0)
        probe.heard.clear()
        probe.wait(lambda: False, LISTEN_S)
        camera = list(assess_camera(probe.heard[IMAGE_TOPIC], probe.heard[INFO_TOPIC], LISTEN_S, time.time()))
        prefix = probe.node.get_namespace().rstrip("/")
        offered = {name for name, _ in probe.node.get_topic_names_and_types() if probe.node.count_publishers(name)}
        for topic, lowest_hz in LOWEST_RATES_HZ.items():
            yield assess_topic(
                f"{prefix}/{px4.name(topic)}", topic, len(probe.heard[topic]) / LISTEN_S, lowest_hz, offered
            )
        yield from camera
        for fix in probe.heard["vehicle_gps_position"]:
            if place_deg := coordinates_deg(_fields(fix).get):
                on_fix(place_deg)
        has_agc = any(getattr(fix, "automatic_gain_control", 0) for fix in probe.heard["vehicle_gps_position"])
        if probe.heard["signal_strength"] or has_agc:
            yield Finding(OK, "signal_strength", "heard" if probe.heard["signal_strength"] else "from PX4's AGC")
        else:
            yield Finding(
                WARN, "signal_strength", "none: escapes will work, but with no warning, and nothing is located"
            )


def _fields(message: Any) -> dict[str, Any]:
    return {name: getattr(message, name) for name in message.get_fields_and_field_types()}


def assess_topic(name: str, topic: str, rate_hz: float, lowest_hz: float, offered: set[str]) -> Finding:
    if rate_hz > 0:
        slow = rate_hz < lowest_hz
        return Finding(
            FAIL if slow else OK,
            name,
            f"{rate_hz:.0f} Hz" + (f", under {lowest_hz:g}: use a faster link" if slow else ""),
        )
    if name in offered:
        return Finding(FAIL, name, "offered but silent: px4_msgs is probably not of the firmware's release")
    if others := sorted(other for other in offered if f"fmu/out/{topic}" in other):
        return Finding(
            FAIL, name, f"missing, but there is {others[0]}: match px4_msgs to the firmware, or give --namespace"
        )
    return Finding(FAIL, name, "missing: start the XRCE agent, and check ROS_DOMAIN_ID")
