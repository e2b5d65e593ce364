import pytest
from measurements import changed, error_m, flight, run

from gps_resilience.records import BaroSample, GpsFix, Integrity
from gps_resilience.sim.physics.attack import Attack
from gps_resilience.tools.analysis.replay import inject

STILL = Attack(kind="broadcast")
FAR = Attack(kind="broadcast", offset=(4000, 3000), jam_first=5)
RING = Attack(kind="broadcast", offset=(4000, 3000), radius=100, rate=0.02, jam_first=5)


def during(result, start_s, end_s):
    return [estimate for estimate in result.estimates if start_s < estimate.time_s < end_s]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("attack", [STILL, FAR, RING])
def test_a_broadcast_is_never_used_and_true_fixes_are_when_they_return(attack, seed):
    events, truth = flight(150, seed)
    result = run(inject(events, attack, 40, 120))
    assert not any(estimate.integrity.is_in_use for estimate in during(result, 41, 120))
    assert all(estimate.statistic > estimate.threshold for estimate in during(result, 41, 120))
    assert 120 < result.alarms[0]["end_s"] < 130
    assert error_m(result.estimates[-1], truth) < 3


def test_trying_false_fixes_costs_nothing():
    """Both have one wild fix, after which nothing is taken from the autopilot."""
    events = list(inject(flight(100)[0], RING, 40))
    tried, spared = (
        run(events).estimates[-1],
        run(changed(events, 45.3, 999, lambda _: {"position_m": None})).estimates[-1],
    )
    for name in ("position_m", "velocity_mps", "air", "error_bound_m"):
        assert getattr(tried, name) == getattr(spared, name)


def test_the_statistic_stays_over_the_threshold_all_through_a_step():
    result = run(inject(flight()[0], Attack(offset=(10, 0)), 30, 55))
    assert all(estimate.statistic > estimate.threshold for estimate in during(result, 30.3, 55))
    assert all(estimate.statistic < estimate.threshold for estimate in during(result, 0, 30) + during(result, 59, 70))


@pytest.mark.parametrize("height", [{"climb": 1.0}, {"climb": -1.0}, {"up": 40.0}])
def test_a_false_height_is_an_alarm_until_it_ends(height):
    result = run(inject(flight()[0], Attack(offset=(0, 0), **height), 30, 55))
    (alarm,) = result.alarms
    assert (30 < alarm["start_s"] < 36, 55 < alarm["end_s"] < 60) == (True, True)
    assert "barometer" in during(result, 40, 41)[0].doubt


def test_without_a_barometer_height_is_not_checked():
    events = [event for event in flight()[0] if not isinstance(event, BaroSample)]
    assert run(inject(events, Attack(offset=(0, 0), climb=1.0), 30)).alarms == []


def test_a_large_step_of_utc_is_an_alarm_and_a_leap_second_is_degraded():
    (alarm,) = run(inject(flight()[0], Attack(offset=(0, 0), clock=3600), 30, 50)).alarms
    assert (30 < alarm["start_s"] < 30.5, 50 < alarm["end_s"] < 52) == (True, True)
    leap = run(inject(flight()[0], Attack(offset=(0, 0), clock=2), 30))
    assert (leap.alarms, leap.estimates[-1].integrity) == ([], Integrity.DEGRADED)


def test_a_jam_that_first_gives_runaway_fixes():
    events = list(inject(flight()[0], Attack(kind="jam", runs_for=10, velocity=(3, 0)), 30))
    fixes = [event for event in events if isinstance(event, GpsFix) and event.time_s > 30]
    assert [fix.position_m is None for fix in fixes] == [fix.time_s >= 40 for fix in fixes]
    assert run(events).alarms[0]["start_s"] < 31


@pytest.mark.parametrize("seed", range(2))
def test_a_still_broadcast_after_a_short_jam_does_not_pass_for_the_end_of_a_drag(seed):
    events, _ = flight(90, seed, turn_radps=0.0, velocity_sensor=True)
    result = run(inject(events, Attack(kind="broadcast", jam_first=2.5), 30))
    assert [alarm["end_s"] for alarm in result.alarms] == [None]
