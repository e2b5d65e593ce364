"""Says what is missing before a flight, and how to mend it. It only listens and reads."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.files import read_parameter_values
from gps_resilience.nodes.network import NetworkError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.flight_plan import MULTICOPTER_TYPES
from gps_resilience.px4.link.fusion import PARAMETER, journal_path
from gps_resilience.px4.link.mavlink import Link, ParameterLink
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.tools.doctor_priority import AGENT, FLIGHT_NODE, judge_priority, nicenesses
from gps_resilience.tools.doctor_sensors import judge_camera, judge_flow, judge_receiver
from gps_resilience.tools.findings import FAIL, OK, WARN, Finding

DISCOVERY_S, LISTEN_S, FLOW_S = 4.0, 3.0, 0.3
LOWEST_RATES_HZ = {
    "sensor_combined": 40.0,
    "vehicle_attitude": 15.0,
    "vehicle_gps_position": 0.6,
    "vehicle_local_position": 5.0,
    "vehicle_status": 0.6,
}
# What each PX4 parameter should satisfy, how bad it is if not, and what to do.
PX4_RULES: dict[str, tuple[Callable[[Any], Any], str, str]] = {
    "COM_OBL_RC_ACT": (
        lambda value: value in (1, 2, 3, 5),
        WARN,
        "this is what PX4 does after a fault of ours; set 1 (Altitude) with a pilot, and 3 (Return) without",
    ),
    "COM_OF_LOSS_T": (
        lambda value: 0.5 <= value <= 1.5,
        WARN,
        "the last setpoint is flown for this long after a fault; set 1",
    ),
    "COM_RC_OVERRIDE": (
        lambda value: value & 2,
        WARN,
        "the sticks cannot take over from offboard; set bit 1 (value 3)",
    ),
    "MAN_OVERRIDE_SPD": (lambda value: value >= 0, WARN, "the sticks cannot take over; set it above 0"),
    "COM_RCL_EXCEPT": (
        lambda value: value & 4,
        WARN,
        "a jammer that breaks the RC link ends the escape, and PX4 returns on the false position; set bit 2 (value 4)",
    ),
    "GF_ACTION": (
        lambda value: value < 2,
        WARN,
        "PX4 tests its fence on the false position, and then acts on that position or stops the motors; set 1 (warn)",
    ),
    "IMU_INTEG_RATE": (
        lambda value: value <= 100,
        WARN,
        "DDS drops the IMU samples above 100 Hz, and vibration then spoils dead reckoning; set 100 and reboot",
    ),
    "EKF2_HGT_REF": (
        lambda value: value != 1,
        WARN,
        "height follows GPS, and so the spoofer; set 0 (barometer) and reboot",
    ),
    AUX_CONTROL: (
        lambda value: value & AUX_POSITION_BIT,
        WARN,
        "EKF2 will not take our position, so PX4's own modes follow a spoofer; set 1",
    ),
    **dict.fromkeys(
        ("MAV_1_FORWARD", "MAV_2_FORWARD"),
        (bool, WARN, "if this is the companion's port, no warning reaches the pilot; set 1"),
    ),
    "GPS_SAT_INFO": (bool, WARN, "without receiver_port, C/N0 is not watched; set 1 and reboot"),
    "MAV_TYPE": (lambda value: value in MULTICOPTER_TYPES, FAIL, "this vehicle is not a multicopter"),
    PARAMETER: (lambda value: value != 0, FAIL, "EKF2 is not using GPS; set it back, usually to 7"),
    "EKF2_SENS_EN": (lambda value: value & 1, FAIL, "EKF2 is not using GPS; set bit 0"),
    "MPC_TILTMAX_AIR": (
        lambda value: value >= 35,
        WARN,
        "PX4 will clip the escape; raise it to 35, or lower max_thrust_mps2",
    ),
}


def run_doctor(namespace: str, mavlink_url: str | None, parameter_file: Path | None) -> int:
    values = read_parameter_values(parameter_file) if parameter_file else {}
    settings, failed = Parameters.model_validate({**values, "control": True}), False
    for finding in _examine(namespace, mavlink_url or settings.mavlink_url, settings):
        print(f"{finding.level:5} {finding.subject:32} {finding.text}", flush=True)
        failed |= finding.level == FAIL
    return int(failed)


def _examine(namespace: str, mavlink_url: str, settings: Parameters) -> Iterator[Finding]:
    from gps_resilience.control.escape.mpc import Mpc

    try:
        Mpc()
        yield Finding(OK, "acados", "the escape solver is built and loads")
    except UserError as error:
        yield Finding(FAIL, "acados", str(error))
    if (journal := journal_path(f"/{namespace.strip('/')}")).exists():
        yield Finding(FAIL, "GPS fusion", f"an earlier run left it cut ({journal}); start the nodes with control on")
    if importlib.util.find_spec("rclpy") is None:
        yield Finding(FAIL, "ROS 2", "rclpy is missing: source your ROS 2 installation (simulate and replay need none)")
    else:
        try:
            px4 = Px4Topics()
            ability = "control and monitoring" if px4.can_control else "monitoring only; control needs 1.16 or later"
            yield Finding(OK if px4.can_control else WARN, "px4_msgs", ability)
            yield from check_topics(px4, namespace, {})
        except UserError as error:
            yield Finding(FAIL, "DDS" if isinstance(error, NetworkError) else "px4_msgs", str(error))
        yield from judge_priority(nicenesses(FLIGHT_NODE), nicenesses(AGENT))
    if settings.receiver_port:
        yield judge_receiver(settings)
    yield from (Finding(WARN, "parameters", warning) for warning in settings.warnings)
    if mavlink_url:
        yield from check_px4_parameters(ParameterLink(Link(mavlink_url)))
    else:
        yield Finding(WARN, "PX4 parameters", "not checked; give --mavlink, for instance udpin:127.0.0.1:14540")


def check_topics(px4: Px4Topics, namespace: str, environment: dict[str, str]) -> Iterator[Finding]:
    from geometry_msgs.msg import Vector3Stamped
    from sensor_msgs.msg import CameraInfo, Image

    from gps_resilience.nodes.pictures import IMAGE_TOPIC, INFO_TOPIC, qos_for
    from gps_resilience.tools.probe import Probe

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
        camera = list(judge_camera(probe.heard[IMAGE_TOPIC], probe.heard[INFO_TOPIC], LISTEN_S, time.time()))
        prefix = probe.node.get_namespace().rstrip("/")
        offered = {name for name, _ in probe.node.get_topic_names_and_types() if probe.node.count_publishers(name)}
        for topic, lowest_hz in LOWEST_RATES_HZ.items():
            yield judge_topic(
                f"{prefix}/{px4.name(topic)}", topic, len(probe.heard[topic]) / LISTEN_S, lowest_hz, offered
            )
        yield from camera
        has_agc = any(getattr(fix, "automatic_gain_control", 0) for fix in probe.heard["vehicle_gps_position"])
        if probe.heard["signal_strength"] or has_agc:
            yield Finding(OK, "signal_strength", "heard" if probe.heard["signal_strength"] else "from PX4's AGC")
        else:
            yield Finding(
                WARN, "signal_strength", "none: escapes will work, but with no warning, and nothing is located"
            )


def judge_topic(name: str, topic: str, rate_hz: float, lowest_hz: float, offered: set[str]) -> Finding:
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


def check_px4_parameters(link: ParameterLink) -> Iterator[Finding]:
    flows: list[Any] = []
    link.link.listen("OPTICAL_FLOW_RAD", flows.append)
    for _ in range(20):
        link.poll()
        link.link.system_id = link.link.system_id or min(link.link.autopilots, default=0)
        for name in PX4_RULES.keys() - link.values.keys():
            link.request(name)
            time.sleep(0.04)
    time.sleep(FLOW_S * (not flows))
    link.poll()
    link.link.close()
    if not link.values:
        yield Finding(FAIL, "PX4 parameters", "no answer over MAVLink; check the address")
    elif len(link.link.autopilots) > 1:
        yield Finding(
            WARN, "PX4 parameters", f"several autopilots share this link; these are of system {link.link.system_id}"
        )
    if link.values:
        yield judge_flow(flows)
    for name, (is_fine, level, advice) in PX4_RULES.items():
        if (value := link.values.get(name)) is not None:  # releases differ in which they have
            yield Finding(OK, name, f"{value:g}") if is_fine(value) else Finding(level, name, f"{value:g}: {advice}")
