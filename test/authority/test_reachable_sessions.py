"""Properties 6 and 7 of docs/safety.md. They are about numbers, so this search flies the whole mode switch."""

import pytest
from rig import Rig
from search import Search

from gps_resilience.px4.status import HOLD, LAND, MISSION, OFFBOARD

pytestmark = pytest.mark.slow
HEIGHT_M, LIFTED_M = 20.0, 12.0


def stall(rig):
    rig.oracle.is_dead = True
    rig.run(3).oracle.is_dead = False


def alarm(rig):
    """False fixes also pull EKF2's height away."""
    rig.oracle.forced = "spoof"
    rig.run(1).autopilot.estimate.lifted_m = LIFTED_M
    take = type(rig.autopilot.estimate).take_fix
    rig.autopilot.estimate.take_fix = lambda fix: (
        take(rig.autopilot.estimate, fix),
        setattr(rig.autopilot.estimate, "lifted_m", LIFTED_M),
    )


def next_flight(rig):
    """It is given up, lands where it is, and takes off again from there."""
    rig.supervisor.session.modes.mission.given_up = "a test"
    rig.oracle.forced, rig.autopilot.estimate.lifted_m = None, 0.0
    vars(rig.autopilot.estimate).pop("take_fix", None)
    rig.run(2).autopilot.select(LAND)
    rig.to_the_end().home_m = rig.world.vehicle.position_m
    rig.saved_on_the_ground, rig.flights = rig.companion._files[1].text, 2
    rig.arm_again()


EVENTS = {
    "an alarm begins": (alarm, lambda rig: not rig.oracle.alarm),
    "the estimate is lost for 3 s": (stall, lambda rig: rig.oracle.alarm and rig.supervisor.session.state.retakes < 2),
    "the mode switch restarts": (
        lambda rig: rig.companion._start(),
        lambda rig: rig.supervisor.session.state.retakes < 2,
    ),
    "the next flight begins": (next_flight, lambda rig: rig.flights == 1),
}


def flown(events):
    rig = Rig(parameters={"hold_time_s": 999, "min_wait_to_land_s": 999}, px4={"COM_OBL_RC_ACT": 5}).run(16)
    rig.home_m, rig.flights, rig.saved_on_the_ground, rig.events = 0j, 1, None, events
    for name in events:
        EVENTS[name][0](rig)
        rig.run(9)
    return rig


def summary(rig):
    """States that agree in this are taken for one."""
    session = rig.supervisor.session
    return bool(rig.oracle.alarm), session.state, rig.flights, rig.events[-1:], round(rig.world.height_m / 3)


def keeps_its_height(rig):
    return abs(rig.world.height_m - HEIGHT_M) < 3 and rig.autopilot.mode in (MISSION, HOLD, OFFBOARD)


def keeps_home_and_nothing_else(rig):
    mission = rig.supervisor.session.modes.mission
    is_new = rig.events[-1:] != ("the next flight begins",) or not rig.supervisor.session.had_alarm
    return abs(mission.trail.home_m - rig.home_m) < 1 and is_new and not (mission.given_up or rig.saved_on_the_ground)


def test_every_reachable_session():
    def apply(rig, event):
        return flown((*rig.events, event)) if EVENTS[event][1](rig) else None

    search = Search(flown(()), EVENTS, apply, summary)
    for number, holds in {"6": keeps_its_height, "7": keeps_home_and_nothing_else}.items():
        assert not (steps := search.counterexample(holds)), f"Property {number} is broken by:\n{steps}"
    assert max(rig.modes.count(OFFBOARD) for rig in search.states.values()) >= 3
