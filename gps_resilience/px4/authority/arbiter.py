"""Who flies. `step` is a pure function, so that a test can search every state that it reaches.

PX4 takes any mode command of ours for the pilot's, and such a command ends a failsafe. So every one is decided here.
"""

from enum import Enum
from typing import NamedTuple

from gps_resilience.px4.authority.vehicle import Phase
from gps_resilience.px4.status import GUARDED, LAND, MISSION, OFFBOARD

MOST_RETAKES = 3  # in a flight: after a fault of ours, after a refusal by PX4, or from the operator
PILOT_FLIES = "the pilot is flying"


class Authority(Enum):
    PX4 = "watching"
    REQUESTING = "stepping in"
    OFFBOARD = "flying"
    HANDING_BACK = "handing back"
    TOUCHDOWN = "touching down"  # our descent has met the ground
    SUSPENDED = "suspended"  # a fault of ours has interrupted a takeover
    OPERATOR = "the operator has chosen a mode"  # Hold, Return or Land, which PX4 flies on our position
    PILOT = "the pilot has taken over"

    @property
    def is_ours(self) -> bool:
        """True if the guard flies, or is about to."""
        return self in (Authority.REQUESTING, Authority.OFFBOARD, Authority.HANDING_BACK)


class Health(Enum):
    """The health of our own estimate and nodes."""

    FAULT = "fault"
    BRIDGED = "bridged"  # recovered, before PX4 can have missed our heartbeat
    RECOVERING = "recovering"  # recovered, but what we last heard from PX4 may be stale
    GOOD = "good"


class Need(Enum):
    NONE = "none"
    PREFERRED = "preferred"  # the guard flies it better: an escape, a detour or a landing without GPS
    REQUIRED = "required"  # PX4 has no position or a false one, or the flight must end


class Request(Enum):
    OFFBOARD = "offboard"
    RESUME = "resume"  # the mode that was interrupted
    LAND = "land"


class State(NamedTuple):
    authority: Authority = Authority.PX4
    selected: int | None = None  # PX4's intended mode at the last step
    retakes: int = 0


class Inputs(NamedTuple):
    phase: Phase
    selected: int | None  # PX4's intended mode; None if it is not known
    in_offboard: bool
    health: Health
    need: Need = Need.NONE
    veto: str = ""  # why what PX4 is doing must not be interrupted
    is_blind: bool = False  # PX4 has no position
    may_hand_back: bool = False  # the route has been clear, and EKF2 has agreed with us, for long enough
    timed_out: bool = False  # the present state's timeout has passed


class Actions(NamedTuple):
    heartbeat: bool = False
    setpoints: bool = False
    request: Request | None = None
    refusal: str = ""  # why a takeover that is needed is not being made


def step(state: State, now: Inputs) -> tuple[State, Actions]:
    """One step in guard mode."""
    if now.phase is Phase.PARKED:
        return State(selected=now.selected), Actions()
    authority, retakes = state.authority, state.retakes
    if now.selected not in (None, OFFBOARD, state.selected):
        authority = _after_selection(authority, now.selected)
        retakes = 0 if now.selected == MISSION and state.authority is not Authority.HANDING_BACK else retakes
    refusal = _refusal(authority, now, retakes)
    after = _next(authority, now, refusal)
    retakes += after is Authority.REQUESTING and authority in (Authority.SUSPENDED, Authority.OPERATOR)
    retakes += authority is Authority.REQUESTING and after in (Authority.PX4, Authority.SUSPENDED)
    state = State(after, state.selected if now.selected is None else now.selected, min(retakes, MOST_RETAKES))
    return state, _actions(after, now, refusal)


def step_control(state: State, now: Inputs) -> tuple[State, Actions]:
    """With `control` alone. The heartbeat is always offered, and it is the pilot who selects offboard mode."""
    authority, is_selected = state.authority, now.selected in (None, OFFBOARD)
    if now.phase is Phase.PARKED:
        authority = Authority.PX4
    elif state.selected is None and now.selected == OFFBOARD:
        authority = Authority.SUSPENDED  # we have restarted in flight, and may have missed an attack
    elif authority is Authority.SUSPENDED:
        authority = authority if is_selected else Authority.PILOT
    elif now.in_offboard and now.health is not Health.FAULT:
        landed = now.phase is Phase.CONTACT or (authority is Authority.TOUCHDOWN and now.phase is Phase.GROUNDED)
        authority = Authority.TOUCHDOWN if landed else Authority.OFFBOARD
    elif authority is Authority.OFFBOARD or (authority is Authority.TOUCHDOWN and now.selected != LAND):
        authority = Authority.SUSPENDED if is_selected else Authority.PILOT
    offers = authority in (Authority.PX4, Authority.PILOT) and now.health is not Health.FAULT
    actions = Actions(heartbeat=True) if offers else _actions(authority, now, "")
    return State(authority, state.selected if now.selected is None else now.selected), actions


