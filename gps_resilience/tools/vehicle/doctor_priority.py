"""What `doctor` says of the flight nodes' priority."""

import contextlib
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

from gps_resilience.tools.vehicle.findings import OK, WARN, Finding

FLIGHT_NODE = re.compile(rb"gps_resilience(?:/|\.nodes\.flight\.)(px4_sensors|estimator|escape|mode_switch)\0")
AGENT = re.compile(rb"^(?:[^\0]*/)?(MicroXRCEAgent|micro_ros_agent)\0")
ENOUGH = -5


def nicenesses(pattern: re.Pattern[bytes]) -> dict[str, int]:
    """Of the running programs that match. One with a real-time policy counts as -20."""
    found: dict[str, int] = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if match := pattern.search((folder / "cmdline").read_bytes()):
                pid, name = int(folder.name), match[1].decode()
                real_time = os.sched_getscheduler(pid) in (os.SCHED_FIFO, os.SCHED_RR)
                found[name] = max(found.get(name, -20), -20 if real_time else os.getpriority(os.PRIO_PROCESS, pid))
    return found


def assess_priority(nodes: dict[str, int], agents: dict[str, int]) -> Iterator[Finding]:
    may_raise = os.geteuid() == 0 or not 0 <= resource.getrlimit(resource.RLIMIT_NICE)[0] < 20 - ENOUGH
    advice = "a busy computer will make the guard let go; use the systemd unit, or raise `nice` in limits.conf"
    if nodes and (worst := max(nodes.values())) > ENOUGH:
        yield Finding(WARN, "priority", f"the flight nodes run at niceness {worst}: {advice}")
    elif nodes:
        yield Finding(OK, "priority", f"the flight nodes run at niceness {worst}")
    elif may_raise:
        yield Finding(OK, "priority", "no flight node is running; this user may raise their priority")
    else:
        yield Finding(WARN, "priority", f"this user may not raise the flight nodes' priority, so {advice}")
    for name, niceness in agents.items():
        level, remedy = (WARN, "; start it with Nice=-10") if niceness > ENOUGH else (OK, "")
        yield Finding(level, "priority", f"{name} runs at niceness {niceness}{remedy}")
