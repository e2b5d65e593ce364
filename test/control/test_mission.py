import pytest

from gps_resilience.control.course import Course, Ending, Waypoint
from gps_resilience.control.mission import Mission
from gps_resilience.parameters import Parameters
from gps_resilience.records import Estimate


@pytest.mark.parametrize(("retreats", "escapes", "skipped"), [(1, 3, 1), (1, 2, 0), (0, 3, 0)])
def test_after_a_blind_retreat_three_escapes_cost_an_item_and_not_the_mission(retreats, escapes, skipped):
    mission = Mission(Parameters())
    mission.trail.start_at(0j)
    mission.set_course(Course([Waypoint(300 + 0j), Waypoint(300j), Waypoint(0j)], True, Ending.LAND))
    for _ in range(escapes):
        mission.note_escape(150 + 0j)
    for _ in range(retreats):
        mission.note_retreat()
    mission.fly(Estimate(100.0, 100 + 0j, 0j, 0j, 1.0, 10.0), (), 0.1, False)
    assert (mission.skipped, mission.given_up) == (skipped, "")
