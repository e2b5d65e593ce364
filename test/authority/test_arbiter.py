"""Each way between the arbiter's states, and what it does there."""

import pytest

from gps_resilience.px4.authority import arbiter
from gps_resilience.px4.authority.arbiter import Actions, Authority, Health, Inputs, Need, Request, State
from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.status import HOLD, LAND, MISSION, POSITION, RETURN
from gps_resilience.px4.status import OFFBOARD as OFFBOARD_MODE

PX4, REQUESTING, OFFBOARD, HANDING_BACK, TOUCHDOWN, SUSPENDED, OPERATOR, PILOT = Authority
NOTHING, FLIES, OFFERS = Actions(), Actions(True, True), Actions(heartbeat=True)
ASKS, RESUMES = Actions(True, False, Request.OFFBOARD), Actions(True, True, Request.RESUME)
LANDS, LANDS_LEVEL = Actions(request=Request.LAND), Actions(True, True, Request.LAND)
OURS, LAPSED = {"selected": OFFBOARD_MODE, "in_offboard": True}, {"selected": OFFBOARD_MODE}
WANTED, NEEDED = {"need": Need.PREFERRED}, {"need": Need.REQUIRED}
FAULT, CONTACT = {"health": Health.FAULT}, {"phase": Phase.CONTACT}
UNKNOWN = {"phase": Phase.UNKNOWN, "selected": None, **FAULT}


def refuses(reason):
    return Actions(refusal=reason)


def inputs(changes):
    return Inputs(Phase.AIRBORNE, MISSION, False, Health.GOOD)._replace(**changes)


@pytest.mark.parametrize(
    ("before", "changes", "after", "actions"),
    [
        (PX4, {}, PX4, NOTHING),
        (PX4, {"veto": "no"}, PX4, NOTHING),
        (PX4, WANTED, REQUESTING, ASKS),
        (PX4, NEEDED, REQUESTING, ASKS),
        (PX4, NEEDED | {"veto": "no"}, PX4, refuses("no")),
        (PX4, NEEDED | FAULT, PX4, refuses("the guard has a fault")),
        (PX4, NEEDED | {"health": Health.RECOVERING}, PX4, NOTHING),
        (PX4, NEEDED | {"phase": Phase.NEAR_GROUND, "is_blind": True}, PX4, refuses("it may be on the ground")),
        (PX4, NEEDED | CONTACT, PX4, refuses("it may be on the ground")),
        (PX4, CONTACT | {"is_blind": True}, PX4, LANDS),
        (PX4, CONTACT | {"is_blind": True, "selected": LAND}, PX4, NOTHING),
        (PX4, CONTACT | {"is_blind": True, "selected": POSITION}, PX4, NOTHING),
        (PX4, OURS | {"health": Health.BRIDGED}, PX4, NOTHING),
        (REQUESTING, {}, REQUESTING, ASKS),
        (REQUESTING, {"veto": "no"}, REQUESTING, OFFERS),
        (REQUESTING, {"timed_out": True}, PX4, NOTHING),
        (REQUESTING, OURS | {"may_hand_back": True}, OFFBOARD, FLIES),
        (REQUESTING, FAULT, PX4, NOTHING),
        (REQUESTING, FAULT | LAPSED, SUSPENDED, refuses("the guard has a fault")),
        (OFFBOARD, OURS | {"timed_out": True}, OFFBOARD, FLIES),
        (OFFBOARD, OURS | {"may_hand_back": True}, HANDING_BACK, RESUMES),
        (OFFBOARD, OURS | FAULT, SUSPENDED, refuses("the guard has a fault")),
        (OFFBOARD, UNKNOWN, SUSPENDED, refuses("it may be on the ground")),
        (OFFBOARD, LAPSED, PX4, NOTHING),
        (OFFBOARD, OURS | CONTACT | NEEDED, TOUCHDOWN, FLIES),
        (OFFBOARD, OURS | {"phase": Phase.GROUNDED}, TOUCHDOWN, LANDS_LEVEL),
        (HANDING_BACK, OURS, HANDING_BACK, RESUMES),
        (HANDING_BACK, OURS | {"timed_out": True}, OFFBOARD, FLIES),
        (TOUCHDOWN, OURS | CONTACT | NEEDED | {"is_blind": True}, TOUCHDOWN, LANDS_LEVEL),
        (TOUCHDOWN, OURS | CONTACT | NEEDED | {"timed_out": True}, TOUCHDOWN, LANDS_LEVEL),
        (TOUCHDOWN, OURS | CONTACT | NEEDED | FAULT, TOUCHDOWN, LANDS),
        (TOUCHDOWN, LAPSED | CONTACT | NEEDED, TOUCHDOWN, LANDS),
        (TOUCHDOWN, CONTACT | {"selected": LAND}, TOUCHDOWN, NOTHING),
        (TOUCHDOWN, OURS, OFFBOARD, FLIES),
        (TOUCHDOWN, {"selected": LAND}, PX4, NOTHING),
        (SUSPENDED, LAPSED, REQUESTING, ASKS),
        (SUSPENDED, LAPSED | {"health": Health.BRIDGED}, SUSPENDED, NOTHING),
        (SUSPENDED, OURS | {"health": Health.BRIDGED}, OFFBOARD, FLIES),
        (SUSPENDED, OURS | {"health": Health.RECOVERING}, SUSPENDED, NOTHING),
        (SUSPENDED, OURS | CONTACT | {"health": Health.BRIDGED}, SUSPENDED, refuses("it may be on the ground")),
        (SUSPENDED, LAPSED | CONTACT | {"is_blind": True}, SUSPENDED, LANDS),
        (OPERATOR, WANTED | {"selected": HOLD}, OPERATOR, NOTHING),
        (OPERATOR, NEEDED | {"selected": HOLD}, REQUESTING, ASKS),
        (PILOT, WANTED | {"selected": POSITION}, PILOT, NOTHING),
        (PILOT, NEEDED | {"selected": POSITION}, PILOT, refuses("the pilot is flying")),
        (PILOT, LAPSED | CONTACT | {"is_blind": True}, PILOT, NOTHING),
        *((each, NEEDED | {"phase": Phase.PARKED}, PX4, NOTHING) for each in Authority),
    ],
)
def test_with_no_new_selection(before, changes, after, actions):
    now = inputs(changes)
    state, done = arbiter.step(State(before, now.selected), now)
    assert (state.authority, state.selected, done) == (after, now.selected, actions)


