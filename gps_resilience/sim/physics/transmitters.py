"""The scenario's spoofers: whom they capture, and how loud they are."""

import math

import numpy as np

from gps_resilience.parameters import Parameters
from gps_resilience.records import GpsFix
from gps_resilience.sim.physics.attack import Capture, Motion
from gps_resilience.sim.scenario import Spoofer

NOISE_DB = 2.0
SHADOWING_DB, SHADOW_LENGTH_M = 2.0, 15.0
EXPONENTS, HEIGHTS_M = (2.0, 2.8), (3.0, 13.0)
GENUINE_DB = -110.0
REACQUISITION_S = 1.0


class Transmitter:
    def __init__(self, spoofer: Spoofer, rng: np.random.Generator) -> None:
        self.spoofer = spoofer
        self.exponent, self.height_m = rng.uniform(*EXPONENTS), rng.uniform(*HEIGHTS_M)
        # Shadowing is a fixed field over the ground, with an exponential correlation, as a sum of plane waves.
        sizes = np.sqrt(rng.uniform(0.02, 1, 48) ** -2 - 1) / SHADOW_LENGTH_M
        self._waves, self._phases = sizes * np.exp(2j * np.pi * rng.random(48)), 2 * np.pi * rng.random(48)
        self.active = spoofer.starts_within is None and spoofer.starts_at is None
        self.position_m = complex(*spoofer.position)
        self.capture: Capture | None = None
        self._first_capture_s = math.inf

    def update(self, time_s: float, vehicle_m: complex) -> None:
        spoofer = self.spoofer
        self.position_m = complex(*spoofer.position) + complex(*spoofer.velocity) * time_s
        distance_m = abs(vehicle_m - self.position_m)
        stopped = time_s - self._first_capture_s > (spoofer.stops_after or math.inf)
        starting = time_s >= (spoofer.starts_at or 0.0) and distance_m < (spoofer.starts_within or math.inf)
        self.active = not stopped and (self.active or starting)
        reach_m = spoofer.holds_to if self.capture and spoofer.holds_to else spoofer.range
        if not (self.active and distance_m < reach_m):
            self.capture = None
        elif self.capture is None:
            self.capture, self._first_capture_s = Capture(spoofer.attack, time_s), min(self._first_capture_s, time_s)

    def power_ratio(self, vehicle_m: complex) -> float:
        """To the genuine signal. Shadowing aside, it is 1 at the edge of the range."""
        away_m = vehicle_m - self.position_m
        shadow_db = SHADOWING_DB * math.sqrt(2 / 48) * float(np.cos((self._waves * away_m).real + self._phases).sum())
        nearness = (self.spoofer.range**2 + self.height_m**2) / (abs(away_m) ** 2 + self.height_m**2)
        return nearness ** (self.exponent / 2) * 10 ** (shadow_db / 10)


class Transmitters:
    def __init__(self, spoofers: list[Spoofer], seed: int) -> None:
        self._rng = np.random.default_rng([seed, 1])
        self.all = [Transmitter(spoofer, self._rng) for spoofer in spoofers]
        self._jammed_s = -math.inf

    def update(self, time_s: float, vehicle_m: complex) -> None:
        for transmitter in self.all:
            transmitter.update(time_s, vehicle_m)

    def corrupt(self, fix: GpsFix, true_s: float, truth: Motion) -> GpsFix:
        """The strongest transmitter in range has the receiver."""
        holders = [transmitter for transmitter in self.all if transmitter.capture]
        holder = min(holders, key=lambda one: abs(truth[0] - one.position_m) / one.spoofer.range, default=None)
        if holder and holder.capture:
            false = holder.capture.apply(fix, true_s, truth)
            if not holder.spoofer.attack.jams(true_s - holder.capture.start_s):
                return false
            self._jammed_s = true_s
            return GpsFix(fix.time_s, None, jamming_state=3)
        return GpsFix(fix.time_s, None) if true_s - self._jammed_s < REACQUISITION_S else fix

    def field_power(self, vehicle_m: complex) -> float:
        ratio = sum(transmitter.power_ratio(vehicle_m) for transmitter in self.all if transmitter.active)
        return (1 + ratio) * 10 ** ((GENUINE_DB + NOISE_DB * self._rng.standard_normal()) / 10)

    def paper_power(self, vehicle_m: complex, parameters: Parameters) -> float:
        """Equation (1d): η / d² under attack and η^S otherwise, with η = η^S r²."""
        ratios = [
            transmitter.spoofer.range**2 / max(abs(vehicle_m - transmitter.position_m) ** 2, 1.0)
            for transmitter in self.all
            if transmitter.capture
        ]
        noise = math.sqrt(parameters.paper_signal_variance) * self._rng.standard_normal()
        return parameters.paper_genuine_power * max(ratios, default=1.0) + noise
