"""The mode switch's end of the safety monitor: it starts that process, reports to it, and hears its verdict."""

import contextlib
import json
import os
import subprocess
import sys
from typing import Any, Protocol

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.altitude import HIGH_RATIO
from gps_resilience.px4.authority.commands import SET_MODE
from gps_resilience.px4.authority.setpoints import MAX_TILT_CORRECTION_MPS2
from gps_resilience.px4.authority.vehicle import Vehicle
from gps_resilience.px4.link import safety_monitor
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.link.safety_monitor import SILENCE_S, TEXTS, Report
from gps_resilience.px4.link.status_text import CRITICAL
from gps_resilience.px4.status import HOLD, MODE_ARGUMENTS

MARGIN = 1.02
RAW_FIELDS = {
    "vehicle_status": {"nav_state": "nav_state", "arming_state": "arming_state", "failsafe": "failsafe"},
    "failsafe_flags": {"position_invalid": "local_position_invalid", "battery_warning": "battery_warning"},
    "vehicle_land_detected": {"landed": "landed", "has_low_throttle": "has_low_throttle"},
    "vehicle_local_position": {name: name for name in ("x", "y", "z", "vx", "vy", "vz", "dead_reckoning")},
}


class MonitorLink(Protocol):
    def send(self, report: Report) -> None: ...

    def take_verdict(self) -> str:
        """The monitor's new order to stop, or empty."""


class MonitorProcess:
    def __init__(self) -> None:
        command = [sys.executable, "-I", "-S", safety_monitor.__file__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        assert self._process.stdin and self._process.stdout
        self._reports, self._verdicts = self._process.stdin, self._process.stdout
        for pipe in (self._reports, self._verdicts):
            os.set_blocking(pipe.fileno(), False)

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def send(self, report: Report) -> None:
        """A pipe takes a line of this size whole, or not at all."""
        with contextlib.suppress(OSError):
            os.write(self._reports.fileno(), json.dumps(report).encode() + b"\n")

    def take_verdict(self) -> str:
        with contextlib.suppress(OSError):
            return "".join(os.read(self._verdicts.fileno(), 4096).decode().split()[-1:])
        return ""

    def close(self) -> None:
        self._reports.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(SILENCE_S)
        self._verdicts.close()


def setup_report(parameters: Parameters, link: Link | None, restoring: Any) -> Report:
    """`restoring` is the MAVLink message that gives PX4 its GPS back, if there is one."""
    frames = {}
    if link:
        messages = {name: link.mav.statustext_encode(CRITICAL, text.encode()) for name, text in TEXTS.items()}
        messages |= {"hold": link.command(SET_MODE, *MODE_ARGUMENTS[HOLD]), "restore": restoring}
        frames = {name: bytes(message.pack(link.mav)).hex() for name, message in messages.items() if message}
    return {
        "frames": frames,
        "addresses": link.addresses if link else [],
        "guard": parameters.guard,
        "most_acceleration_mps2": MARGIN * (parameters.max_thrust_mps2 + MAX_TILT_CORRECTION_MPS2),
        "most_descent_mps": MARGIN * HIGH_RATIO * parameters.descent_speed_mps,
        **{name: value for name, value in parameters if name.startswith("drill_")},
    }


def tick_report(now_s: float, vehicle: Vehicle, sent: list[tuple[str, dict[str, Any]]], gps_cut: bool) -> Report:
    """A topic that has gone stale is left out."""
    commands = [fields for topic, fields in sent if topic == "vehicle_command"]
    report = {
        "time_s": now_s,
        "gps_cut": gps_cut,
        "heartbeat": any(topic == "offboard_control_mode" for topic, _ in sent),
        "setpoint": next((fields for topic, fields in sent if topic == "trajectory_setpoint"), None),
        "commands": [[fields["command"], fields.get("param2", 0)] for fields in commands if fields["from_external"]],
    }
    for topic, names in RAW_FIELDS.items():
        if message := vehicle.fresh(now_s, topic):
            report |= {name: getattr(message, field) for name, field in names.items()}
    return report
