"""The simulated sensors that look at the ground. Each seed draws their errors."""

import cmath
import math
from collections import deque

import numpy as np

from gps_resilience.geometry.planar import unit
from gps_resilience.geometry.rotations import compose, from_rotation_vector, inverse, rotate
from gps_resilience.records import STEP_S, Estimate, FlowSample, PositionFix, Sensor, VelocityFix
from gps_resilience.sim.mishaps import Schedule
from gps_resilience.sim.physics.ground import LENS, Ground
from gps_resilience.sim.physics.modelled_map import ModelledMap
from gps_resilience.sim.physics.noise import Wander, planar_normals
from gps_resilience.sim.physics.vehicles import FieldVehicle
from gps_resilience.vision import camera, places
from gps_resilience.vision.gimbal import heading_only
from gps_resilience.vision.place_policy import PlacePolicy
from gps_resilience.vision.terrain import LOWEST_M, Terrain
from gps_resilience.vision.views import Picture

SCALE_SIGMA, SKEW_SIGMA_RAD = 0.03, 0.03
# These give the drift of the real flow log, about 2 m in a minute, at 20 m.
FLOW_NOISE_RADPS, FLOW_WANDER_MPS, FLOW_WANDER_S, FLOW_BIAS_MPS, FLOW_BIAS_S = 0.015, 0.08, 2.0, 0.025, 150.0
FLOW_RANGES_M, RANGE_NOISE_M = (0.3, 35.0), 0.03
SHORT_RANGE_M = 8.0  # a range finder that cannot see further may still give this as valid
HILL_M, HILL_SHARE = 200.0, 0.5  # across; and its height, of the vehicle's
PICTURE_STEPS, MOST_DELAY_S = 2, 0.1
HILLS, HILL_LENGTHS_M, SLOPE_SIGMA = 6, (300.0, 1500.0), 0.02
BARE_SHARE, BARE_M, SQUARES = 0.05, 60.0, 64  # of the ground gives no measurement, in squares of this size
MOTION_NOISE, ZOOM_NOISE, HEIGHT_WANDER_M = 0.0003, 0.0005, 0.5  # the first two in heights, for each picture
TURN_NOISE_RAD = 0.0005
RECOGNISED_SHARE, PLACE_NOISE, PLACE_SIGMA_M = 0.7, 0.015, 1.0


def _turn_rad(mishaps: Schedule) -> float:
    turned = mishaps.current("sensor_turned")
    return math.radians(turned.degrees) if turned else 0.0


def _ground_mps(mishaps: Schedule) -> complex:
    """Of water, or of the shadows of clouds."""
    moving = mishaps.current("moving_ground")
    return complex(*moving.velocity) if moving else 0j


class FlowSensor:
    def __init__(self, vehicle: FieldVehicle, mishaps: Schedule, seed: int) -> None:
        self._vehicle, self._mishaps = vehicle, mishaps
        self._normals = planar_normals(np.random.default_rng([seed, 6]))
        self._gain = 1 + SCALE_SIGMA * next(self._normals)
        self._bias = Wander(self._normals, FLOW_BIAS_MPS, FLOW_BIAS_S, STEP_S)
        self._wander = Wander(self._normals, FLOW_WANDER_MPS, FLOW_WANDER_S, STEP_S)

    def sample(self, time_s: float, height_m: float, climb_mps: float) -> FlowSample | None:
        attitude, velocity_mps = self._vehicle.attitude, self._vehicle.velocity_mps - _ground_mps(self._mishaps)
        if not FLOW_RANGES_M[0] < (range_m := height_m / rotate(attitude, 0, 0, 1)[2]) < FLOW_RANGES_M[1]:
            return None
        along_mps = complex(*rotate(inverse(attitude), velocity_mps.real, velocity_mps.imag, climb_mps)[:2])
        rate_radps = (along_mps * self._gain + self._wander.step() + self._bias.step()) / range_m
        rate_radps = rate_radps * cmath.rect(1, -_turn_rad(self._mishaps)) + FLOW_NOISE_RADPS * next(self._normals)
        range_m = min(range_m, SHORT_RANGE_M) if self._mishaps.current("short_range") else range_m
        return FlowSample(time_s, rate_radps, range_m + RANGE_NOISE_M * next(self._normals).real)


