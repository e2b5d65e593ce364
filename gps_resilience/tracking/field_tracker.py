"""Keeps a belief for each zone met, from the signal strength and from where GPS went bad and came back."""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.estimation.integrity.radio import RAISED_DB
from gps_resilience.parameters import Parameters
from gps_resilience.planar import Floats, Vectors, unit
from gps_resilience.records import HOVERING_MPS, Alarm, Crossing, Estimate, Reason, SignalSample, Zone
from gps_resilience.tracking import belief
from gps_resilience.tracking.hypotheses import Hypotheses
from gps_resilience.tracking.outline import Outline, fit_outline

WINDOW_S = 0.5
HISTORY_S = 30.0
SETTLED_S = 2.5  # a drag is noticed late, so only older good fixes prove that the vehicle was outside
GLITCH_S = 2.0  # honest receivers give false fixes for less than this
EDGE_REACH_M = 15.0  # trouble that ends this near where it began may belong to the place
LET_GO_M, HELD_M = 30.0, 60.0  # behind the entry; the second whatever our own doubt
CLEAR_SPACING_M, CLEAR_PLACES = 5.0, 1000
MAX_ENTRIES = 8
RETREAT_S, LONG_STAY_S = 10.0, 20.0
AUDIBLE = 0.08  # of the genuine power; fainter spoofers are lost in the noise
HEARD_DB, SILENT_DB, LEVEL_TIME_S = 1.2, 0.6, 2.0
QUIET_TIME_S = 10.0
MAX_ZONES = 8
SAME_ZONE_SHARE, FITTING_EXIT_SHARE = 0.02, 1e-3  # of the hypotheses, whose edge must pass through a crossing
LEAST_DRIFT_M, TRUSTED_SIGMA_M = 0.5, 1.0
CLEAR_EVERY = 4  # windows; closer ones say the same


@dataclass(frozen=True, eq=False)
class _Window:
    time_s: float
    position_m: complex
    trusted: bool
    positions_m: Vectors
    levels_db: Floats


@dataclass(eq=False)
class _Spoofer:
    bank: Hypotheses
    entered_s: float
    seen_s: float
    entry: Crossing
    kept: bool = False  # there is evidence that the trouble belongs to this place
    located: bool = False
    passed: bool = False
    heard_from: tuple[complex, float] = (0j, 0.0)  # its believed place, and our distance, when it was last heard
    quiet_s: float = 0.0


