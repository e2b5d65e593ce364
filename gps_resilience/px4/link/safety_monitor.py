"""The safety monitor: a process of its own that checks the mode switch, and shares no code with it.

It reads one JSON report a line: PX4's own fields, copied unchanged, and all that the mode switch has just sent to PX4.
It can only stop the mode switch or its drill, give PX4 its GPS back, select Hold, and say so. Its MAVLink frames are
made ahead of time, so it runs on the standard library alone. docs/safety.md says what it checks, and cannot see.
"""

import contextlib
import json
import math
import os
import select
import signal
import socket
import sys
import time
from typing import Any

SILENCE_S, DRILL_SILENCE_S = 2.0, 0.7  # the second is under COM_OF_LOSS_T
REPEATS, REPEAT_S = 3, 0.1
DISOBEYING_S = 1.0  # a mode switch that goes on commanding for this long after a stop is killed
SINKING_MPS, BELOW_M, SINKING_S = 1.0, 5.0, 3.0
STRANDED_S, THRUST_S, PARKED_S = 5.0, 20.0, 5.0
# PX4's numbers: nav_state, arming_state and vehicle_command.
OFFBOARD, STICK_MODES, ARMED = 14, (0, 1, 2, 6, 10, 15), 2
SET_MODE, MISSION_START, OFFBOARD_MAIN_MODE = 176, 300, 6
REACTION_S, BRAKING_MPS2 = 0.7, 3.0  # until PX4 has stopped in Hold
STICKS_MOVED, STICKS_S = 150, 0.3  # in thousandths; and the time that PX4 is left to act on them first
DRILL_TEXTS = {
    "drill-mode": "Drill ended: the mode was changed",
    "drill-gps": "Drill ended: real trouble with GPS",
    "drill-link": "Drill ended: a link is lost",
    "drill-sticks": "Drill ended: the sticks were moved",
    "drill-distance": "Drill ended at its distance",
    "drill-speed": "Drill ended at its speed",
    "drill-height": "Drill ended at its lowest height",
    "drill-battery": "Drill ended at its battery level",
    "drill-time": "Drill ended at its time",
}
TEXTS = {
    **DRILL_TEXTS,
    "silent": "GPS guard has stopped running",
    "setpoint": "Guard stopped: setpoint out of limits",
    "sinking": "Guard stopped: losing height",
    "take-off": "Guard stopped: it would take off again",
    "pilot": "Guard stopped: it would override the pilot",
    "stranded": "Guard stopped: PX4 has no position",
}
Report = dict[str, Any]


