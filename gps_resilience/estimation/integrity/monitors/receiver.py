"""Evidence that needs no motion: what the receiver says of itself, and the signal strength."""

import math
from collections.abc import Iterator
from dataclasses import replace

from gps_resilience.estimation.integrity.hypotheses import INTERFERED, Observation, Score, Scoreboard
from gps_resilience.radio.signal import RAISED_DB, SignalMonitor
from gps_resilience.radio.sky import SkyMonitor
from gps_resilience.records import GpsFix, Reason, SignalSample, Sky

USUAL_TIME_S = 8.0
NOISY_RATIO, FEW_SATELLITES_SHARE = 1.1, 0.6
STRUGGLING_RATIO, CLAIM_RATIO = 2.0, 2.5  # of the usual reported accuracy
GOOD_RECEPTION_MPS, POOR_RECEPTION_S = 0.5, 5.0
STRUGGLE_TIME_S = 60.0  # with no sign of interference, a receiver that stays unsure for longer is just a poor one
UNEXPLAINED_S = 5.0  # without a noise reading, a sudden loss of satellites may be jamming for this long
DELAY_S = 2.0  # the radio cannot date the onset, so fixes from this long before it are dropped too
FLAGGED_SHARE = 1.7  # of the threshold
DETECTED = 3  # the only receiver state that PX4 itself acts on; 2 is common in benign flights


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

    def update(self, fix: GpsFix, loud: bool = False) -> None:
        usual = self._usual or fix
        # Another receiver has other satellites and another scale of noise.
        noisy = fix.noise_level > NOISY_RATIO * usual.noise_level > 0 and fix.receiver == usual.receiver
        noisy |= loud or fix.jamming_state == DETECTED  # Septentrio reports interference only by this state
        # Either sign alone is ordinary: motors raise the noise, and a wall hides satellites.
        few_satellites = 0 < fix.satellites < FEW_SATELLITES_SHARE * self._satellites
        self._plenty_s = self._plenty_s if few_satellites else fix.time_s
        self.deafened = noisy and few_satellites
        self.struggling = fix.velocity_accuracy_mps > STRUGGLING_RATIO * usual.velocity_accuracy_mps
        # Noise that leaves the receiver's accuracy as it was comes from a payload.
        self.jamming = self.deafened and self.struggling
        self.spoofing = fix.spoofing_state == DETECTED
        self.interference = noisy
        self.suspicious = fix.spoofing_state == DETECTED - 1 or fix.jamming_state == DETECTED

    def learn(self, fix: GpsFix) -> None:
        if self._usual and not fix.noise_level and 0 < fix.time_s - self._plenty_s < UNEXPLAINED_S:
            return  # if the fix is lost next, its recovery is measured against what was usual before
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

    def accuracies(self, fix: GpsFix) -> tuple[float, float]:
        """The reported accuracies, capped so that a sudden claim of poor accuracy cannot hide a step."""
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


class Radio:
    """Combines the receiver's report, the signal strength and C/N0. Power alone does no harm, and is never an alarm."""

    def __init__(self) -> None:
        self.receiver, self.signal, self.sky = ReceiverMonitor(), SignalMonitor(), SkyMonitor()
        self._used_s = -math.inf

    def add(self, report: SignalSample | Sky | GpsFix) -> None:
        if isinstance(report, GpsFix):
            self.receiver.update(report, self.hears_transmitter(report.time_s))
        elif isinstance(report, Sky):
            self.sky.add(report)
        else:
            self.signal.add(report)

    def accept(self, fix: GpsFix, overruled: bool) -> None:
        """Takes this report as the receiver's usual state from now on."""
        self.receiver.accept(fix)
        self.sky = SkyMonitor() if overruled else self.sky

    def raised_db(self, time_s: float) -> float:
        return max(self.signal.excess_db(time_s), self.sky.lasting_fall_db(time_s))

    def hears_transmitter(self, time_s: float) -> bool:
        return self.signal.excess_db(time_s) > RAISED_DB

    def is_suspicious(self, time_s: float) -> bool:
        return self.receiver.suspicious or self.hears_transmitter(time_s) or self.sky.is_falling(time_s)

    def is_jammed(self, time_s: float) -> bool:
        return self.receiver.interference or self.raised_db(time_s) > RAISED_DB

    def alarm_reason(self, time_s: float) -> Reason | None:
        if self.sky.is_captured(time_s):
            return Reason.SPOOFING
        if self.receiver.jamming or self.sky.is_jammed(time_s, self.hears_transmitter(time_s)):
            return Reason.JAMMING
        return Reason.SPOOFING if self.receiver.spoofing else None

    def score(self, seen: Observation, board: Scoreboard) -> Iterator[Score]:
        """A receiver that is not in use must also have recovered its usual accuracy."""
        time_s, receiver = seen.fix.time_s, self.receiver
        self._used_s = time_s if seen.innovation else self._used_s
        unrecovered = receiver.struggling and (receiver.interference or time_s - self._used_s < STRUGGLE_TIME_S)
        flagged = self.alarm_reason(time_s) is not None or (unrecovered and not seen.innovation)
        onset_s = time_s - seen.interval_s
        yield Score(INTERFERED, board.threshold * FLAGGED_SHARE * flagged, False, onset_s - DELAY_S, onset_s)
