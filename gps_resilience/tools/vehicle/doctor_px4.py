"""What `doctor` says of PX4's parameters and its boot file."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.protection import AUX_CONTROL, AUX_POSITION_BIT
from gps_resilience.px4.link.gps_switch import HEADING_BIT, PARAMETER
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.tools.vehicle import boot_file
from gps_resilience.tools.vehicle.autopilot import Autopilot, NoAnswerError
from gps_resilience.tools.vehicle.doctor_sensors import assess_flow
from gps_resilience.tools.vehicle.findings import FAIL, OK, WARN, Finding
from gps_resilience.tools.vehicle.requirements import NAMES, REQUIREMENTS, lacking_features
from gps_resilience.tools.vehicle.sd_card import SdCard

FLOW_S = 0.3
GPS_LIMITS = ("EKF2_REQ_EPH", "EKF2_REQ_EPV", "EKF2_REQ_SACC", "EKF2_REQ_NSATS")


def check_px4_parameters(url: str, settings: Parameters) -> Iterator[Finding]:
    with closing(Link(url)) as link:
        autopilot, flows = Autopilot(link), list[Any]()
        link.listen("OPTICAL_FLOW_RAD", flows.append)
        try:
            values = autopilot.read((*NAMES, *GPS_LIMITS))
        except NoAnswerError as error:
            yield Finding(FAIL, "PX4 parameters", str(error))
            return
        time.sleep(FLOW_S * (not flows))
        link.poll()
        if len(link.autopilots) > 1:
            shared = f"several autopilots share this link; these are of system {link.system_id}"
            yield Finding(WARN, "PX4 parameters", shared)
        yield assess_flow(flows)
        yield from _assess_parameters(values, settings)
        if settings.protect_ekf2 and (setting := int(values.get(PARAMETER, 0))) & ~HEADING_BIT:
            yield _assess_boot_file(SdCard(autopilot), setting)


def _assess_parameters(values: dict[str, float], settings: Parameters) -> Iterator[Finding]:
    for name, requirement in REQUIREMENTS.items():
        if (value := values.get(name)) is None:
            continue
        if requirement.is_met(value):
            yield Finding(OK, name, f"{value:g}")
            continue
        is_unsafe = value in requirement.fatal or (name == AUX_CONTROL and settings.protect_ekf2)
        remedy = "; see `px4-setup`" * bool(requirement.mended)
        yield Finding(FAIL if is_unsafe else requirement.level, name, f"{value:g}: {requirement.reason}{remedy}")
    yield from lacking_features(values)
    if limits := ", ".join(f"{name} {values[name]:g}" for name in GPS_LIMITS if name in values):
        takes_position = int(values.get(AUX_CONTROL, 0)) & AUX_POSITION_BIT
        then = (
            "is then carried on our position" if takes_position else "then loses its position, and the guard steps in"
        )
        yield Finding(
            OK if takes_position else WARN, "GPS limits", f"{limits}: 1.16 refuses poorer fixes in flight, and {then}"
        )


def _assess_boot_file(card: SdCard, setting: int) -> Finding:
    path = boot_file.PATH
    try:
        found = boot_file.setting_in(card.read(path))
    except UserError:
        return Finding(WARN, "boot file", f"{path} cannot be read on this link; it needs `{boot_file.line(setting)}`")
    if found == setting:
        return Finding(OK, "boot file", f"{path} gives PX4 its GPS at each boot")
    wrong = "would leave GPS off after a power cut in an alarm" if found is None else f"sets {PARAMETER} to {found}"
    return Finding(WARN, "boot file", f"{path} {wrong}; see `px4-setup`")