class Monitor:
    """Its methods return the names of the frames to send: `restore`, `hold`, or a key of TEXTS."""

    def __init__(self) -> None:
        self.setup: Report = {}  # limits, addresses and frames
        self.verdict = ""  # a key of TEXTS, from a stop until PX4 disarms
        self.is_disobeyed = False
        self.drill_end = ""  # a key of DRILL_TEXTS, until the mode switch has ended the drill
        self._drill_start: Report = {}
        self._last: Report = {}
        self._since_s: dict[str, float] = {}

    @property
    def is_drilling(self) -> bool:
        return bool(self._last.get("drill"))

    @property
    def timeout_s(self) -> float:
        """How long the mode switch may be silent."""
        return DRILL_SILENCE_S if self.is_drilling else SILENCE_S

    @property
    def order(self) -> str:
        """What the mode switch is told: a key of TEXTS, or nothing."""
        return self.verdict or self.drill_end

    def check(self, report: Report) -> list[str]:
        mode_before, self._last = self._last.get("nav_state"), report
        if not self.is_drilling:
            self.drill_end, self._drill_start = "", {}
        elif not self.drill_end:
            self._drill_start = self._drill_start or report
            self.drill_end = self._drill_limit(report, mode_before)
            if self.drill_end:
                return ["hold"] * (self.drill_end != "drill-mode" and _may_hold(report)) + [self.drill_end]
        armed = report.get("arming_state") == ARMED
        parked = "arming_state" in report and not armed and not report.get("on_pad")
        if self._lasts("parked", report["gps_cut"] and parked, PARKED_S):
            del self._since_s["parked"]
            return ["restore"]
        if "arming_state" in report and not armed:
            self.verdict = ""
        commanding = bool(report["setpoint"] or report["commands"] or report["heartbeat"])
        self.is_disobeyed = self._lasts("disobeying", bool(self.order) and commanding, DISOBEYING_S)
        if self.verdict or not armed:
            return []
        self.verdict = self._violation(report)
        if not self.verdict:
            return []
        can_hold = report["nav_state"] == OFFBOARD and report.get("position_invalid") is False
        return ["restore"] * report["gps_cut"] + ["hold"] * (can_hold and not report.get("landed")) + [self.verdict]

    def silence(self) -> list[str]:
        """The mode switch has stalled or ended. Outside a drill, PX4's own offboard-loss action chooses the mode."""
        last, self._last = self._last, {}
        holds = ["hold"] * (bool(last.get("drill")) and _may_hold(last))
        return ["restore"] * last.get("gps_cut", False) + holds + ["silent"] * (last.get("arming_state") == ARMED)

    def _drill_limit(self, report: Report, mode_before: int | None) -> str:
        """The limit that the drill has reached, or empty. It goes by PX4's position, which keeps true GPS."""
        start, drill, limits = self._drill_start, report["drill"], self.setup
        if not (drill["has_mavlink"] and {"x", "nav_state", "position_invalid"} <= report.keys() & start.keys()):
            return "drill-link"
        speed_mps = math.hypot(report["vx"], report["vy"])
        stopping_m = speed_mps * REACTION_S + speed_mps**2 / (2 * BRAKING_MPS2)
        away_m = math.hypot(report["x"] - start["x"], report["y"] - start["y"])
        sticks = zip(drill["sticks"] or (), start["drill"]["sticks"] or (0, 0, 500, 0))
        percent = 100 if drill["battery_percent"] is None else drill["battery_percent"]
        checks = {
            "drill-mode": report is not start and report["nav_state"] not in (mode_before, OFFBOARD),
            "drill-gps": report["position_invalid"] or report["dead_reckoning"],
            "drill-sticks": self._lasts("sticks", any(abs(new - old) > STICKS_MOVED for new, old in sticks), STICKS_S),
            "drill-distance": not away_m + stopping_m < limits["drill_radius_m"],
            "drill-speed": speed_mps > limits["drill_speed_mps"],
            "drill-height": not report["z"] + max(report["vz"], 0) * 2 * REACTION_S < drill["lowest_z"],
            "drill-battery": report["battery_warning"] or percent <= limits["drill_battery_percent"],
            "drill-time": report["time_s"] - start["time_s"] > limits["drill_time_s"],
        }
        return next((name for name, reached in checks.items() if reached), "")

    def _violation(self, report: Report) -> str:
        setpoint, commands, mode = report["setpoint"], report["commands"], report["nav_state"]
        down_m, sinking_mps = report.get("z", math.nan), report.get("vz", math.nan)
        held_m = setpoint["position"][2] if setpoint else math.nan
        sinking = self._lasts("sinking", down_m - held_m > BELOW_M and sinking_mps > SINKING_MPS, SINKING_S)
        blind = report["gps_cut"] and report.get("position_invalid") and mode != OFFBOARD and mode not in STICK_MODES
        # On the ground PX4 is left with no position on purpose, and its throttle is low there from time to time.
        in_the_air = self._lasts("thrust", not report.get("has_low_throttle"), THRUST_S)
        stranded = self._lasts("stranded", bool(blind), STRANDED_S) and in_the_air
        rises = math.isfinite(held_m) or [SET_MODE, OFFBOARD_MAIN_MODE] in commands
        selects = any(command in (SET_MODE, MISSION_START) for command, _ in commands)
        checks = {
            "setpoint": setpoint and not self._is_within_limits(setpoint),
            "sinking": sinking,
            "take-off": self.setup["guard"] and report.get("landed") and rises,
            "pilot": self.setup["guard"] and mode in STICK_MODES and selects,
            "stranded": stranded,
        }
        return next((name for name, broken in checks.items() if broken), "")

    def _is_within_limits(self, setpoint: Report) -> bool:
        """Exactly one of height and rate of descent is set. NaN is not set, and fails every comparison."""
        north, east, _ = setpoint["acceleration"]
        held_m, descent_mps = setpoint["position"][2], setpoint["velocity"][2]
        descends = 0 < descent_mps <= self.setup["most_descent_mps"]
        vertical = math.isnan(descent_mps) if math.isfinite(held_m) else descends and math.isnan(held_m)
        return vertical and math.hypot(north, east) <= self.setup["most_acceleration_mps2"]

    def _lasts(self, name: str, holds: bool, for_s: float) -> bool:
        if not holds:
            self._since_s.pop(name, None)
        return holds and self._last["time_s"] - self._since_s.setdefault(name, self._last["time_s"]) >= for_s


def _may_hold(report: Report) -> bool:
    """A mode command would end one of PX4's failsafes."""
    return report.get("failsafe") is False and report.get("position_invalid") is False


def _send(kind: str, place: str, port: int, frame: bytes) -> None:
    if kind == "serial":
        with open(os.open(place, os.O_WRONLY | os.O_NOCTTY | os.O_NONBLOCK), "wb", buffering=0) as line:
            line.write(frame)
        return
    with socket.socket(type=socket.SOCK_DGRAM if kind == "udp" else socket.SOCK_STREAM) as link:
        link.settimeout(1.0)
        link.connect((place, port))
        link.send(frame)


def with_repeats(names: list[str]) -> list[str]:
    """Only the restoring is repeated: a second Hold could override a pilot."""
    return names + ["restore"] * (REPEATS - 1) * ("restore" in names)


def _act(setup: Report, names: list[str]) -> None:
    for name in with_repeats(names):
        for address in setup["addresses"] if name in setup["frames"] else ():
            with contextlib.suppress(OSError):
                _send(address[0], address[1], address[2], bytes.fromhex(setup["frames"][name]))
        time.sleep(REPEAT_S)


def main() -> None:
    monitor, parent, unread = Monitor(), os.getppid(), b""
    while True:
        data = os.read(0, 65536) if select.select([0], [], [], monitor.timeout_s)[0] else None
        if not data:
            _act(monitor.setup, monitor.silence())
            if data is not None:  # the mode switch has ended
                return
            continue
        *lines, unread = (unread + data).split(b"\n")
        for report in map(json.loads, lines):
            if "frames" in report:
                monitor.setup = report
            elif names := monitor.check(report):
                with contextlib.suppress(OSError):
                    os.write(sys.stdout.fileno(), f"{monitor.order}\n".encode())
                _act(monitor.setup, names)
        if monitor.is_disobeyed and os.getppid() == parent:
            os.kill(parent, signal.SIGKILL)


if __name__ == "__main__":
    main()
