"""Keeps a belief for each zone met, from the signal strength and from where GPS went bad and came back."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.radio.signal import AUDIBLE_DB, RAISED_DB
from gps_resilience.records import HOVERING_MPS, Crossing, Estimate, Reason, SignalSample, Zone
from gps_resilience.tracking import belief
from gps_resilience.tracking.edge_fit import EdgeFit, fit_edge
from gps_resilience.tracking.hypotheses import Hypotheses
from gps_resilience.tracking.keep_out import KeepOutZones
from gps_resilience.tracking.signal_history import SignalHistory

WINDOW_S = 0.5
HISTORY_S = 30.0
SETTLED_S = 2.5  # a carry-off is detected late, so only older fixes prove that the vehicle was outside
GLITCH_S = 2.0  # honest receivers give false fixes for less than this
EDGE_REACH_M = 15.0  # trouble that ends this near where it began may belong to the place
LET_GO_M, HELD_M = 30.0, 60.0  # behind the entry; the second whatever our own doubt
CLEAR_SPACING_M, CLEAR_PLACES = 5.0, 1000
MAX_ENTRIES = 8
RETREAT_S, LONG_STAY_S = 10.0, 20.0
STILL_HEARD, SILENT = 0.5, 0.25  # shares of the level at the entry
QUIET_TIME_S, QUIET_REACH_M = 10.0, 20.0  # the second beyond the entry
MAX_ZONES = 8
SAME_ZONE_SHARE, FITTING_EXIT_SHARE = 0.02, 1e-3  # of the hypotheses, whose edge must pass through a crossing
LEAST_DRIFT_M, TRUSTED_SIGMA_M = 0.5, 1.0
CLEAR_EVERY = 4  # windows; closer ones say the same


class _Past(NamedTuple):
    time_s: float
    position_m: complex
    clear: bool
    excess_db: float


@dataclass(eq=False)
class _Spoofer:
    bank: Hypotheses
    entry: Crossing
    seen_s: float
    heard_db: float  # at the entry; 0 if it was not heard
    kept: bool = False  # there is evidence that the trouble belongs to this place
    passed: bool = False
    quiet_s: float = 0.0


class FieldTracker:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._signal = parameters, SignalHistory(parameters)
        self._spoofers: list[_Spoofer] = []
        self._active: _Spoofer | None = None
        self._exit: Crossing | None = None
        self._history: deque[_Past] = deque(maxlen=round(HISTORY_S / WINDOW_S))
        self._time_s = self._window_s = -math.inf
        self._absolute_sigma_m, self._keep_out = 0.0, KeepOutZones(parameters)
        self._reason = Reason.GPS_LOST
        self._entries: deque[Crossing] = deque(maxlen=MAX_ENTRIES)  # of edges that were also left
        self._clear_m: deque[complex] = deque(maxlen=CLEAR_PLACES)
        self._edge: EdgeFit | None = None
        self._edge_until_s = -math.inf

    def update(
        self, estimate: Estimate, signals: Sequence[SignalSample] = (), height_m: float | None = None
    ) -> tuple[Zone, ...] | None:
        for sample in signals:
            self._signal.add(sample)
        if height_m is not None and math.isfinite(height_m):
            self._signal.height_m = height_m
        if estimate.time_s < self._time_s:
            return None
        self._time_s = estimate.time_s
        self._signal.place(estimate, estimate.error_bound_m / BOUND_SIGMAS)
        alarm, was_active = estimate.alarm, self._active
        if alarm:
            self._exit, self._reason = alarm.exit, alarm.reason
            if self._active is None:
                self._active = self._enter(alarm.entry, estimate)
            elif not self._active.heard_db:  # the level is smoothed, and may come after the alarm
                self._active.heard_db = _heard_db(estimate)
        else:
            self._absolute_sigma_m = estimate.error_bound_m / BOUND_SIGMAS
            if self._active:
                self._leave(self._active, estimate)
        turning_away = self._parameters.turn_away and self._keep_out.update(estimate)
        if estimate.time_s - self._window_s >= WINDOW_S - 1e-6:
            self._close_window(estimate)
        elif self._active is was_active and not turning_away:
            return None
        zones = [self._zone(spoofer) for spoofer in self._spoofers if spoofer.kept or spoofer is self._active]
        return (*zones, *([self._edge.zone(estimate.time_s)] if self._edge else []), *self._keep_out.zones)

    def _enter(self, entry: Crossing, estimate: Estimate) -> _Spoofer:
        """The spoofer that was met last comes last."""
        heard_db = _heard_db(estimate)
        spoofer = max(self._spoofers, key=lambda known: known.bank.edge_plausibility(entry), default=None)
        if spoofer and spoofer.bank.edge_plausibility(entry) > SAME_ZONE_SHARE and not spoofer.passed:
            spoofer.bank.cross_edge(entry)
            spoofer.entry, spoofer.seen_s, spoofer.heard_db, spoofer.kept = entry, entry.time_s, heard_db, True
            self._spoofers.remove(spoofer)
        else:
            spoofer = _Spoofer(self._seed(entry, heard_db), entry, entry.time_s, heard_db)
        self._spoofers = [*self._spoofers[1 - MAX_ZONES :], spoofer]
        return spoofer

    def _seed(self, entry: Crossing, heard_db: float) -> Hypotheses:
        before = [past for past in self._history if past.time_s < entry.time_s - SETTLED_S]
        sudden = bool(before) and heard_db - before[-1].excess_db > 2 * RAISED_DB
        bank = Hypotheses(self._parameters, entry, heard_db, sudden)
        if heard_db and (locator := self._signal.locator()):
            bank.weigh(locator.log_likelihood)
        for past in before[::CLEAR_EVERY]:
            if past.clear:
                bank.bound(past.position_m, past.time_s, TRUSTED_SIGMA_M, inside=False)
        return bank

    def _leave(self, spoofer: _Spoofer, estimate: Estimate) -> None:
        """Trouble that may be a matter of time is remembered but not avoided. Meeting it there again settles that."""
        self._active, crossing, entry = None, self._exit, spoofer.entry
        heard = spoofer.heard_db > RAISED_DB and estimate.signal_excess_db > AUDIBLE_DB
        at_edge = crossing is not None and self._is_at_edge(entry, crossing)
        # A spoofer keeps a receiver far beyond where it caught it.
        let_go = crossing is not None and self._reason is not Reason.GPS_LOST and self._is_behind(entry, crossing)
        if crossing and at_edge and not let_go and spoofer.bank.edge_plausibility(crossing) > FITTING_EXIT_SHARE:
            spoofer.bank.cross_edge(crossing)
        if not (heard or at_edge or let_go or spoofer.kept):
            self._spoofers.remove(spoofer)
            return
        held = let_go and crossing is not None and (not at_edge or abs(crossing.position_m - entry.position_m) > HELD_M)
        if held or self._time_s - entry.time_s > LONG_STAY_S:
            # Where the alarm went on says nothing of where it begins, and would make the zone seem to follow us.
            spoofer.bank = self._seed(replace(entry, time_s=self._time_s), spoofer.heard_db)
        lasting_spoof = self._reason is Reason.SPOOFING and estimate.time_s - entry.time_s > GLITCH_S + 1.0
        # While it goes round one zone, a new entry is most likely more of the same.
        spoofer.kept |= heard or lasting_spoof or held or estimate.time_s < self._edge_until_s
        if spoofer.kept and (at_edge or let_go):
            self._entries.append(entry)
            self._fit_edge(estimate)

    @staticmethod
    def _is_at_edge(entry: Crossing, crossing: Crossing) -> bool:
        uncertainty_m = 3 * math.hypot(entry.sigma_m, crossing.sigma_m)
        crossed = abs(entry.velocity_mps) > HOVERING_MPS  # otherwise the trouble came to the vehicle
        return crossed and abs(crossing.position_m - entry.position_m) < EDGE_REACH_M + uncertainty_m

    @staticmethod
    def _is_behind(entry: Crossing, crossing: Crossing) -> bool:
        """True if GPS came back further behind the entry than an escape flies."""
        behind_m = ((entry.position_m - crossing.position_m) / unit(entry.velocity_mps)).real
        return abs(entry.velocity_mps) > HOVERING_MPS and behind_m > LET_GO_M

    def _fit_edge(self, estimate: Estimate) -> None:
        # Signal strength tells two small zones from one large one better than two entries do.
        fewest = 3 if self._spoofers[-1].heard_db else 2
        self._edge = fit_edge(list(self._entries), np.array(self._clear_m, complex), self._parameters, fewest)
        half_lap_s = math.pi * self._edge.upper_range_m / self._parameters.cruise_speed_mps if self._edge else 0.0
        self._edge_until_s = estimate.time_s + self._parameters.zone_memory_s + half_lap_s

    def _note_clear(self, time_s: float, place_m: complex) -> None:
        if not self._clear_m or abs(place_m - self._clear_m[-1]) > CLEAR_SPACING_M:
            self._clear_m.append(place_m)
            if self._edge:
                self._edge.exclude(place_m)
        if time_s > self._edge_until_s:
            self._entries.clear()
        if self._edge and not (self._entries and self._edge.fits):
            self._edge = None

    def _close_window(self, estimate: Estimate) -> None:
        now_s = self._window_s = estimate.time_s
        self._history.append(_Past(now_s, estimate.position_m, not estimate.alarm, estimate.signal_excess_db))
        window, settled = (
            self._signal.take_window(),
            list(islice(reversed(self._history), round(SETTLED_S / WINDOW_S) + 1)),
        )
        if was_clear := all(past.clear for past in settled):
            self._note_clear(now_s, settled[-1].position_m)
        if not self._spoofers:
            return
        drift_m = math.sqrt(
            max((estimate.error_bound_m / BOUND_SIGMAS) ** 2 - self._absolute_sigma_m**2, LEAST_DRIFT_M**2)
        )
        for spoofer in self._spoofers:
            spoofer.bank.move_to(now_s)
            behind = spoofer.bank.left_behind(estimate.position_m, estimate.velocity_mps) > 0.5
            spoofer.passed = behind and estimate.alarm is None and now_s - spoofer.entry.time_s > RETREAT_S
        # The samples go to one zone only, or each would explain the same power.
        nearest = self._active or min(self._spoofers, key=lambda one: abs(one.bank.centre_m - estimate.position_m))
        # Once it is passed, a rising signal is the next spoofer's, and must not move this belief.
        if window and nearest.heard_db and not nearest.passed:
            nearest.bank.hear(*window, self._signal.height_m, drift_m)
        self._listen_for_silence(nearest, estimate)
        # A receiver is held beyond the edge, so only the way in says where that is.
        if self._active and self._exit is None and drift_m < self._parameters.tolerance_m:
            place_m = estimate.position_m - estimate.velocity_mps  # the receiver and the detector both take a moment
            if ((place_m - nearest.entry.position_m) / unit(nearest.entry.velocity_mps)).real > 0:
                nearest.bank.bound(place_m, now_s - 1.0, drift_m + 2.0, inside=True)
        elif was_clear:
            nearest.bank.bound(settled[-1].position_m, settled[-1].time_s, TRUSTED_SIGMA_M, inside=False)
        self._spoofers = [spoofer for spoofer in self._spoofers if spoofer is self._active or self._remembered(spoofer)]

    def _listen_for_silence(self, spoofer: _Spoofer, estimate: Estimate) -> None:
        """Silence counts only near the entry, or nearer to the transmitter than that."""
        share = estimate.signal_excess_db / spoofer.heard_db if spoofer.heard_db else math.nan
        at_m, entry_m, centre_m = estimate.position_m, spoofer.entry.position_m, spoofer.bank.centre_m
        if self._active or (share > STILL_HEARD and spoofer.heard_db > RAISED_DB and not spoofer.passed):
            spoofer.seen_s, spoofer.quiet_s = estimate.time_s, 0.0
        elif share < SILENT and estimate.signal_floor_db is not None:
            spoofer.quiet_s += WINDOW_S * (
                abs(at_m - entry_m) < QUIET_REACH_M or abs(at_m - centre_m) < abs(entry_m - centre_m)
            )

    def _remembered(self, spoofer: _Spoofer) -> bool:
        return spoofer.quiet_s < QUIET_TIME_S and self._time_s - spoofer.seen_s < self._parameters.zone_memory_s

    def _zone(self, spoofer: _Spoofer) -> Zone:
        """The bank is quick, and good enough to steer by. Only the whole flight's signal may name a place."""
        bank = spoofer.bank
        discs = belief.draw(bank.weights, bank.means, bank.covariances)
        zone = belief.to_zone(bank.time_s, spoofer.entry.time_s, discs, located=False, suspected=not spoofer.kept)
        # The escape waits for an alarm's first zones, so those go out without the slow bearing.
        if not (spoofer is self._spoofers[-1] and spoofer.heard_db and self._time_s > spoofer.entry.time_s + 1.0):
            return zone
        if (bearing := self._signal.bearing(self._time_s)) is None:
            return zone
        if bearing.is_placed:
            zone = replace(zone, location_m=bearing.centre_m, region_m2=np.eye(2) * bearing.radius_m**2)
        return replace(zone, direction=bearing.direction)


def _heard_db(estimate: Estimate) -> float:
    return estimate.signal_excess_db * (estimate.signal_excess_db > AUDIBLE_DB)
