"""The one table that turns what the scores say of a fix into a state, and into what navigation does with that fix."""

from enum import Enum, Flag, auto


class State(Enum):
    TRUSTED = "trusted"
    VELOCITY_ONLY = "velocity only"
    EXCLUDED = "excluded"
    NO_FIX = "no fix"
    VALIDATING = "validating"  # no hypothesis holds against the fixes, but that has yet to last

    @property
    def is_in_use(self) -> bool:
        return self in (State.TRUSTED, State.VELOCITY_ONLY)


class Finding(Enum):
    LOST = "there is no fix"
    NEW_SOURCE = "a jump or a gap: these may be other fixes than the last"
    FALSE_MOTION = "their motion is of no use"
    FALSE_PLACE = "their place, height or time is false, and their motion is all that we have"
    NONE = "no hypothesis beats the truth"
    RECOVERED = "none has for the recovery time, or the fixes are taken as true"


class Action(Flag):
    NOTHING = 0
    REWIND = auto()  # navigate again without the fixes, from before the onset
    READMIT = auto()  # their motion is used from here on
    REANCHOR = auto()  # this fix sets the position
    FUSE = auto()
    LEARN = auto()  # the vehicle, the weather and the receiver


TRUSTED, VELOCITY_ONLY, EXCLUDED, NO_FIX, VALIDATING = State
UNUSED = (EXCLUDED, NO_FIX, VALIDATING)

# In these states, on this finding: the next state, and the actions in the order of `Action`.
_ROWS: tuple[tuple[tuple[State, ...], Finding, State, Action], ...] = (
    ((TRUSTED, VELOCITY_ONLY), Finding.LOST, NO_FIX, Action.REWIND),
    (UNUSED, Finding.LOST, NO_FIX, Action.NOTHING),
    (tuple(State), Finding.NEW_SOURCE, VALIDATING, Action.NOTHING),
    ((TRUSTED, VELOCITY_ONLY), Finding.FALSE_MOTION, EXCLUDED, Action.REWIND),
    (UNUSED, Finding.FALSE_MOTION, EXCLUDED, Action.NOTHING),
    ((TRUSTED,), Finding.FALSE_PLACE, VELOCITY_ONLY, Action.REWIND | Action.READMIT),
    ((VELOCITY_ONLY,), Finding.FALSE_PLACE, VELOCITY_ONLY, Action.FUSE),
    (UNUSED, Finding.FALSE_PLACE, VELOCITY_ONLY, Action.READMIT),
    ((TRUSTED,), Finding.NONE, TRUSTED, Action.FUSE | Action.LEARN),
    ((VELOCITY_ONLY,), Finding.NONE, VELOCITY_ONLY, Action.FUSE),
    (UNUSED, Finding.NONE, VALIDATING, Action.NOTHING),
    (tuple(State), Finding.RECOVERED, TRUSTED, Action.READMIT | Action.REANCHOR),
)
TABLE = {(state, finding): (after, actions) for states, finding, after, actions in _ROWS for state in states}
