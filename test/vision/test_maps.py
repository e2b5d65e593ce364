"""Flying on a map: the camera's own code on pictures of the generated ground, and the confirming of its matches."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from test_camera import HEIGHT_M, alarm_from, attitude_at, fly, seeing

from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.geometry.rotations import NO_TURN, compose, from_rotation_vector, inverse, to_rotation_vector
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import flip_attitude
from gps_resilience.px4.sensors.gimbal import YAW_IN_EARTH_FRAME, YAW_IN_VEHICLE_FRAME, gimbal_sample
from gps_resilience.records import Estimate, GimbalSample, ImuStep, PositionFix, Reason, Sensor
from gps_resilience.sim.physics.ground import Ground
from gps_resilience.sim.physics.orthophoto import MISPLACED_M, write_map
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.tools.maps.photos import px4_attitude
from gps_resilience.vision.camera import Camera
from gps_resilience.vision.gimbal import heading_only, held_attitude
from gps_resilience.vision.map_fixes import MapFixes
from gps_resilience.vision.maps.locator import Locator
from gps_resilience.vision.maps.site_map import SiteMap
from gps_resilience.vision.places import Sighting

JAMMED = alarm_from(-50)


@pytest.fixture(scope="module")
def site(rasterio, tmp_path_factory):
    return SiteMap(write_map(tmp_path_factory.mktemp("map") / "site.tif", Scenario(goal=(60, 0)), 0))


def camera_on(site, **parameters):
    camera = Camera(Parameters(**parameters))
    camera.locator = Locator(site, ORIGIN)
    return camera


def errors_m(found):
    fixes = [fix for fix in found if isinstance(fix, PositionFix) and fix.sensor is Sensor.MAP]
    return [(abs(fix.position_m - 5 * fix.time_s), 3 * math.sqrt(fix.variance_m2 / 2)) for fix in fixes]


@pytest.mark.parametrize(("wrong_m", "seconds"), [(12j, 8), (70 - 60j, 20)])
def test_a_lost_vehicle_finds_itself_within_the_stated_error(site, wrong_m, seconds):
    errors = errors_m(fly(camera_on(site), seeing(Ground(0)), 0, seconds, alarm=JAMMED, wrong_m=wrong_m))
    assert len(errors) >= 3
    assert all(error_m < min(radius_m, abs(MISPLACED_M) + 2) for error_m, radius_m in errors)


def test_with_no_estimate_at_all_it_searches_the_map_and_starts_the_estimator(site):
    camera, estimator = camera_on(site), FieldEstimator(Parameters())
    camera.add_estimate = lambda _: None
    found = fly(camera, seeing(Ground(0)), 0, 16, place_m=lambda t: 70 + 4 * t + 0j)
    assert {fix.sensor for fix in found} == {Sensor.MAP}
    fix = found[0]
    assert estimator.add(ImuStep(fix.time_s, 0j)) is None
    estimator.add(fix)
    estimate = estimator.add(ImuStep(fix.time_s + 0.1, 0j))
    assert abs(estimate.position_m - 70 - 4 * fix.time_s) < 2 < estimate.error_bound_m
    assert (estimate.alarm.reason, estimate.is_relative) == (Reason.GPS_LOST, False)


@pytest.mark.parametrize("ground", ["changed", "mirrored", "water"])
def test_other_ground_gives_no_fix(site, ground):
    noise, same = np.random.default_rng(0), seeing(Ground(0))
    take = {
        "changed": seeing(Ground(1)),
        "mirrored": lambda *pose: same(*pose)[:, ::-1].copy(),
        "water": lambda *_: noise.normal(90, 6, (480, 640)).astype(np.uint8),
    }[ground]
    assert not errors_m(fly(camera_on(site), take, 0, 6, alarm=JAMMED, wrong_m=12j))


def test_a_gimbal_that_says_nothing_is_taken_to_look_down(site):
    level = seeing(Ground(0))
    camera = camera_on(site, camera_gimbal=True)
    errors = errors_m(fly(camera, lambda at, body: level(at, heading_only(body)), 0, 6, alarm=JAMMED, wrong_m=12j))
    assert (len(errors) >= 3, max(errors)[0] < 2.5) == (True, True)


def test_a_picture_far_from_straight_down_is_passed_over(site):
    camera, aside = camera_on(site, camera_gimbal=True), from_rotation_vector(0.0, -0.9, 0.0)

    def take(place_m, _):
        camera.gimbal = GimbalSample(place_m.real / 5, aside, is_from_north=True)
        return Ground(0).picture(place_m, HEIGHT_M, NO_TURN)

    camera.gimbal = GimbalSample(0.0, aside, is_from_north=True)
    assert (fly(camera, take, 0, 1.5, alarm=JAMMED), "too steep" in camera.trouble) == ([], True)


@pytest.mark.parametrize(("flags", "yaw_deg"), [(YAW_IN_EARTH_FRAME, 70), (YAW_IN_VEHICLE_FRAME, 30), (0, 30)])
def test_a_gimbals_attitude_is_read_in_either_frame(flags, yaw_deg):
    """The vehicle heads 40°, and the gimbal looks 10° ahead of straight down, towards 70°."""
    sample = gimbal_sample(1.0, SimpleNamespace(q=px4_attitude(0, -80, yaw_deg), flags=flags))
    held = held_attitude(1.0, flip_attitude(px4_attitude(12, -8, 40)), sample)
    assert math.hypot(*to_rotation_vector(compose(held, inverse(flip_attitude(px4_attitude(0, 10, 70)))))) < 0.02
    assert held_attitude(9.0, attitude_at(3), sample) == heading_only(attitude_at(3)), "it has fallen silent"
    assert gimbal_sample(1.0, SimpleNamespace(q=[math.nan] * 4, flags=flags)) is None


def test_a_map_of_another_site_is_named(site):
    assert (Locator(site, ORIGIN).why_useless(0j), Locator(site, ORIGIN).why_useless(5200j)) == (
        "",
        "the map is 5 km away",
    )


def test_a_vehicle_that_may_be_anywhere_does_not_search_the_whole_earth(site):
    locator, anywhere = Locator(site, ORIGIN), Estimate(0, 900_000j, 0j, 0j, 5.0, 9.0, JAMMED, is_relative=True)
    assert locator.look(0, np.ones((480, 640), np.uint8), np.eye(3), HEIGHT_M, 0.0, anywhere) is None
    assert locator.trouble == "off the map"


def matched(fixes, time_s, apart_m, alarm=JAMMED, bound_m=40.0):
    estimate = Estimate(time_s, 5 * time_s + 0j, 5 + 0j, 0j, bound_m, 9.0, alarm)
    fixes.add_estimate(estimate)
    return fixes.fix(time_s, Sighting(estimate.position_m + apart_m, 0.5, 30, 0.0, 1e-4, HEIGHT_M), estimate)


def test_a_match_counts_only_when_earlier_pictures_and_our_motion_agree_with_it():
    fixes, apart_m = MapFixes(2.0), [3j, 3j, 30, 3j, 30j, 30j, 30j]
    counted = [matched(fixes, time_s, each) is not None for time_s, each in enumerate(apart_m)]
    assert counted == [False, True, False, True, False, False, True]


def test_the_misplacement_is_learned_from_trusted_gps_and_not_from_a_drag():
    fixes = MapFixes(2.0)
    for time_s in range(90):
        matched(fixes, time_s, 6 - 4j + 0.3j * max(time_s - 65, 0), alarm=None, bound_m=3.0)
    assert abs(fixes.misplaced_m - (6 - 4j)) < 0.5