class RenderedCamera:
    """Real pictures, from a camera that is a little askew and stamps them late."""

    def __init__(self, vehicle: FieldVehicle, mishaps: Schedule, seed: int, has_gimbal: bool = False) -> None:
        rng, self._vehicle, self._ground = np.random.default_rng([seed, 7]), vehicle, Ground(seed)
        self._mishaps, self._has_gimbal = mishaps, has_gimbal
        self.skew_rad, self.delay_s = rng.normal(0, SKEW_SIGMA_RAD, 3), rng.uniform(0, MOST_DELAY_S)
        self._taken: list[Picture] = []

    def samples(self, time_s: float, height_m: float) -> list[Picture]:
        """Each comes a step after it was taken."""
        taken, self._taken = self._taken, []
        if round(time_s / STEP_S) % PICTURE_STEPS:
            return taken
        held = heading_only(self._vehicle.attitude) if self._has_gimbal else self._vehicle.attitude
        attitude = compose(held, from_rotation_vector(*self.skew_rad.tolist()))
        attitude = compose(attitude, from_rotation_vector(0.0, 0.0, _turn_rad(self._mishaps)))
        over_m = self._vehicle.position_m - _ground_mps(self._mishaps) * time_s
        grey = self._ground.picture(over_m, max(height_m, 0.1), attitude)
        self._taken = [Picture(time_s + self.delay_s, grey, LENS)]
        return taken