def restarted(saved: State) -> State:
    """The state to go on from after a restart in flight."""
    return saved._replace(authority=Authority.SUSPENDED) if saved.authority.is_ours else saved


def _after_selection(authority: Authority, selected: int | None) -> Authority:
    """Somebody has selected a mode other than offboard."""
    if authority is Authority.PX4 or selected == MISSION:
        return Authority.PX4
    if selected not in GUARDED:
        return Authority.PILOT
    if authority is Authority.HANDING_BACK:
        return Authority.PX4
    return authority if (authority, selected) == (Authority.TOUCHDOWN, LAND) else Authority.OPERATOR


def _is_wanted(authority: Authority, need: Need) -> bool:
    if authority in (Authority.OPERATOR, Authority.PILOT):
        return need is Need.REQUIRED
    return need is not Need.NONE or authority in (Authority.SUSPENDED, Authority.REQUESTING)


def _refusal(authority: Authority, now: Inputs, retakes: int) -> str:
    reasons = (
        (authority is Authority.PILOT, PILOT_FLIES),
        (now.phase is not Phase.AIRBORNE, "it may be on the ground"),
        (now.veto, now.veto),
        (retakes >= MOST_RETAKES and authority is not Authority.REQUESTING, "offboard was lost too often"),
        (now.health is Health.FAULT, "the guard has a fault"),
    )
    return next((reason for applies, reason in reasons if applies), "")


def _next(authority: Authority, now: Inputs, refusal: str) -> Authority:
    is_healthy, is_down = now.health is not Health.FAULT, now.phase in (Phase.CONTACT, Phase.GROUNDED)
    if authority is Authority.TOUCHDOWN and now.phase is not Phase.AIRBORNE:
        return authority
    if authority.is_ours or authority is Authority.TOUCHDOWN:
        if not is_healthy:
            never_flew = authority is Authority.REQUESTING and now.selected != OFFBOARD
            return Authority.PX4 if never_flew else Authority.SUSPENDED
        if not now.in_offboard:
            # A request that has been sent may yet be obeyed. Otherwise one of PX4's failsafes has taken over.
            return authority if authority is Authority.REQUESTING and not now.timed_out else Authority.PX4
        if is_down:
            return Authority.TOUCHDOWN
        if authority is Authority.HANDING_BACK:
            return Authority.OFFBOARD if now.timed_out else authority
        return Authority.HANDING_BACK if authority is Authority.OFFBOARD and now.may_hand_back else Authority.OFFBOARD
    if authority is Authority.SUSPENDED and now.in_offboard and now.health is Health.BRIDGED and not is_down:
        return Authority.OFFBOARD
    ready = _is_wanted(authority, now.need) and not refusal and now.health is Health.GOOD
    return Authority.REQUESTING if ready else authority


def _actions(authority: Authority, now: Inputs, refusal: str) -> Actions:
    if authority is Authority.REQUESTING:
        return Actions(heartbeat=True, request=None if refusal else Request.OFFBOARD)
    if authority.is_ours:
        return Actions(True, True, Request.RESUME if authority is Authority.HANDING_BACK else None)
    if authority is Authority.TOUCHDOWN:
        # Land mode notices the landing. But on an EKF2 that is coasting, it would tip the vehicle over to stop a
        # motion that is not there, so the vehicle is first kept level until EKF2 gives its position up.
        level = now.in_offboard and now.health is not Health.FAULT
        lands = now.selected == OFFBOARD and (now.is_blind or now.need is Need.NONE or now.timed_out or not level)
        return Actions(level, level, Request.LAND if lands else None)
    # If its position came back, PX4 would end a blind descent that has met the ground, and take off again.
    may_resume = now.selected in (*GUARDED, OFFBOARD) and now.selected != LAND and authority is not Authority.PILOT
    if now.phase is Phase.CONTACT and now.is_blind and may_resume:
        return Actions(request=Request.LAND)
    return Actions(refusal=refusal if _is_wanted(authority, now.need) else "")
