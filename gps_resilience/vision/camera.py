"""Pictures in; velocities and positions out."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

from gps_resilience.estimation.escape_time import BOUND_SIGMAS
from gps_resilience.geometry.rotations import Quaternion, compose, heading_rad, inverse, rotate
from gps_resilience.parameters import Parameters
from gps_resilience.records import (
    WASH_M,
    Alarm,
    Crossing,
    Estimate,
    GimbalSample,
    LandedState,
    PositionFix,
    Reason,
    Sensor,
    VelocityFix,
)
from gps_resilience.vision import places, shift
from gps_resilience.vision.gimbal import heading_only, held_attitude
from gps_resilience.vision.maps.geotiff import WIDEST_M
from gps_resilience.vision.maps.locator import Locator
from gps_resilience.vision.mounting import Mounting, Pose
from gps_resilience.vision.place_policy import PlacePolicy
from gps_resilience.vision.places import Memory, Place
from gps_resilience.vision.terrain import LOWEST_M, Terrain
from gps_resilience.vision.views import Picture, Pixels, straightened, to_ground

SHORTEST_S, LONGEST_S = 0.14, 0.7  # between two pictures that are compared
STALE_S = 0.7
WIDTHS_PX, LOW_M = (640, 320, 200), 6.0  # near the ground, pictures are blurred and move fast
MOST_MISSES, SHARPER_AFTER_S = 2, 15.0
UPRIGHT = 0.75
GYRO_WALK_RAD, LOST_RAD = 0.01, 0.15
OUR_TILT_RAD, CLIMB_S = 0.015, 15.0
SCALES = 0.3, 3.0
BLIND_PERIOD_S, TRUSTED_PERIOD_S, KEEPING_PERIOD_S = 1.0, 2.0, 0.7
INDEPENDENT_AGE_S = 30.0  # a place that was seen more lately shares GPS's error
DRIFTING_MPS = 3.0  # one sigma, of a vehicle that its pilot flies with no position
ON_MAP_S = 4.0  # after a fix from a map, remembered places are not needed


class _Last(NamedTuple):
    picture: Picture
    fine: Pixels
    height_m: float


class _CameraHeading:
    """The camera's own frame. Pictures show a turn far better than a gyro does, which only bridges the gaps."""

    def __init__(self) -> None:
        self._ahead_rad = 0.0  # of our frame, at the last picture
        self._last: tuple[float, Pose] | None = None

    def follow(
        self, before_s: float, now_s: float, before: Pose, now: Pose, seen: shift.Shift
    ) -> tuple[complex, float]:
        """What turns `map` into that frame, and the variance that a gap has added."""
        last_s, last = self._last or (before_s, before)
        if last_s == before_s:  # the same picture, whose attitude we have since corrected
            self._ahead_rad += heading_rad(compose(last.attitude, inverse(before.attitude)))
        to_own = cmath.rect(1, self._ahead_rad - seen.turn_rad[2])
        self._ahead_rad, self._last = cmath.phase(to_own), (now_s, now)
        return to_own, min(GYRO_WALK_RAD**2 * abs(before_s - last_s), LOST_RAD**2)


class _Resolution:
    """A blurred picture may still be followed once it is made smaller."""

    def __init__(self) -> None:
        self._index = self._misses = 0
        self._changed_s = -math.inf

    def width_px(self, height_m: float) -> int:
        return WIDTHS_PX[self._index if height_m > LOW_M else -1]

    def note(self, time_s: float, measured: bool) -> None:
        self._misses = 0 if measured else self._misses + 1
        if self._misses > MOST_MISSES:
            self._index, self._misses, self._changed_s = (self._index + 1) % len(WIDTHS_PX), 0, time_s
        elif self._index and abs(time_s - self._changed_s) > SHARPER_AFTER_S:
            self._index, self._changed_s = self._index - 1, time_s


