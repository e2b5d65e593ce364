"""Evidence that needs no motion: what the receiver says of itself, and the signal strength."""

import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from gps_resilience.estimation.integrity.explanations import INTERFERED, Observation, Testimony
from gps_resilience.records import GpsFix, Reason, SignalSample

USUAL_TIME_S = 8.0
NOISY_RATIO, FEW_SATELLITES_SHARE = 1.1, 0.6
STRUGGLING_RATIO, CLAIM_RATIO = 2.0, 2.5  # of the usual reported accuracy
GOOD_RECEPTION_MPS, POOR_RECEPTION_S = 0.5, 5.0
STRUGGLE_TIME_S = 60.0  # with no sign of interference, a receiver that stays unsure for longer is just a poor one
UNEXPLAINED_S = 5.0  # without a noise reading, a sudden loss of satellites may be jamming for this long
DELAY_S = 2.0  # the radio says nothing of when fixes turned false, so this much before it is not relied on
FLAGGED_SHARE = 1.3  # the receiver's own word counts as a signal this much above capture
DETECTED = 3  # the only receiver state that PX4 itself acts on; 2 is common in benign flights

EDGE_DB = 3.0  # spoofer and satellites equally strong
RAISED_DB = 1.5
CAPTURED_DB = 8.0
SIGNAL_TIMEOUT_S = 2.5


def with_plausible_accuracy(fix: GpsFix) -> GpsFix:
    """A receiver that is unsure of its velocity has poor reception, whatever it claims of its position."""
    floor_m = POOR_RECEPTION_S * (fix.velocity_accuracy_mps - GOOD_RECEPTION_MPS)
    return replace(fix, position_accuracy_m=floor_m) if 0 < fix.position_accuracy_m < floor_m else fix


class ReceiverMonitor:
    """Compares each report with what has been usual for this receiver."""

    def __init__(self) -> None:
        self.spoofing = self.jamming = self.interference = self.suspicious = self.struggling = self.deafened = False
        self._usual: GpsFix | None = None
        self._satellites, self._plenty_s = 0.0, -math.inf

    @property
    def usual(self) -> GpsFix:
        return self._usual or GpsFix(0.0, None)

    def update(self, fix: GpsFix) -> None:
        usual = self._usual or fix
        # Another receiver has other satellites and another scale of noise.
        noisy = fix.noise_level > NOISY_RATIO * usual.noise_level > 0 and fix.receiver == usual.receiver
        noisy |= fix.jamming_state == DETECTED  # Septentrio's only word of it
        # Either sign alone is ordinary: motors raise the noise, and a wall hides satellites.
        few_satellites = 0 < fix.satellites < FEW_SATELLITES_SHARE * self._satellites
        self._plenty_s = self._plenty_s if few_satellites else fix.time_s
        self.deafened = noisy and few_satellites
        self.struggling = fix.velocity_accuracy_mps > STRUGGLING_RATIO * usual.velocity_accuracy_mps
        # Noise that leaves the receiver sure of its fixes is a payload's.
        self.jamming = self.deafened and self.struggling
        self.spoofing = fix.spoofing_state == DETECTED
        self.interference = noisy
        self.suspicious = fix.spoofing_state == DETECTED - 1 or fix.jamming_state == DETECTED

    def learn(self, fix: GpsFix) -> None:
        if self._usual and not fix.noise_level and 0 < fix.time_s - self._plenty_s < UNEXPLAINED_S:
            return  # if the fix is lost next, what was usual before is the measure of its recovery
        usual = self._usual or fix
        share = 1 - math.exp(-(fix.time_s - usual.time_s) / USUAL_TIME_S)
        radio_share = share if self._usual and fix.receiver == usual.receiver else 1.0
        self._satellites += radio_share * (fix.satellites - self._satellites)
        self._usual = GpsFix(
            fix.time_s,
            None,
            None,
            usual.position_accuracy_m + share * (fix.position_accuracy_m - usual.position_accuracy_m),
            usual.velocity_accuracy_mps + share * (fix.velocity_accuracy_mps - usual.velocity_accuracy_mps),
            noise_level=usual.noise_level + radio_share * (fix.noise_level - usual.noise_level),
            receiver=fix.receiver,
        )

    def accept(self, fix: GpsFix) -> None:
        """This report is the usual one from now on."""
        self._usual = None
        self.learn(fix)
        self.update(fix)

    def accuracies(self, fix: GpsFix) -> tuple[float, float]:
        """As reported, but a sudden claim of poor accuracy cannot open the gate."""
        usual = self._usual or fix
        return (
            min(fix.position_accuracy_m, CLAIM_RATIO * usual.position_accuracy_m),
            min(fix.velocity_accuracy_mps, CLAIM_RATIO * usual.velocity_accuracy_mps),
        )

    def explains(self, fix: GpsFix, step_m: float) -> bool:
        """The receiver has become much surer, as with RTK, and the old fixes could well have been this far out."""
        return (
            fix.position_accuracy_m < self.usual.position_accuracy_m / 2 and step_m < 3 * self.usual.position_accuracy_m
        )


class SignalMonitor:
    """The level above the quiet floor. A constant or absent reading means that there is no sensor."""

    def __init__(self) -> None:
        self._level_db = 0.0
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

    def excess_db(self, time_s: float) -> float | None:
        floor_db = self.floor_db(time_s)
        return None if floor_db is None else self._level_db - floor_db


class Radio:
    """Both together."""

    def __init__(self, threshold: float) -> None:
        self.receiver, self.signal = ReceiverMonitor(), SignalMonitor()
        self._threshold, self._used_s = threshold, -math.inf

    def _louder_than(self, level_db: float, time_s: float) -> bool:
        return (self.signal.excess_db(time_s) or 0.0) > level_db

    def hears_transmitter(self, time_s: float) -> bool:
        return self._louder_than(RAISED_DB, time_s)

    def is_suspicious(self, time_s: float) -> bool:
        return self.receiver.suspicious or self.hears_transmitter(time_s)

    def is_jammed(self, time_s: float) -> bool:
        return self.receiver.interference or self.hears_transmitter(time_s)

    def alarm_reason(self, time_s: float) -> Reason | None:
        if self.receiver.jamming:
            return Reason.JAMMING
        return Reason.SPOOFING if self.receiver.spoofing or self._louder_than(CAPTURED_DB, time_s) else None

    def testify(self, seen: Observation) -> Iterator[Testimony]:
        """A receiver that is not in use is held to more: it must have recovered."""
        time_s, receiver = seen.fix.time_s, self.receiver
        share = max(self.signal.excess_db(time_s) or 0.0, 0.0) / CAPTURED_DB
        if seen.innovation:
            self._used_s = time_s
        else:
            share *= CAPTURED_DB / (CAPTURED_DB - 1)
        unrecovered = receiver.struggling and (receiver.interference or time_s - self._used_s < STRUGGLE_TIME_S)
        if receiver.jamming or receiver.spoofing or (unrecovered and not seen.innovation):
            share = max(share, FLAGGED_SHARE)
        onset_s = time_s - seen.interval_s
        yield Testimony(INTERFERED, self._threshold * share**2, False, onset_s - DELAY_S, onset_s)
