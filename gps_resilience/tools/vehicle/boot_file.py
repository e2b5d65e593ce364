"""The line in PX4's boot file that gives it GPS at each boot. PX4 saves a cut, so a power loss would leave it off."""

import re

from gps_resilience.px4.link.gps_switch import PARAMETER

PATH = "/fs/microsd/etc/config.txt"
REMARK = "# gps-resilience px4-setup: GPS is on at each boot"
SETTING = re.compile(rf"^[ \t]*param[ \t]+set[ \t]+{PARAMETER}[ \t]+(\d+)[ \t]*$".encode(), re.MULTILINE)
OURS = re.compile(rf"\n{REMARK}\nparam set {PARAMETER} \d+\n".encode())


def line(setting: int) -> str:
    return f"param set {PARAMETER} {setting}"


def setting_in(content: bytes | None) -> int | None:
    found = SETTING.findall(content or b"")
    return int(found[-1]) if found else None


def with_setting(content: bytes | None, setting: int) -> bytes:
    return (content or b"") + f"\n{REMARK}\n{line(setting)}\n".encode()


def without_ours(content: bytes) -> bytes:
    """Lines that the user has added below ours do not join the one above."""
    return b"\n".join(filter(None, OURS.split(content)))