@pytest.mark.parametrize(
    ("before", "afters"),
    [
        (PX4, [PX4] * 5),
        (HANDING_BACK, [PX4, PX4, PX4, PX4, PILOT]),
        (TOUCHDOWN, [PX4, OPERATOR, OPERATOR, TOUCHDOWN, PILOT]),
        *(
            (each, [PX4, OPERATOR, OPERATOR, OPERATOR, PILOT])
            for each in (REQUESTING, OFFBOARD, SUSPENDED, OPERATOR, PILOT)
        ),
    ],
)
def test_when_a_mode_is_selected(before, afters):
    phase = Phase.CONTACT if before is TOUCHDOWN else Phase.AIRBORNE
    selections = [inputs({"selected": mode, "phase": phase}) for mode in (MISSION, HOLD, RETURN, LAND, POSITION)]
    assert [arbiter.step(State(before, OFFBOARD_MODE), now)[0].authority for now in selections] == afters


def test_our_own_selection_of_offboard_is_nobody_elses_and_an_unknown_one_is_none():
    assert arbiter.step(State(REQUESTING, MISSION), inputs(OURS))[0] == State(OFFBOARD, OFFBOARD_MODE, 0)
    assert arbiter.step(State(OPERATOR, HOLD), inputs(UNKNOWN))[0] == State(OPERATOR, HOLD, 0)


