"""The response to an alarm, as a table of states and transitions. docs/response.md draws it."""

from dataclasses import dataclass
from enum import Enum


class Response(Enum):
    MISSION = "mission"
    ESCAPE = "escape"  # out of a zone that has just been entered
    CONTINUE = "continue"  # the mission goes on, on an aiding sensor or the fixes' velocity
    HOLD = "hold"
    RETURN = "return"  # home, the way it came
    LAND = "land"


@dataclass(frozen=True)
class Facts:
    trusted: bool
    must_land: bool  # the bound, the battery or the time has run out
    may_go_on: bool  # GPS is back, and a descent is still well clear of the ground
    edge_in_reach: bool  # more flight may still lead out of the zone
    can_continue: bool
    may_hold: bool
    may_return: bool  # home is known, and has not been reached

    @property
    def alarm(self) -> bool:
        return not self.trusted

    @property
    def calls_off(self) -> bool:
        return self.may_go_on and self.trusted and not self.must_land

    @property
    def no_edge(self) -> bool:
        return not self.edge_in_reach

    @property
    def cannot_continue(self) -> bool:
        return not self.can_continue

    @property
    def waited_enough(self) -> bool:
        return not self.may_hold

    @property
    def nowhere_to_go(self) -> bool:
        return not self.may_return


MISSION, ESCAPE, CONTINUE, HOLD, RETURN, LAND = Response
BLIND = (ESCAPE, CONTINUE, HOLD, RETURN)

# From these states, on this fact, to that state. The first row that applies is taken, until none does.
# Only `may_go_on` leads out of LAND, so the vehicle never takes off by itself.
TRANSITIONS: tuple[tuple[tuple[Response, ...], str, Response], ...] = (
    ((LAND,), "calls_off", MISSION),
    ((MISSION, *BLIND), "must_land", LAND),
    (BLIND, "trusted", MISSION),
    ((MISSION,), "alarm", ESCAPE),
    ((ESCAPE,), "no_edge", HOLD),
    ((HOLD, RETURN), "can_continue", CONTINUE),
    ((CONTINUE,), "cannot_continue", HOLD),
    ((HOLD,), "waited_enough", RETURN),
    ((RETURN,), "nowhere_to_go", LAND),
)


def settle(state: Response, facts: Facts) -> Response:
    for sources, fact, target in TRANSITIONS:
        if state in sources and getattr(facts, fact):
            return settle(target, facts)
    return state