class Camera:
    def __init__(self, parameters: Parameters) -> None:
        self.mounting, self.memory = Mounting(-math.radians(parameters.camera_turn_deg)), Memory()
        self.trouble = "no picture yet"  # why the last picture gave no measurement
        self.locator: Locator | None = None
        self.gimbal: GimbalSample | None = None  # as it was last reported
        self._has_gimbal = parameters.camera_gimbal
        self._estimate: Estimate | None = None
        self._policy = PlacePolicy()
        self._last: _Last | None = None
        self._height_m, self._ground_m = math.nan, 0.0
        self._terrain = Terrain()
        self._looked_s = self._kept_s = self._mapped_s = -math.inf
        self._looks, self._compass, self._resolution = 0, _CameraHeading(), _Resolution()

    @property
    def is_flying(self) -> bool:
        return self._estimate is not None and self._estimate.landed_state is LandedState.FLYING

    def add_height(self, height_m: float) -> None:
        self._height_m = height_m
        if self._estimate and self._estimate.landed_state is LandedState.PARKED and math.isfinite(height_m):
            self._ground_m, self._terrain = height_m, Terrain()

    def add_attitude(self, time_s: float, body: Quaternion) -> None:
        self.mounting.add_attitude(time_s, held_attitude(time_s, body, self.gimbal) if self._has_gimbal else body)

    def add_estimate(self, estimate: Estimate) -> None:
        self._estimate = estimate
        if (doubted_s := self._policy.follow(estimate)) < math.inf:
            self.memory.forget_after(doubted_s)
        if self.locator:
            self.locator.fixes.add_estimate(estimate)

    @property
    def map_problem(self) -> str:
        return self.locator.why_useless(self._estimate.position_m) if self.locator and self._estimate else ""

    def see(self, picture: Picture) -> Iterator[VelocityFix | PositionFix]:
        """The motion comes first, since recognising a place takes longer."""
        last, estimate, height_m = self._last, self._estimate, self._height_m - self._ground_m
        if last and 0 <= picture.time_s - last.picture.time_s < SHORTEST_S:
            return
        self._last, whole = None, picture
        if estimate is None and self.locator:
            yield from self._search(picture)
        elif estimate is None or abs(estimate.time_s - picture.time_s) > STALE_S:
            self.trouble = "the picture is late, or there is no estimate"
        elif not self.is_flying or not height_m > LOWEST_M:
            self.trouble = "too near the ground"
        elif not (pose := self._pose(picture, estimate)):
            self.trouble = "the attitude is not known, or is too steep"
        elif (
            fine := shift.detail((picture := straightened(picture, self._resolution.width_px(height_m))).grey)
        ) is None:
            self.trouble = "the picture is blank"
            self._resolution.note(picture.time_s, measured=False)
        elif shift.repeats(fine):
            self.trouble = "the ground repeats itself"
        else:
            self._last, self.trouble = _Last(picture, fine, height_m), "the pictures cannot be matched"
            scale = next((each.scale for each in estimate.sensors if each.sensor is Sensor.CAMERA), 1.0)
            above_m = height_m * self._terrain.ratio / min(max(scale, SCALES[0]), SCALES[1])
            fix = self._motion(last, self._last, pose, estimate, above_m) if last else None
            self._resolution.note(picture.time_s, measured=fix is not None)
            if fix:
                self.trouble = ""
                yield fix
            if found := self._on_map(whole, pose, estimate, above_m):
                yield found
            elif fix and height_m > LOW_M and abs(picture.time_s - self._mapped_s) > ON_MAP_S:
                yield from filter(None, [self._place(whole, pose, estimate, above_m)])

    def _search(self, picture: Picture) -> Iterator[PositionFix]:
        """With neither a fix nor a pad there is no estimate, until the map has placed the vehicle."""
        self.trouble, height_m = "searching the map", self._height_m
        nowhere = Crossing(picture.time_s, 0j, 0j, math.inf)
        alarm = Alarm(Reason.GPS_LOST, picture.time_s, nowhere, math.inf)
        lost = Estimate(picture.time_s, 0j, 0j, 0j, WIDEST_M, 0.0, alarm, velocity_sigma_mps=DRIFTING_MPS)
        if height_m > LOWEST_M and (pose := self._pose(picture, lost)):
            yield from filter(None, [self._on_map(picture, pose, lost, height_m)])

    def _pose(self, picture: Picture, estimate: Estimate) -> Pose | None:
        to_ours = inverse(estimate.to_autopilot)  # a gimbal finds the vertical by itself
        pose = self.mounting.pose(picture.time_s, heading_only(to_ours) if self._has_gimbal else to_ours)
        return pose if pose and rotate(pose.attitude, 0, 0, 1)[2] > UPRIGHT else None

    def _motion(self, last: _Last, this: _Last, pose: Pose, estimate: Estimate, above_m: float) -> VelocityFix | None:
        """The scale is the barometric height, and not `above_m`, which already has the estimator's learned gain."""
        interval_s, before = this.picture.time_s - last.picture.time_s, self._pose(last.picture, estimate)
        if before is None or not 0 < interval_s < LONGEST_S or last.fine.shape != this.fine.shape:
            return None
        was, now = to_ground(last.picture.lens, before.attitude), to_ground(this.picture.lens, pose.attitude)
        if not (seen := shift.measure(last.fine, this.fine, was, now, estimate.velocity_mps * interval_s / above_m)):
            return None
        if estimate.alarm is None or abs(this.picture.time_s - self._mapped_s) < ON_MAP_S:
            self.mounting.learn(before, pose, seen.turn_rad)
        relief = self._terrain.follow(abs(seen.moved), seen.zoom, this.height_m - last.height_m, above_m)
        scale_m = this.height_m * relief.ratio
        # A wrong tilt takes some of a climb for a move, and in the same way for as long as the climb lasts.
        leak_m2 = (
            (self.mounting.tilt_variance_rad2 + OUR_TILT_RAD**2)
            * (this.height_m - last.height_m) ** 2
            * CLIMB_S
            / interval_s
        )
        to_own, turn_variance_rad2 = self._compass.follow(last.picture.time_s, this.picture.time_s, before, pose, seen)
        return VelocityFix(
            this.picture.time_s - interval_s / 2 - self.mounting.delay_s,
            seen.moved * scale_m / interval_s * to_own,
            2 * (seen.variance * scale_m**2 + leak_m2) / interval_s**2,
            Sensor.CAMERA,
            relief.variance,
            turn_variance_rad2,
            above_m < WASH_M,
        )

    def _on_map(self, picture: Picture, pose: Pose, estimate: Estimate, above_m: float) -> PositionFix | None:
        time_s, locator = picture.time_s - self.mounting.delay_s, self.locator
        if locator is None or not locator.is_due(time_s, above_m):
            return None
        picture = straightened(picture, WIDTHS_PX[0])
        laid = picture.grey, to_ground(picture.lens, pose.attitude)
        fix = locator.look(time_s, *laid, above_m, self.mounting.tilt_variance_rad2, estimate)
        if fix and locator.sighting and self._estimate:
            self._mapped_s = picture.time_s
            self._policy.end_climb()
            self._terrain.correct(locator.sighting.height_m / (self._height_m - self._ground_m))
        return fix

    def _place(self, picture: Picture, pose: Pose, estimate: Estimate, above_m: float) -> PositionFix | None:
        time_s, trusted = picture.time_s - self.mounting.delay_s, self._policy.is_allowed
        position_m = estimate.position_m + estimate.velocity_mps * (time_s - estimate.time_s)
        keeps = trusted and abs(time_s - self._kept_s) > KEEPING_PERIOD_S and self.memory.lacks(position_m, above_m)
        known = []
        if abs(time_s - self._looked_s) > (TRUSTED_PERIOD_S if trusted else BLIND_PERIOD_S):
            known = self.memory.near(position_m, above_m, estimate.error_bound_m)
            known = [place for place in known if not trusted or time_s - place.time_s > INDEPENDENT_AGE_S]
        if not (keeps or known):
            return None
        self._looked_s, self._kept_s = time_s if known else self._looked_s, time_s if keeps else self._kept_s
        picture = straightened(picture, WIDTHS_PX[0])
        if (features := places.features_of(picture.grey, to_ground(picture.lens, pose.attitude))) is None:
            return None
        if keeps:
            variance_m2 = (estimate.error_bound_m / BOUND_SIGMAS) ** 2
            self.memory.keep(Place(time_s, position_m, above_m, variance_m2, features))
        # The likeliest, and each of the others in turn.
        self._looks += 1
        tried = known[:1] + known[1:][self._looks % max(len(known) - 1, 1) :][:1]
        if (sighting := places.recognise(features, above_m, tried)) is None:
            return None
        variance_m2 = sighting.variance_m2 + self.mounting.tilt_variance_rad2 * above_m**2
        return PositionFix(time_s, sighting.position_m, 2 * variance_m2, Sensor.RECOGNITION)
