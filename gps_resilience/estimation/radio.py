"""Evidence that needs no motion: what the receiver says of itself, and the signal strength."""

import math
import statistics
from collections import deque
from dataclasses import replace

from gps_resilience.records import GpsFix, SignalSample

USUAL_TIME_S = 8.0
DETECTED = 3  # the only receiver state that PX4 itself acts on; 2 is common in benign flights

EDGE_DB = 3.0  # spoofer and satellites equally strong
RAISED_DB = 1.5
LOUD_DB, SILENT_DB = 2.0, 0.6  # of a longer average
CAPTURED_DB = 8.0
SIGNAL_TIMEOUT_S = 2.5


class ReceiverMonitor:
    """Compares each report with what has been usual for this receiver."""

    def __init__(self) -> None:
        self.spoofing = self.jamming = self.interference = self.suspicious = self.objects = False
        self._usual: GpsFix | None = None
        self._satellites = 0.0

    def update(self, fix: GpsFix) -> None:
        usual = self._usual or fix
        noisy = fix.noise_level > 1.1 * usual.noise_level > 0
        # Either sign alone is ordinary: motors raise the noise, and a wall hides satellites.
        self.jamming = noisy and 0 < fix.satellites < 0.6 * self._satellites
        self.spoofing = fix.spoofing_state == DETECTED
        degraded = noisy and fix.velocity_accuracy_mps > 2.5 * usual.velocity_accuracy_mps
        self.objects = self.spoofing or self.jamming or degraded
        self.interference = noisy or fix.jamming_state == DETECTED
        self.suspicious = fix.spoofing_state == DETECTED - 1 or fix.jamming_state == DETECTED

    def learn(self, fix: GpsFix) -> None:
        usual = self._usual or fix
        share = 1 - math.exp(-(fix.time_s - usual.time_s) / USUAL_TIME_S) if self._usual else 1.0
        self._satellites += share * (fix.satellites - self._satellites)
        blended = {
            name: getattr(usual, name) + share * (getattr(fix, name) - getattr(usual, name))
            for name in ("position_accuracy_m", "velocity_accuracy_mps", "noise_level")
        }
        self._usual = replace(fix, **blended)

    def accuracies(self, fix: GpsFix) -> tuple[float, float]:
        """As reported, but a sudden claim of poor accuracy cannot open the gate."""
        usual = self._usual or fix
        return (
            min(fix.position_accuracy_m, 2.5 * usual.position_accuracy_m),
            min(fix.velocity_accuracy_mps, 2.5 * usual.velocity_accuracy_mps),
        )


class SignalMonitor:
    """The level above the quiet floor. A constant or absent reading means that there is no sensor."""

    def __init__(self) -> None:
        self._level_db = self._slow_db = 0.0
        self.loud_s = -math.inf
        self._last: SignalSample | None = None
        self._changed_s = -math.inf
        self._slow_levels_db: deque[float] = deque(maxlen=300)
        self._second_db: list[float] = []
        self._second_s = -math.inf
        self._floor_db: float | None = None

    def add(self, sample: SignalSample) -> None:
        last = self._last
        if not 0 < sample.power < math.inf or (last and sample.time_s < last.time_s):
            return
        level_db = 10 * math.log10(sample.power)
        if last and sample.power != last.power:
            self._changed_s = sample.time_s
        interval_s = max(sample.time_s - last.time_s, 0.02) if last else math.inf
        # A slow sensor is averaged over as many samples as a quick one, or its noise would read as a spoofer.
        self._level_db += (min(-math.expm1(-interval_s / 0.5), 0.3) if last else 1.0) * (level_db - self._level_db)
        self._slow_db += -math.expm1(-interval_s / 2.5) * (level_db - self._slow_db)
        if self._floor_db is not None and self._slow_db > self._floor_db + LOUD_DB:
            self.loud_s = sample.time_s
        self._last = sample
        self._second_db.append(level_db)
        if sample.time_s - self._second_s >= 1.0:
            self._learn_floor(sample.time_s)

    def _learn_floor(self, time_s: float) -> None:
        mean_db = statistics.fmean(self._second_db)
        self._second_db, self._second_s = [], time_s
        if self._floor_db is None or mean_db < self._floor_db + EDGE_DB:
            self._slow_levels_db.append(mean_db)
        if len(self._slow_levels_db) >= 4:
            # A spoofer only ever adds power, so the floor lies among the lower readings.
            self._floor_db = sorted(self._slow_levels_db)[len(self._slow_levels_db) // 3]

    def floor_db(self, time_s: float) -> float | None:
        return self._floor_db if time_s - self._changed_s < SIGNAL_TIMEOUT_S else None

    def is_silent(self, time_s: float) -> bool:
        """There is a sensor, and it hears no transmitter."""
        floor_db = self.floor_db(time_s)
        return floor_db is not None and self._slow_db < floor_db + SILENT_DB

    def excess_db(self, time_s: float) -> float | None:
        floor_db = self.floor_db(time_s)
        return None if floor_db is None else self._level_db - floor_db