class ModelledCamera:
    """What the camera node would give over rolling ground, without the cost of pictures."""

    def __init__(self, vehicle: FieldVehicle, mishaps: Schedule, seed: int, has_map: bool = False) -> None:
        self._rng = rng = np.random.default_rng([seed, 7])
        self._map, self._mapped_s = ModelledMap(vehicle, seed) if has_map else None, -math.inf
        self._policy = PlacePolicy()
        self._mishaps, self._summit = mishaps, (0j, 0.0)  # the place and height of a hill
        self._vehicle, self._normals, self._start_m = vehicle, planar_normals(rng), vehicle.position_m
        self._gain, self._tilt_rad = 1 + SKEW_SIGMA_RAD * next(self._normals), PLACE_NOISE * next(self._normals)
        self._waves_per_m = (
            math.tau / rng.uniform(*HILL_LENGTHS_M, HILLS) * np.exp(1j * rng.uniform(0, math.tau, HILLS))
        )
        self._hills_m = (
            2 * SLOPE_SIGMA / HILLS**0.5 / abs(self._waves_per_m) * np.exp(1j * rng.uniform(0, math.tau, HILLS))
        )
        self._height_error = Wander(self._normals, HEIGHT_WANDER_M, 60.0, PICTURE_STEPS * STEP_S)
        self._last, self._terrain = (vehicle.position_m, 0.0, 0.0), Terrain()
        self._estimate: Estimate | None = None
        self._known: deque[tuple[float, complex, float, complex]] = deque(maxlen=places.MOST_PLACES)
        self._looked_s, self._bare = -math.inf, rng.random((SQUARES, SQUARES)) < BARE_SHARE

    def add_estimate(self, estimate: Estimate) -> None:
        self._estimate, doubted_s = estimate, self._policy.follow(estimate)
        while self._known and self._known[-1][0] > doubted_s:
            self._known.pop()
        if self._map:
            self._map.fixes.add_estimate(estimate)

    def _ground_m(self, place_m: complex) -> float:
        phases_rad = (self._waves_per_m.conj() * (place_m - self._start_m)).real
        hill_m = self._summit[1] * math.cos(math.pi * min(abs(place_m - self._summit[0]) / HILL_M, 0.5)) ** 2
        return hill_m + float((self._hills_m * (np.exp(1j * phases_rad) - 1)).sum().real)

    def _is_bare(self, place_m: complex) -> bool:
        return bool(self._bare[int(place_m.real // BARE_M) % SQUARES, int(place_m.imag // BARE_M) % SQUARES])

    def samples(self, time_s: float, height_m: float) -> list[VelocityFix | PositionFix]:
        if round(time_s / STEP_S) % PICTURE_STEPS:
            return []
        position_m, interval_s = self._vehicle.position_m, PICTURE_STEPS * STEP_S
        if self._mishaps.current("hill") and not self._summit[1]:  # straight ahead, unless that would bury home
            summit_m = position_m + unit(self._vehicle.velocity_mps) * HILL_M / 2
            self._summit = summit_m, HILL_SHARE * height_m * (abs(summit_m - self._start_m) > HILL_M / 2)
        ground_m, turn = self._ground_m(position_m), cmath.rect(1, -_turn_rad(self._mishaps))
        drifted_m = _ground_mps(self._mishaps) * interval_s
        (before_m, was_m, under_m), self._last = self._last, (position_m, height_m, ground_m)
        if (above_m := height_m - ground_m) < LOWEST_M or height_m < LOWEST_M or self._is_bare(position_m):
            return []
        believed_m, flown_m = max(height_m + self._height_error.step().real, LOWEST_M), abs(position_m - before_m)
        self._gain *= cmath.rect(1, TURN_NOISE_RAD * next(self._normals).real)
        moved = (position_m - before_m - drifted_m) / above_m * self._gain * turn + MOTION_NOISE * next(self._normals)
        zoom = (ground_m - under_m - height_m + was_m) / above_m + ZOOM_NOISE * next(self._normals).real
        zoom += self._tilt_rad.real * flown_m / above_m
        relief = self._terrain.follow(abs(moved), zoom, height_m - was_m, believed_m * self._terrain.ratio)
        motion = VelocityFix(
            time_s - interval_s / 2,
            moved * believed_m * relief.ratio / interval_s,
            2 * (MOTION_NOISE * believed_m / interval_s) ** 2,
            Sensor.CAMERA,
            relief.variance,
        )
        if self._estimate is None or drifted_m:
            return [motion]
        found = self._map.fix(time_s, above_m, self._tilt_rad, self._estimate) if self._map and turn == 1 else None
        if found:
            self._mapped_s = time_s
            self._policy.end_climb()
            self._terrain.correct(above_m / believed_m)
        elif time_s - self._mapped_s > camera.ON_MAP_S:
            found = self._recognise(time_s, position_m, above_m, self._estimate)
        return [motion, found] if found else [motion]

    def _recognise(self, time_s: float, position_m: complex, above_m: float, estimate: Estimate) -> PositionFix | None:
        """A place is remembered where the estimate had it, with that error."""
        if time_s - self._looked_s < camera.BLIND_PERIOD_S:
            return None
        self._looked_s, trusted = time_s, self._policy.is_allowed
        error_m = estimate.position_m + estimate.velocity_mps * (time_s - estimate.time_s) - position_m
        alike = [each for each in self._known if abs(math.log(each[2] / above_m)) < math.log(places.HEIGHT_RATIO)]
        nearest = min(alike, key=lambda each: abs(each[1] - position_m), default=None)
        away = abs(nearest[1] - position_m) / above_m if nearest else math.inf
        if trusted and away > places.SPACING:
            self._known.append((time_s, position_m, above_m, error_m))
        if nearest is None or away > places.REACH or (trusted and time_s - nearest[0] < camera.INDEPENDENT_AGE_S):
            return None
        searched = abs(error_m) < estimate.error_bound_m + places.REACH * above_m
        if not searched or self._rng.random() > RECOGNISED_SHARE:
            return None
        wrong_m = nearest[3] + above_m * (self._tilt_rad + PLACE_NOISE * next(self._normals))
        wrong_m += (position_m - nearest[1]) * (cmath.rect(1, -_turn_rad(self._mishaps)) - 1)
        variance_m2 = 2 * (PLACE_NOISE * above_m) ** 2 + PLACE_SIGMA_M**2
        return PositionFix(time_s, position_m + wrong_m, 2 * variance_m2, Sensor.RECOGNITION)
