"""What the camera node would make of a map, without the cost of pictures. The fixes are confirmed by its own code."""

import cmath
import math

import numpy as np

from gps_resilience.geometry.rotations import heading_rad
from gps_resilience.records import MAP_PERIOD_S, Estimate, PositionFix
from gps_resilience.sim.physics.noise import planar_normals
from gps_resilience.sim.physics.vehicles import FieldVehicle
from gps_resilience.vision.map_fixes import MOST_MISPLACED_M, MapFixes
from gps_resilience.vision.maps.site_map import USUAL_ACCURACY_M
from gps_resilience.vision.places import Sighting

LOWEST_M, MATCHED_SHARE, WRONG_SHARE = 22.0, 0.85, 0.002
CHANGED_SHARE, CHANGED_M, SQUARES = 0.15, 50.0, 64  # of the ground no longer matches, in squares of this size
MISPLACED_M, WARPED_M, WARP_LENGTH_M = 1.5, 0.4, 500.0
NOISE, STATED_NOISE, TURN_NOISE_RAD = 0.008, 0.022, 0.01  # the first two in heights; the second has the tilt in it


class ModelledMap:
    def __init__(self, vehicle: FieldVehicle, seed: int) -> None:
        self._vehicle, self._rng = vehicle, np.random.default_rng([seed, 10])
        self._normals, self.fixes = planar_normals(self._rng), MapFixes(USUAL_ACCURACY_M)
        self._changed = self._rng.random((SQUARES, SQUARES)) < CHANGED_SHARE
        self._misplaced_m, self._warp_m = MISPLACED_M * next(self._normals), WARPED_M * next(self._normals)
        self._turned_rad, self._looked_s = 3 * TURN_NOISE_RAD * next(self._normals).real, -math.inf

    def fix(self, time_s: float, above_m: float, tilt_rad: complex, estimate: Estimate) -> PositionFix | None:
        if time_s - self._looked_s < MAP_PERIOD_S - 0.05 or above_m < LOWEST_M:
            return None
        self._looked_s, position_m = time_s, self._vehicle.position_m
        uncertainty_m, draw = estimate.bound_on_earth_m + MOST_MISPLACED_M, self._rng.random()
        is_changed = self._changed[
            int(position_m.real // CHANGED_M) % SQUARES, int(position_m.imag // CHANGED_M) % SQUARES
        ]
        if draw < WRONG_SHARE:
            position_m = estimate.position_m + min(uncertainty_m, 3 * above_m) / 2 * next(self._normals)
        elif draw > MATCHED_SHARE or is_changed or abs(position_m - estimate.position_m) > uncertainty_m:
            return None
        warp_m = self._warp_m * cmath.rect(1, math.tau * (position_m.real + position_m.imag) / WARP_LENGTH_M)
        error_m = self._misplaced_m + warp_m + above_m * (tilt_rad + NOISE * next(self._normals))
        turn_rad = math.remainder(heading_rad(self._vehicle.attitude) - estimate.heading_rad, math.tau)
        turn_rad += self._turned_rad + TURN_NOISE_RAD * next(self._normals).real
        sighting = Sighting(
            position_m + error_m, (STATED_NOISE * above_m) ** 2, 0, turn_rad, TURN_NOISE_RAD**2, above_m
        )
        return self.fixes.fix(time_s, sighting, estimate)
