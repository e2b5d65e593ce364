"""How loud one transmitter is from place to place, and what a sensor reads of that."""

import cmath
import math

import numpy as np

from gps_resilience.records import SignalSample

QUIET_DB = -110.0
WAVES = 48
# `ideal` is a disc whose transmitter equals the quiet level at its edge, and a fine sensor.
IDEAL_NOISE_DB, IDEAL_SHADOW, IDEAL_EXPONENTS, IDEAL_HEIGHTS_M = 2.0, (2.0, 15.0), (2.0, 2.8), (3.0, 13.0)
# `real` follows drone flights against a transmitter, and u-blox receivers near jammers and spoofers.
SHADOWING_DB, SHADOW_LENGTHS_M, EXPONENTS = 6.0, (20.0, 60.0), (2.2, 3.3)
SLANT_DB, OVERHEAD_DB, SWINGS_DB, LOWEST_M = 4.0, -4.0, (3.0, 6.0), 3.0
JAMMER_LEADS_DB, SPOOFER_LEADS_DB = (25.0, 42.0), (12.0, 30.0)  # above the quiet level, where it catches a receiver
JAMMER_HOLDS_DB, SPOOFER_HOLDS_DB = (2.0, 5.0), (5.0, 14.0)  # and this much weaker, it lets go
NOISE_DB, OWN_NOISES_DB, STEP_DB, SATURATION_DB = 1.0, (0.0, 4.0), 3.0, 42.0


class Propagation:
    def __init__(self, range_m: float, jams: bool, is_real: bool, rng: np.random.Generator) -> None:
        self._range_m, self.is_real = range_m, is_real
        self.shadowing_db, self.shadow_length_m = IDEAL_SHADOW
        self.exponent, self.height_m = rng.uniform(*IDEAL_EXPONENTS), rng.uniform(*IDEAL_HEIGHTS_M)
        self.lead_db = self.hold_db = 0.0
        self._swing_db = 0j
        if is_real:
            self.shadowing_db, self.shadow_length_m = SHADOWING_DB, rng.uniform(*SHADOW_LENGTHS_M)
            self.exponent = rng.uniform(*EXPONENTS)
            self.lead_db = rng.uniform(*(JAMMER_LEADS_DB if jams else SPOOFER_LEADS_DB))
            self.hold_db = rng.uniform(*(JAMMER_HOLDS_DB if jams else SPOOFER_HOLDS_DB))
            self._swing_db = cmath.rect(rng.uniform(*SWINGS_DB), rng.uniform(0, math.tau))
        self.cast_shadows(rng)

    def cast_shadows(self, rng: np.random.Generator) -> None:
        """A fixed field over the ground, with an exponential correlation, as a sum of plane waves."""
        sizes = np.sqrt(rng.uniform(0.02, 1, WAVES) ** -2 - 1) / self.shadow_length_m
        self._waves, self._phases = sizes * np.exp(2j * np.pi * rng.random(WAVES)), 2 * np.pi * rng.random(WAVES)

    def level_db(self, away_m: complex, height_m: float) -> float:
        """Above what catches a receiver. Shadowing aside, it is 0 at the range."""
        if self.is_real:
            self.height_m = max(height_m, LOWEST_M)
        waves = float(np.cos((self._waves * away_m).real + self._phases).sum())
        return (
            self._gain_db(abs(away_m)) - self._gain_db(self._range_m) + self.shadowing_db * waves * (2 / WAVES) ** 0.5
        )

    def _gain_db(self, distance_m: float) -> float:
        elevation_rad = math.atan2(self.height_m, distance_m)
        antennas_db = SLANT_DB * math.sin(2 * elevation_rad) ** 2 + OVERHEAD_DB * math.sin(elevation_rad) ** 8
        return antennas_db * self.is_real - 10 * self.exponent * math.log10(math.hypot(distance_m, self.height_m))

    def swing_db(self, away_m: complex, heading_rad: float) -> float:
        """The airframe stands between the antenna and some bearings."""
        return (self._swing_db * away_m * cmath.rect(1, -heading_rad)).real / math.hypot(abs(away_m), self.height_m)


class PowerMeter:
    def __init__(self, is_real: bool, rng: np.random.Generator) -> None:
        self._is_real, self._rng = is_real, rng
        self._own_db = rng.uniform(*OWN_NOISES_DB) if is_real else 0.0
        self._offset_db = rng.uniform(0, STEP_DB) if is_real else 0.0

    def read(self, time_s: float, ratio: float, flying: bool) -> SignalSample:
        """`ratio` is all the transmitters' power to the quiet level."""
        level_db, noise = 10 * math.log10(10 ** (self._own_db * flying / 10) + ratio), self._rng.standard_normal()
        if not self._is_real:
            return SignalSample(time_s, 10 ** ((QUIET_DB + level_db + IDEAL_NOISE_DB * noise) / 10))
        level_db = min(STEP_DB * round((level_db + self._offset_db + NOISE_DB * noise) / STEP_DB), SATURATION_DB)
        return SignalSample(time_s, 10 ** ((QUIET_DB + level_db) / 10), level_db == SATURATION_DB)
