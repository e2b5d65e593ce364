"""The paper's attacker location tracker (ALT): one sliding-window UKF for each spoofer met."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from gps_resilience.geometry.planar import Floats, as_pair, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Estimate, SignalSample, Zone
from gps_resilience.tracking import belief
from gps_resilience.tracking.ukf import windowed_update

PUBLISH_PERIOD_S = 0.2
PROCESS_NOISE = np.diag([0.5, 0.5, 0.5]) * STEP_S  # lets it follow a moving spoofer, and our own drift
MODEL_ERROR = 0.02  # of the power: our own position is not exact, and 1/d² magnifies that close in
GLITCH_S = 0.5


class _Spoofer:
    """The state is [east, north, effective range]. The power is η = η^S r², which keeps it positive."""

    def __init__(self, alarm: Alarm, range_m: float) -> None:
        self.entered_s = alarm.entry.time_s
        self.heading = unit(alarm.entry.velocity_mps)
        self.place(alarm.entry.position_m, range_m, 1.0)

    def place(self, position_m: complex, range_m: float, depth: float) -> None:
        """Straight ahead, at `depth` times the range. The distance is as uncertain as the range, and moves with it."""
        distance_m = depth * range_m
        along = np.append(as_pair(self.heading * distance_m), range_m) * 0.35
        across = np.append(as_pair(1j * self.heading * distance_m), 0.0) * 0.2
        self.mean: Floats = np.append(as_pair(position_m + self.heading * distance_m), range_m)[None]
        self.covariance: Floats = (np.outer(along, along) + np.outer(across, across) + np.diag([1.0, 1.0, 1.0]))[None]


class PaperTracker:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._prior_range_m = parameters.paper_assumed_range_m or (parameters.min_range_m + parameters.max_range_m) / 2
        self._window: deque[tuple[complex, float]] = deque(maxlen=parameters.paper_window)
        self._spoofers: list[_Spoofer] = []
        self._active: _Spoofer | None = None
        self._fresh = False
        self._located = False
        self._published_s = self._inside_s = -math.inf

    def update(
        self, estimate: Estimate, signals: Sequence[SignalSample] = (), height_m: float | None = None
    ) -> tuple[Zone, ...] | None:
        """The paper's world is flat, so the height is not used."""
        power = next((sample.power for sample in reversed(signals) if math.isfinite(sample.power)), None)
        alarm, now_s = estimate.alarm, estimate.time_s
        if alarm and alarm.exit is None:
            entering = self._active is None
            spoofer = self._active = self._active or self._enter(alarm)
            self._inside_s = now_s
            if power is not None:
                self._update(spoofer, estimate.position_m, power)
            if entering:
                self._published_s = -math.inf
        elif alarm is None and self._active:
            if self._fresh and self._inside_s - self._active.entered_s < GLITCH_S:
                self._spoofers.remove(self._active)
            self._active = None
        if now_s - self._published_s < (PUBLISH_PERIOD_S if alarm else 1.0) - 1e-6:
            return None
        self._published_s = now_s
        memory_s = self._parameters.zone_memory_s
        self._spoofers = [s for s in self._spoofers if s is self._active or now_s - s.entered_s < memory_s]
        return tuple(self._zone(spoofer, now_s) for spoofer in self._spoofers)

    def _enter(self, alarm: Alarm) -> _Spoofer:
        self._window.clear()
        for spoofer in self._spoofers:
            east, north, range_m = spoofer.mean[0]
            if abs(abs(alarm.entry.position_m - complex(east, north)) / range_m - 1) < 0.3:
                spoofer.entered_s, self._fresh = alarm.entry.time_s, False
                return spoofer
        self._spoofers.append(_Spoofer(alarm, self._prior_range_m))
        self._fresh = True
        return self._spoofers[-1]

    def _update(self, spoofer: _Spoofer, position_m: complex, power: float) -> None:
        genuine, variance = self._parameters.paper_genuine_power, self._parameters.paper_signal_variance
        if self._fresh and not self._window and power > 2 * genuine + 3 * math.sqrt(variance):
            spoofer.place(position_m, self._prior_range_m, math.sqrt(genuine / power))  # it switched on close by
        self._located = True
        self._window.append((position_m, power))
        positions_m, powers = (np.array(column) for column in zip(*self._window))

        def predict(points: Floats) -> Floats:
            """y^S = C^S η / d²."""
            distances_m = np.abs((points[..., 0] + 1j * points[..., 1])[..., None] - positions_m)
            return points[..., 2:] ** 2 / (distances_m**2 + 1.0)

        powers = powers / genuine  # in units of η^S, whatever the sensor's own
        noise = np.diag(variance / genuine**2 + (MODEL_ERROR * powers) ** 2)
        mean, covariance, _ = windowed_update(spoofer.mean, spoofer.covariance + PROCESS_NOISE, powers, predict, noise)
        mean[0, 2] = np.clip(mean[0, 2], 1.0, 3 * self._parameters.max_range_m)
        spoofer.mean, spoofer.covariance = mean, covariance

    def _zone(self, spoofer: _Spoofer, time_s: float) -> Zone:
        discs = belief.draw(np.ones(1), spoofer.mean, spoofer.covariance)
        if self._parameters.paper_assumed_range_m:
            discs[:, belief.RANGE] = self._parameters.paper_assumed_range_m
        return belief.to_zone(time_s, spoofer.entered_s, discs, self._located)
