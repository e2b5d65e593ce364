"""The scenario's spoofers: whom they capture, and how loud they are."""

import math

import numpy as np

from gps_resilience.parameters import Parameters
from gps_resilience.records import GpsFix, SignalSample
from gps_resilience.sim.physics.attack import Capture, Motion
from gps_resilience.sim.physics.propagation import PowerMeter, Propagation
from gps_resilience.sim.scenario import Scenario, Spoofer

REACQUISITION_S = 1.0
CLEAR_DB, MOST_CASTS = 3.0, 200


class Transmitter:
    def __init__(self, spoofer: Spoofer, scenario: Scenario, rng: np.random.Generator) -> None:
        self.spoofer, is_real = spoofer, scenario.has_real_radio
        self.field = Propagation(spoofer.range, spoofer.attack.kind == "jam", is_real, rng)
        self.active = spoofer.starts_within is None and spoofer.starts_at is None
        self.position_m = complex(*spoofer.position)
        self.capture: Capture | None = None
        self.level_db, self._first_capture_s = -math.inf, math.inf
        for _ in range(MOST_CASTS * is_real):
            if self._keeps_sides(scenario):
                break
            self.field.cast_shadows(rng)

    def _keeps_sides(self, scenario: Scenario) -> bool:
        """Whatever the shadows, the start and the goal are inside or outside as the scenario has them."""
        ends_m = [complex(*place) - self.position_m for place in (scenario.start, scenario.goal)]
        heights_m = 0.0, scenario.flight_parameters().takeoff_height_m
        return all(
            self.field.level_db(away_m, height_m) * math.copysign(1, self.spoofer.range - abs(away_m)) > CLEAR_DB
            for away_m in ends_m
            for height_m in heights_m
        )

    def update(self, time_s: float, vehicle_m: complex, height_m: float) -> None:
        spoofer, field = self.spoofer, self.field
        self.position_m = complex(*spoofer.position) + complex(*spoofer.velocity) * time_s
        distance_m = abs(vehicle_m - self.position_m)
        stopped = time_s - self._first_capture_s > (spoofer.stops_after or math.inf)
        starting = time_s >= (spoofer.starts_at or 0.0) and distance_m < (spoofer.starts_within or math.inf)
        self.active = not stopped and (self.active or starting)
        self.level_db = field.level_db(vehicle_m - self.position_m, height_m) if self.active else -math.inf
        catches = self.level_db > 0 if field.is_real else distance_m < spoofer.range
        holds = distance_m < spoofer.holds_to if spoofer.holds_to else field.is_real and self.level_db > -field.hold_db
        if not (self.active and (catches or (self.capture and holds))):
            self.capture = None
        elif self.capture is None:
            self.capture, self._first_capture_s = Capture(spoofer.attack, time_s), min(self._first_capture_s, time_s)

    def power_ratio(self, vehicle_m: complex, heading_rad: float) -> float:
        """To the quiet level, as of the last update."""
        swing_db = self.field.swing_db(vehicle_m - self.position_m, heading_rad)
        return 10 ** ((self.level_db + self.field.lead_db + swing_db) / 10)


class Transmitters:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 1])
        self.all = [Transmitter(spoofer, scenario, self._rng) for spoofer in scenario.spoofers]
        self._meter = PowerMeter(scenario.has_real_radio, self._rng)
        self._jammed_s, self._vehicle_m, self._height_m = -math.inf, 0j, 0.0

    def update(self, time_s: float, vehicle_m: complex, height_m: float) -> None:
        self._vehicle_m, self._height_m = vehicle_m, height_m
        for transmitter in self.all:
            transmitter.update(time_s, vehicle_m, height_m)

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

    def signal(self, time_s: float, heading_rad: float) -> SignalSample:
        ratio = sum(transmitter.power_ratio(self._vehicle_m, heading_rad) for transmitter in self.all)
        return self._meter.read(time_s, ratio, self._height_m > 0)

    def paper_power(self, vehicle_m: complex, parameters: Parameters) -> float:
        """Equation (1d): η / d² under attack and η^S otherwise, with η = η^S r²."""
        ratios = [
            transmitter.spoofer.range**2 / max(abs(vehicle_m - transmitter.position_m) ** 2, 1.0)
            for transmitter in self.all
            if transmitter.capture
        ]
        noise = math.sqrt(parameters.paper_signal_variance) * self._rng.standard_normal()
        return parameters.paper_genuine_power * max(ratios, default=1.0) + noise