@pytest.mark.parametrize(
    ("before", "changes", "retakes"),
    [
        (State(PX4, MISSION, 1), WANTED, 1),
        (State(SUSPENDED, OFFBOARD_MODE, 1), LAPSED, 2),
        (State(OPERATOR, HOLD, 1), NEEDED | {"selected": HOLD}, 2),
        (State(REQUESTING, MISSION, 1), {"timed_out": True}, 2),
        (State(REQUESTING, OFFBOARD_MODE, 1), LAPSED | FAULT, 2),
        (State(REQUESTING, MISSION, 3), {"timed_out": True}, 3),
        (State(OFFBOARD, OFFBOARD_MODE, 1), OURS | FAULT, 1),
        (State(OFFBOARD, OFFBOARD_MODE, 2), {"selected": HOLD}, 2),
        (State(HANDING_BACK, OFFBOARD_MODE, 2), {}, 2),
        (State(OPERATOR, HOLD, 3), {}, 0),
        (State(OFFBOARD, OFFBOARD_MODE, 3), {"phase": Phase.PARKED}, 0),
    ],
)
def test_retakes_are_counted_until_the_operator_selects_mission(before, changes, retakes):
    assert arbiter.step(before, inputs(changes))[0].retakes == retakes


def test_the_third_retake_is_the_last():
    assert arbiter.step(State(SUSPENDED, OFFBOARD_MODE, 2), inputs(LAPSED))[1] == ASKS
    assert arbiter.step(State(REQUESTING, OFFBOARD_MODE, 3), inputs(LAPSED))[1] == ASKS
    assert arbiter.step(State(SUSPENDED, OFFBOARD_MODE, 3), inputs(LAPSED))[1] == refuses("offboard was lost too often")


def test_a_restart_suspends_a_takeover_and_keeps_all_else():
    afters = [arbiter.restarted(State(each, HOLD, 2)) for each in Authority]
    assert afters == [State(each, HOLD, 2) for each in (PX4, *[SUSPENDED] * 3, TOUCHDOWN, SUSPENDED, OPERATOR, PILOT)]


@pytest.mark.parametrize(
    ("before", "changes", "after", "actions"),
    [
        (State(), {}, PX4, OFFERS),
        (State(), FAULT, PX4, NOTHING),
        (State(), OURS, SUSPENDED, NOTHING),
        (State(), LAPSED | {"phase": Phase.PARKED}, PX4, OFFERS),
        (State(PX4, HOLD), OURS, OFFBOARD, FLIES),
        (State(PX4, HOLD), OURS | FAULT, PX4, NOTHING),
        (State(PX4, HOLD), OURS | {"phase": Phase.GROUNDED}, OFFBOARD, FLIES),
        (State(OFFBOARD, OFFBOARD_MODE), OURS | {"phase": Phase.GROUNDED}, OFFBOARD, FLIES),
        (State(OFFBOARD, OFFBOARD_MODE), OURS | FAULT, SUSPENDED, NOTHING),
        (State(OFFBOARD, OFFBOARD_MODE), UNKNOWN, SUSPENDED, NOTHING),
        (State(OFFBOARD, OFFBOARD_MODE), LAPSED, SUSPENDED, NOTHING),
        (State(OFFBOARD, OFFBOARD_MODE), {"selected": LAND}, PILOT, OFFERS),
        (State(OFFBOARD, OFFBOARD_MODE), OURS | CONTACT, TOUCHDOWN, LANDS_LEVEL),
        (State(TOUCHDOWN, OFFBOARD_MODE), OURS | {"phase": Phase.GROUNDED}, TOUCHDOWN, LANDS_LEVEL),
        (State(TOUCHDOWN, OFFBOARD_MODE), OURS, OFFBOARD, FLIES),
        (State(TOUCHDOWN, OFFBOARD_MODE), CONTACT | {"selected": LAND}, TOUCHDOWN, NOTHING),
        (State(TOUCHDOWN, OFFBOARD_MODE), CONTACT | {"selected": POSITION}, PILOT, OFFERS),
        (State(SUSPENDED, OFFBOARD_MODE), OURS, SUSPENDED, NOTHING),
        (State(SUSPENDED, OFFBOARD_MODE), UNKNOWN, SUSPENDED, NOTHING),
        (State(SUSPENDED, OFFBOARD_MODE), {"selected": HOLD}, PILOT, OFFERS),
        (State(SUSPENDED, OFFBOARD_MODE), LAPSED | {"phase": Phase.PARKED}, PX4, OFFERS),
        (State(PILOT, HOLD), OURS, OFFBOARD, FLIES),
    ],
)
def test_with_control_alone(before, changes, after, actions):
    now = inputs(changes)
    state, done = arbiter.step_control(before, now)
    assert (state, done._replace(refusal="")) == (State(after, now.selected or before.selected), actions)
