"""The camera's own code, on pictures of the generated ground and on real photos."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gps_resilience.geometry.rotations import compose, from_rotation_vector
from gps_resilience.parameters import Parameters
from gps_resilience.records import Alarm, Crossing, Estimate, PositionFix, Reason, VelocityFix
from gps_resilience.sim.physics.ground import LENS, Ground
from gps_resilience.vision import places
from gps_resilience.vision.camera import Camera
from gps_resilience.vision.terrain import Terrain
from gps_resilience.vision.views import Lens, Picture, straightened

cv2 = pytest.importorskip("cv2")
HEIGHT_M, SPEED_MPS = 50.0, 5.0
NOISE = np.random.default_rng(0)
PATTERN = cv2.resize(NOISE.integers(0, 255, (60, 80), np.uint8), (640, 480))


@pytest.fixture(autouse=True)
def same_noise():
    """Whichever tests ran before."""
    NOISE.bit_generator.state = np.random.default_rng(1).bit_generator.state


@pytest.fixture(scope="module")
def ground():
    return Ground(0)


def attitude_at(time_s):
    rocking = from_rotation_vector(0.1 * math.sin(2.1 * time_s), 0.1 * math.sin(1.3 * time_s), 0.0)
    return compose(from_rotation_vector(0.0, 0.0, 0.6 * math.sin(0.5 * time_s)), rocking)


def fly(camera, take, start_s, end_s, place_m=lambda t: SPEED_MPS * t + 0j, alarm=None, wrong_m=0j, delay_s=0.0):
    """`take` makes a picture of a place and attitude. Returns each measurement."""
    found = []
    for tick in range(round(50 * start_s), round(50 * end_s)):
        camera.add_attitude(time_s := tick / 50, attitude_at(time_s))
        if tick % 10 == 0:
            velocity_mps, taken_s = (place_m(time_s + 0.1) - place_m(time_s)) / 0.1, time_s - 0.1
            bound_m = 2 + 1.5 * abs(wrong_m)
            camera.add_estimate(
                Estimate(time_s, place_m(time_s) + wrong_m, velocity_mps + 0.5j, 0j, bound_m, 9.0, alarm)
            )
            camera.add_height(HEIGHT_M)
            found += camera.see(Picture(taken_s + delay_s, take(place_m(taken_s), attitude_at(taken_s)), LENS))
    return found


def seeing(ground, fixed=(1.0, 0.0, 0.0, 0.0)):
    return lambda place_m, attitude: ground.picture(place_m, HEIGHT_M, compose(attitude, fixed))


def speed_errors_mps(found):
    return np.array([abs(fix.velocity_mps - SPEED_MPS) for fix in found if isinstance(fix, VelocityFix)])


def alarm_from(time_s, reason=Reason.JAMMING):
    return Alarm(reason, time_s, Crossing(time_s, 0j, 0j, 1.0), math.inf)


@pytest.mark.parametrize("turn_deg", [0, 90])
def test_motion_is_measured_while_the_vehicle_rocks_and_turns(ground, turn_deg):
    take = seeing(ground, from_rotation_vector(0.0, 0.0, -math.radians(turn_deg)))
    errors_mps = speed_errors_mps(fly(Camera(Parameters(camera_turn_deg=turn_deg)), take, 0, 6))
    assert (len(errors_mps) > 25, np.median(errors_mps) < 0.15, errors_mps.max() < 0.5) == (True, True, True)


def test_the_cameras_frame_holds_while_the_gyro_drifts(ground):
    def take(place_m, attitude):
        return seeing(ground)(
            place_m, compose(from_rotation_vector(0.0, 0.0, 0.02 * place_m.real / SPEED_MPS), attitude)
        )

    assert np.median(speed_errors_mps(fly(Camera(Parameters()), take, 0, 12))[-15:]) < 0.15


def test_the_mounting_error_and_the_delay_are_learned(ground):
    camera, skew_rad = Camera(Parameters()), (0.04, -0.05, 0.03)
    fly(camera, seeing(ground, from_rotation_vector(*skew_rad)), 0, 40, delay_s=0.08)
    assert camera.mounting.skew_rad == pytest.approx(skew_rad, abs=0.012)
    assert camera.mounting.delay_s == pytest.approx(0.08, abs=0.01)


@pytest.mark.parametrize(("period_px", "fewest"), [(None, 6), (64, 0), (128, 0)])
def test_the_ground_is_recognised_on_the_way_back_and_a_repeating_one_is_not_mistaken(ground, period_px, fewest):
    camera, take = Camera(Parameters()), orchard(period_px) if period_px else seeing(ground)
    fly(camera, take, 0, 24)

    def back_m(time_s):
        return complex(SPEED_MPS * (44 - time_s), 15)

    found = fly(camera, take, 24, 36, back_m, alarm_from(24), wrong_m=40 - 30j)
    errors_m = [abs(fix.position_m - back_m(fix.time_s)) for fix in found if isinstance(fix, PositionFix)]
    assert (len(errors_m) >= fewest, max(errors_m, default=0) < 2) == (True, True)


def test_what_was_learned_after_the_onset_of_a_spoof_is_forgotten(ground):
    camera = Camera(Parameters())
    fly(camera, seeing(ground), 0, 24)
    fly(camera, seeing(ground), 24, 26, alarm=alarm_from(18, Reason.SPOOFING))
    assert 0 < max(place.time_s for place in camera.memory.places) <= 8


def noisy(grey, sigma=2.0):
    return (grey + NOISE.normal(0, sigma, (480, 640))).clip(0, 255).astype(np.uint8)


def orchard(period_px):
    ground = Ground(1)
    ground._textures = [0 * each for each in ground._textures]
    ground._textures[1] = 3 * np.tile(Ground(1)._textures[1][:period_px, :period_px], (1024 // period_px,) * 2)
    return seeing(ground)


def smeared(ground):
    return lambda *view: noisy(cv2.blur(seeing(ground)(*view), (61, 5)))


UNUSABLE = {
    "dark": lambda _: lambda *_: noisy(6.0),
    "dark and grainy": lambda _: lambda *_: noisy(40.0, 15.0),
    "waves": lambda _: lambda *_: cv2.GaussianBlur(noisy(120.0, 60.0), (0, 0), 3),
    "covered": lambda ground: lambda *_: noisy(ground.picture(0j, 5.0, (1, 0, 0, 0))),
    "frozen": lambda _: lambda *_: PATTERN,
    "fine orchard": lambda _: orchard(8),
}


@pytest.mark.parametrize("kind", UNUSABLE)
def test_an_unusable_picture_gives_no_measurement(ground, kind):
    camera = Camera(Parameters())
    assert (fly(camera, UNUSABLE[kind](ground), 0, 5), camera.memory.places) == ([], [])
    assert camera.trouble


def test_a_smeared_picture_gives_no_measurement_that_is_worse_than_it_says(ground):
    fixes = [fix for fix in fly(Camera(Parameters()), smeared(ground), 0, 10) if isinstance(fix, VelocityFix)]
    shares = speed_errors_mps(fixes) / np.sqrt([fix.variance_m2ps2 for fix in fixes])
    assert (len(fixes) > 20, shares.max() < 2) == (True, True)


def test_a_delay_that_is_learned_wrongly_does_not_stop_the_measurements():
    mounting = Camera(Parameters()).mounting
    for tick in range(50):
        mounting.add_attitude(tick / 50, attitude_at(tick / 50))
    before = mounting.pose(0.5, (1, 0, 0, 0))
    mounting.learn(before, before._replace(rate_radps=before.rate_radps + np.eye(3)[0]), (-0.15, 0.0, 0.0))
    assert (mounting.delay_s < 0, mounting.pose(0.98, (1, 0, 0, 0)) is not None) == (True, True)


def test_attitudes_that_come_before_the_clock_is_known_do_no_harm(ground):
    camera = Camera(Parameters())
    camera.add_attitude(math.nan, attitude_at(0))
    assert len(fly(camera, seeing(ground), 0, 2)) > 5


def test_a_late_picture_gives_no_measurement(ground):
    camera = Camera(Parameters())
    assert (fly(camera, seeing(ground), 0, 4, delay_s=-1.0), "late" in camera.trouble) == ([], True)


def test_a_large_distorted_picture_is_made_small_and_straight():
    lens, grey = Lens((900.0, 900.0), (639.5, 479.5), (-0.2, 0.0, 0.0, 0.0, 0.0)), np.zeros((960, 1280), np.uint8)
    cv2.circle(grey, (round(639.5 + 900 * 0.5 * (1 - 0.2 * 0.25)), 480), 6, 255, -1)
    straight = straightened(Picture(0.0, grey, lens), 640)
    assert (straight.lens, straight.grey.shape) == (LENS, (480, 640))
    assert np.argwhere(straight.grey > 128).mean(axis=0) == pytest.approx((239.5, 319.5 + 450 * 0.5), abs=1)


def test_a_full_memory_thins_out_and_keeps_the_whole_way():
    memory, first = places.Memory(), places.Place(0.0, 0j, HEIGHT_M, 1.0, None)
    for number in range(2 * places.MOST_PLACES):
        memory.keep(replace(first, position_m=10.0 * number + 0j))
    east_m = [place.position_m.real for place in memory.places]
    assert (len(east_m), east_m[0], np.diff(east_m).max() <= 40) == (places.MOST_PLACES, 0, True)


@pytest.mark.slow
def test_real_photos_are_located_from_other_passes_and_never_in_a_wrong_place(seneca):
    from measure_sensors import false_matches, locating_errors_m, survey_photos

    photos = survey_photos(seneca)
    errors_m = np.array(locating_errors_m(photos))
    assert (np.isfinite(errors_m).mean() > 0.9, np.nanmedian(errors_m) < 12, np.nanmax(errors_m) < 45) == (True,) * 3
    assert false_matches(photos, 300) == 0


@pytest.mark.parametrize("slope", [0.2, -0.2])
def test_the_scale_follows_ground_that_comes_nearer(ground, slope):
    def take(place_m, attitude):
        return ground.picture(place_m, HEIGHT_M - slope * place_m.real, attitude)

    errors_mps = speed_errors_mps(fly(Camera(Parameters()), take, 0, 12))
    assert np.median(errors_mps[-10:]) < 0.4, "taken for level, it would be over 1 m/s wrong"


def test_s2_ripples_fit_a_level_ground_much_worse(ground):
    """That is what widens the bound over them."""
    other = Ground(1)

    def ripples(place_m, attitude):
        phase_rad = place_m.real / SPEED_MPS
        first, second = (each.picture(place_m, HEIGHT_M, attitude) - 120.0 for each in (ground, other))
        return (120 + math.cos(phase_rad) * first + math.sin(phase_rad) * second).clip(0, 255).astype(np.uint8)

    def sigma_mps(take):
        found = fly(Camera(Parameters()), take, 0, 5)
        return math.sqrt(np.median([fix.variance_m2ps2 for fix in found if isinstance(fix, VelocityFix)]))

    assert sigma_mps(ripples) > 1.5 * sigma_mps(seeing(ground))


def test_a_climb_with_a_wrong_height_is_not_taken_for_a_cliff():
    terrain = Terrain()
    reliefs = [terrain.follow(0.02, -0.04 * 8 / above_m, 0.4, above_m) for above_m in np.arange(3, 20, 0.4)]
    assert (reliefs[-1].ratio, sum(relief.variance for relief in reliefs) < 0.02) == (1, True)
