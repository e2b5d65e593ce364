"""What `doctor` says of PX4's parameters and its boot file."""

import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.flight_plan import MULTICOPTER_TYPES
from gps_resilience.px4.link.file_reader import FileReader, NoAnswerError
from gps_resilience.px4.link.gps_switch import HEADING_BIT, PARAMETER
from gps_resilience.px4.link.mavlink import ParameterLink
from gps_resilience.tools.doctor_sensors import judge_flow
from gps_resilience.tools.findings import FAIL, OK, WARN, Finding

FLOW_S, ROUNDS = 0.3, 8
BOOT_FILE = "/fs/microsd/etc/config.txt"
HIGHEST_RETURN_M = 60.0
GPS_LIMITS = ("EKF2_REQ_EPH", "EKF2_REQ_EPV", "EKF2_REQ_SACC", "EKF2_REQ_NSATS")
# Values that stop the motors in the air.
FATAL = {"GF_ACTION": (4,), "COM_OBL_RC_ACT": (6, 7)}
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
    "GF_SOURCE": (
        lambda value: value == 0,
        WARN,
        "the fence is tested on raw GPS, which a cut does not protect; set 0",
    ),
    "RTL_RETURN_ALT": (
        lambda value: value <= HIGHEST_RETURN_M,
        WARN,
        "the way home is flown no lower, and each metre lengthens a blind descent; set it as low as is safe",
    ),
    "SENS_BAR_AUTOCAL": (lambda value: not value, WARN, "a false GPS height can set the barometer, cut or not; set 0"),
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
    PARAMETER: (lambda value: value & ~HEADING_BIT, FAIL, "EKF2 is not using GPS; set it back, usually to 7"),
    "EKF2_SENS_EN": (lambda value: value & 1, FAIL, "EKF2 is not using GPS; set bit 0"),
    "MPC_TILTMAX_AIR": (
        lambda value: value >= 35,
        WARN,
        "PX4 will clip the escape; raise it to 35, or lower max_thrust_mps2",
    ),
}


def check_px4_parameters(link: ParameterLink, settings: Parameters) -> Iterator[Finding]:
    flows: list[Any] = []
    link.link.listen("OPTICAL_FLOW_RAD", flows.append)
    for _ in range(ROUNDS):
        link.poll()
        link.link.system_id = link.link.system_id or min(link.link.autopilots, default=0)
        for name in {*PX4_RULES, *GPS_LIMITS} - link.values.keys():
            link.request(name)
            time.sleep(0.04)
    time.sleep(FLOW_S * (not flows))
    link.poll()
    if not link.values:
        yield Finding(FAIL, "PX4 parameters", "no answer over MAVLink; check the address")
    else:
        if len(link.link.autopilots) > 1:
            shared = f"several autopilots share this link; these are of system {link.link.system_id}"
            yield Finding(WARN, "PX4 parameters", shared)
        yield judge_flow(flows)
        yield from _judge_parameters(link.values, settings)
        if settings.protect_ekf2 and (setting := int(link.values.get(PARAMETER, 0))) & ~HEADING_BIT:
            yield _judge_boot_file(FileReader(link.link), setting)
    link.link.close()


def _judge_parameters(values: dict[str, float], settings: Parameters) -> Iterator[Finding]:
    for name, (is_fine, level, advice) in PX4_RULES.items():
        if (value := values.get(name)) is None:  # releases differ in which they have
            continue
        level = FAIL if value in FATAL.get(name, ()) or (name == AUX_CONTROL and settings.protect_ekf2) else level
        yield Finding(OK, name, f"{value:g}") if is_fine(value) else Finding(level, name, f"{value:g}: {advice}")
    if AUX_CONTROL not in values:
        lacking = "this firmware lacks it, so PX4 cannot be given our position, and its own modes are not protected"
        yield Finding(WARN, AUX_CONTROL, lacking)
    if limits := ", ".join(f"{name} {values[name]:g}" for name in GPS_LIMITS if name in values):
        is_carried = int(values.get(AUX_CONTROL, 0)) & AUX_POSITION_BIT
        then = "is then carried on our position" if is_carried else "then loses its position, and the guard steps in"
        yield Finding(
            OK if is_carried else WARN, "GPS limits", f"{limits}: 1.16 refuses poorer fixes in flight, and {then}"
        )


def _judge_boot_file(reader: FileReader, setting: int) -> Finding:
    """PX4 saves a cut, so only this line gives it GPS at its next boot if the companion has lost power."""
    line = f"param set {PARAMETER} {setting}"
    try:
        text = (reader.read(BOOT_FILE) or b"").decode(errors="replace")
    except NoAnswerError:
        return Finding(WARN, "boot file", f"PX4 serves no files on this link; see that {BOOT_FILE} has `{line}`")
    found = re.findall(rf"^[ \t]*param[ \t]+set[ \t]+{PARAMETER}[ \t]+(\d+)[ \t]*$", text, re.MULTILINE)
    if found and int(found[-1]) == setting:
        return Finding(OK, "boot file", f"{BOOT_FILE} gives PX4 its GPS at each boot")
    wrong = f"sets {PARAMETER} to {found[-1]}" if found else "would leave PX4 without GPS after a power cut in an alarm"
    return Finding(WARN, "boot file", f"{BOOT_FILE} {wrong}; give it the line `{line}`, with a Unix line ending")
