"""What the radio alone shows in a receiver's recording. With no IMU, the fixes themselves cannot be checked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.parameters import Parameters
from gps_resilience.radio.interference import InterferenceWarning
from gps_resilience.records import GpsFix, Reason, SignalSample, Sky
from gps_resilience.tools.analysis.replay import track_period

RECOVERED_S = 3.0


@dataclass
class RadioReplay:
    alarms: list[dict[str, Any]] = field(default_factory=list)
    interference: list[dict[str, Any]] = field(default_factory=list)
    signals: list[tuple[float, float]] = field(default_factory=list)  # over the quiet level
    skies: list[Sky] = field(default_factory=list)
    fixes: list[GpsFix] = field(default_factory=list)

    def summary(self, warnings: list[str]) -> dict[str, Any]:
        periods = {"alarms": self.alarms, "interference": self.interference, "degraded": [], "inertial_faults": []}
        return {"format": 1, **periods, "airborne_s": 0.0, "warnings": warnings}


def replay_radio(reports: Iterable[SignalSample | Sky | GpsFix], parameters: Parameters) -> RadioReplay:
    result, radio, warning = RadioReplay(), Radio(), InterferenceWarning(parameters.warning_db)
    standing: Reason | None = None
    fix_s, lost_s, troubled_s = math.inf, 0.0, -math.inf
    for report in reports:
        radio.add(report)
        now_s = report.time_s
        if isinstance(report, GpsFix):
            result.fixes.append(report)
            fix_s = now_s if report.position_m is not None else fix_s
            lost_s = now_s - fix_s
            if report.position_m is not None and not radio.alarm_reason(now_s):
                radio.receiver.learn(report)
        elif isinstance(report, Sky):
            result.skies.append(report)
        else:
            result.signals.append((now_s, radio.signal.excess_db(now_s)))
        reason = radio.alarm_reason(now_s)
        if reason is None and lost_s > parameters.guard_grace_s:
            reason = standing or (Reason.JAMMING if radio.is_jammed(now_s) else Reason.GPS_LOST)
        troubled_s = now_s if reason else troubled_s
        if (reason and reason is not standing) or (standing and now_s - troubled_s > RECOVERED_S):
            track_period(result.alarms, troubled_s, False)
            track_period(result.alarms, now_s, reason is not None, reason and reason.value)
            standing = reason
        track_period(result.interference, now_s, warning.update(now_s, radio.raised_db(now_s), 0j) is not None)
    return result