class FieldTracker:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._spoofers: list[_Spoofer] = []
        self._active: _Spoofer | None = None
        self._exit: Crossing | None = None
        self._levels_db: deque[float] = deque(maxlen=100)
        self._samples: list[tuple[complex, float]] = []
        self._history: deque[_Window] = deque(maxlen=round(HISTORY_S / WINDOW_S))
        self._time_s = self._window_s = self._signal_s = -math.inf
        self._absolute_sigma_m = self._excess_db = 0.0
        self._reason = Reason.GPS_LOST
        self._entries: deque[Crossing] = deque(maxlen=MAX_ENTRIES)  # of edges that were also left
        self._clear_m: deque[complex] = deque(maxlen=CLEAR_PLACES)
        self._outline: Outline | None = None
        self._outline_until_s = -math.inf

    def add_signal(self, sample: SignalSample) -> None:
        if 0 < sample.power < math.inf and sample.time_s >= self._signal_s:
            self._signal_s = sample.time_s
            self._levels_db.append(10 * math.log10(sample.power))

    def add_estimate(self, estimate: Estimate) -> tuple[Zone, ...] | None:
        """Returns the zones when there is news of them."""
        if estimate.time_s < self._time_s:
            return None
        self._time_s = estimate.time_s
        if self._levels_db and estimate.signal_floor_db is not None:
            self._samples.append((estimate.position_m, sum(self._levels_db) / len(self._levels_db)))
        self._levels_db.clear()

        alarm, entering = estimate.alarm, False
        if alarm:
            self._exit, self._reason = alarm.exit, alarm.reason
            if entering := self._active is None:
                self._enter(alarm, estimate)
        else:
            self._absolute_sigma_m = estimate.error_bound_m / BOUND_SIGMAS
            if self._active:
                self._leave(self._active, estimate)
        if estimate.time_s - self._window_s >= WINDOW_S - 1e-6:
            self._close_window(estimate)
        elif not entering:
            return None
        zones = [self._zone(spoofer) for spoofer in self._spoofers if spoofer.kept or spoofer is self._active]
        return (*zones, self._outline.zone(estimate.time_s)) if self._outline else tuple(zones)

    def _enter(self, alarm: Alarm, estimate: Estimate) -> None:
        entry = alarm.entry
        known = max(self._spoofers, key=lambda spoofer: spoofer.bank.edge_plausibility(entry), default=None)
        if known and known.bank.edge_plausibility(entry) > SAME_ZONE_SHARE and not known.passed:
            known.bank.cross_edge(entry)
            known.entered_s, known.entry, known.kept, self._active = entry.time_s, entry, True, known
            return
        bank = Hypotheses(self._parameters, entry, estimate.signal_floor_db)
        spoofer = _Spoofer(bank, entry.time_s, entry.time_s, entry)
        for index, window in enumerate(self._history):
            spoofer.bank.move_to(window.time_s)
            self._hear(spoofer, window, LEAST_DRIFT_M)
            if window.trusted and window.time_s < entry.time_s - SETTLED_S and index % CLEAR_EVERY == 0:
                spoofer.bank.bound(window.position_m, window.time_s, TRUSTED_SIGMA_M, inside=False)
        self._spoofers = [*self._spoofers[1 - MAX_ZONES :], spoofer]
        self._active = spoofer

    def _leave(self, spoofer: _Spoofer, estimate: Estimate) -> None:
        """Trouble that may be a matter of time is remembered but not avoided. Meeting it there again settles that."""
        self._active, crossing, entry = None, self._exit, spoofer.entry
        heard = estimate.signal_excess_db >= RAISED_DB or self._excess_db > HEARD_DB
        at_edge = crossing is not None and self._is_at_edge(entry, crossing)
        if crossing and (heard or at_edge) and spoofer.bank.edge_plausibility(crossing) > FITTING_EXIT_SHARE:
            spoofer.bank.cross_edge(crossing)
        # A spoofer keeps a receiver far beyond where it caught it.
        let_go = crossing is not None and self._reason is not Reason.GPS_LOST and self._is_behind(entry, crossing)
        if not (heard or at_edge or let_go or spoofer.kept):
            self._spoofers.remove(spoofer)
            return
        held = let_go and crossing is not None and (not at_edge or abs(crossing.position_m - entry.position_m) > HELD_M)
        if (held or self._time_s - entry.time_s > LONG_STAY_S) and not spoofer.located:
            # Where the alarm went on says nothing of where it begins, and would make the zone seem to follow us.
            spoofer.bank = Hypotheses(self._parameters, replace(entry, time_s=self._time_s), estimate.signal_floor_db)
        lasting_spoof = self._reason is Reason.SPOOFING and estimate.time_s - entry.time_s > GLITCH_S + 1.0
        # While it goes round one zone, a new entry is most likely more of the same.
        spoofer.kept |= heard or lasting_spoof or held or estimate.time_s < self._outline_until_s
        if spoofer.kept and (at_edge or let_go):
            self._entries.append(entry)
            self._fit_outline(estimate)

    @staticmethod
    def _is_at_edge(entry: Crossing, crossing: Crossing) -> bool:
        doubt_m = 3 * math.hypot(entry.sigma_m, crossing.sigma_m)
        crossed = abs(entry.velocity_mps) > HOVERING_MPS  # otherwise the trouble came to the vehicle
        return crossed and abs(crossing.position_m - entry.position_m) < EDGE_REACH_M + doubt_m

    @staticmethod
    def _is_behind(entry: Crossing, crossing: Crossing) -> bool:
        """By more than an escape flies."""
        behind_m = ((entry.position_m - crossing.position_m) / unit(entry.velocity_mps)).real
        return abs(entry.velocity_mps) > HOVERING_MPS and behind_m > LET_GO_M

    def _fit_outline(self, estimate: Estimate) -> None:
        # Signal strength tells two small zones from one large one better than two entries do.
        fewest = 2 if estimate.signal_floor_db is None else 3
        self._outline = fit_outline(list(self._entries), np.array(self._clear_m, complex), self._parameters, fewest)
        half_lap_s = math.pi * self._outline.upper_range_m / self._parameters.cruise_speed_mps if self._outline else 0.0
        self._outline_until_s = estimate.time_s + self._parameters.zone_memory_s + half_lap_s

    def _note_clear(self, time_s: float, place_m: complex) -> None:
        if not self._clear_m or abs(place_m - self._clear_m[-1]) > CLEAR_SPACING_M:
            self._clear_m.append(place_m)
            if self._outline:
                self._outline.exclude(place_m)
        if time_s > self._outline_until_s:
            self._entries.clear()
        if self._outline and not (self._entries and self._outline.fits):
            self._outline = None

    def _close_window(self, estimate: Estimate) -> None:
        now_s = self._window_s = estimate.time_s
        positions_m = np.array([position for position, _ in self._samples], complex)
        window = _Window(
            now_s, estimate.position_m, not estimate.alarm, positions_m, np.array([db for _, db in self._samples])
        )
        self._samples = []
        self._history.append(window)
        settled = list(islice(reversed(self._history), round(SETTLED_S / WINDOW_S) + 1))[::-1]
        if was_clear := all(past.trusted for past in settled):
            self._note_clear(now_s, settled[0].position_m)
        if not self._spoofers:
            return
        drift_m = math.sqrt(
            max((estimate.error_bound_m / BOUND_SIGMAS) ** 2 - self._absolute_sigma_m**2, LEAST_DRIFT_M**2)
        )
        for spoofer in self._spoofers:
            spoofer.bank.move_to(now_s)
            behind = spoofer.bank.left_behind(estimate.position_m, estimate.velocity_mps) > 0.5
            spoofer.passed = behind and estimate.alarm is None and now_s - spoofer.entered_s > RETREAT_S
        # The samples go to one zone only, or each would explain the same power.
        loudest = self._active or max(self._spoofers, key=lambda spoofer: spoofer.bank.power_at(estimate.position_m))
        # Once it is passed, a rising signal is the next spoofer's, and would drag this belief along.
        if self._active or (not loudest.passed and loudest.bank.power_at(estimate.position_m) > AUDIBLE):
            self._hear(loudest, window, drift_m)
        self._listen_for_silence(loudest, estimate)
        if self._active and self._exit is None and drift_m < self._parameters.tolerance_m:
            # The receiver and the detector both take a moment to show that the vehicle is out.
            self._active.bank.bound(
                estimate.position_m - estimate.velocity_mps, now_s - 1.0, drift_m + 2.0, inside=True
            )
        elif was_clear:
            loudest.bank.bound(settled[0].position_m, settled[0].time_s, TRUSTED_SIGMA_M, inside=False)
        self._spoofers = [spoofer for spoofer in self._spoofers if spoofer is self._active or self._remembered(spoofer)]

    def _hear(self, spoofer: _Spoofer, window: _Window, own_sigma_m: float) -> None:
        if len(window.levels_db):
            others = sum(other.bank.power_at(window.position_m) for other in self._spoofers if other is not spoofer)
            spoofer.bank.hear(window.positions_m, window.levels_db, own_sigma_m, others)
            spoofer.located = True

    def _listen_for_silence(self, spoofer: _Spoofer, estimate: Estimate) -> None:
        """The belief itself would explain silence by moving away, so this goes by where it was when last heard."""
        self._excess_db += (estimate.signal_excess_db - self._excess_db) * WINDOW_S / LEVEL_TIME_S
        centre_m, distance_m = spoofer.heard_from
        if self._active or (self._excess_db > HEARD_DB and not spoofer.passed):
            spoofer.seen_s, spoofer.quiet_s, centre_m = estimate.time_s, 0.0, spoofer.bank.centre_m
            spoofer.heard_from = (centre_m, abs(estimate.position_m - centre_m))
        elif estimate.signal_floor_db is not None and self._excess_db < SILENT_DB:
            spoofer.quiet_s += WINDOW_S * (abs(estimate.position_m - centre_m) < distance_m + 2.0)

    def _remembered(self, spoofer: _Spoofer) -> bool:
        return spoofer.quiet_s < QUIET_TIME_S and self._time_s - spoofer.seen_s < self._parameters.zone_memory_s

    def _zone(self, spoofer: _Spoofer) -> Zone:
        bank = spoofer.bank
        discs = belief.draw(bank.weights, bank.means, bank.covariances)
        return belief.to_zone(bank.time_s, spoofer.entered_s, discs, spoofer.located, self._absolute_sigma_m)
