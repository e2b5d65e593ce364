"""A flight that the geofence stops must still end."""

import numpy as np
import pytest

from gps_resilience.control.course import Course, Waypoint
from gps_resilience.control.fence import Area, Fence
from gps_resilience.control.mission import FENCED_IN_S
from gps_resilience.control.modes import ModeLogic
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Estimate, Mode

FIELD = Area(np.array([-50 - 50j, 300 - 50j, 300 + 50j, -50 + 50j]), True)
WALL = Area(np.array([100 - 80j, 110 - 80j, 110 + 80j, 100 + 80j]), False)


def fenced(trail_m, *areas):
    modes = ModeLogic(Parameters())
    modes.mission.trail.restore(list(trail_m), has_home=True)
    modes.mission.fence = Fence(areas)
    return modes


def fly(modes, position_m, duration_s=300.0):
    """Flies a point mass until it begins to land. Returns the last command, the position and the time."""
    velocity_mps = 0j
    for time_s in np.arange(0.0, duration_s, STEP_S):
        command = modes.step(Estimate(time_s, position_m, velocity_mps, 0j, 1.0, 12.5))
        if command.mode is Mode.DESCEND:
            break
        velocity_mps += STEP_S * command.acceleration_mps2
        position_m += STEP_S * velocity_mps
    return command, position_m, time_s


def test_the_way_home_leaves_out_what_was_flown_beyond_the_fence():
    modes = fenced([0j, 100 + 0j, 150 + 120j, 200 + 0j], FIELD)
    modes.mission.given_up = "told to"
    command, position_m, _ = fly(modes, 200 + 0j)
    assert command.cause == "told to; at home"
    assert abs(position_m) < 3


def test_a_vehicle_that_the_fence_keeps_from_home_lands_inside_it():
    modes = fenced([0j, 200 + 0j], FIELD, WALL)
    modes.mission.given_up = "told to"
    command, position_m, time_s = fly(modes, 200 + 0j)
    assert command.cause == modes.why_landing_early == "the fence bars the way home"
    assert 110 < position_m.real < 115
    assert FENCED_IN_S < time_s < FENCED_IN_S + 30


@pytest.mark.parametrize(
    ("goal_m", "why"), [(49.9j, "the fence bars the way"), (200 + 0j, "the way round is too long")]
)
def test_a_goal_on_or_behind_the_fence_is_given_up_for_home(goal_m, why):
    modes = fenced([0j], FIELD, WALL)
    modes.set_waypoints([goal_m])
    command, position_m, _ = fly(modes, 0j, 600.0)
    assert command.cause == f"{why}; at home"
    assert abs(position_m) < 3


@pytest.mark.parametrize("stay_s", [0.0, 3 * FENCED_IN_S])
def test_staying_beside_the_fence_is_not_being_stopped_by_it(stay_s):
    modes = fenced([0j], FIELD)
    modes.mission.set_course(Course([Waypoint(49.2j, stay_s=stay_s)]))
    command, _, _ = fly(modes, 0j, 5 * FENCED_IN_S)
    assert command.mode is Mode.ARRIVED
