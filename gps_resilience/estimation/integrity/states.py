"""The integrity states, and every way between them. docs/architecture.md draws this table."""

from enum import Enum

from gps_resilience.records import Integrity

GOOD, DEGRADED, OFFSET, ABSENT, FALSE = Integrity
TRUSTED = (GOOD, DEGRADED)
IN_USE = (GOOD, DEGRADED, OFFSET)


class Event(Enum):
    DOUBTED = "a small step, poor accuracy or a noisy radio"
    CLEARED = "no doubt left"
    DISPLACED = "a large step, or position leaves velocity"
    CONTRADICTED = "the IMU, drag or radio contradicts it"
    LOST = "no fix"
    VOUCHED = "its motion agrees again"
    ACQUITTED = "evidence that the trouble is over"


TRANSITIONS: dict[Event, tuple[tuple[Integrity, ...], Integrity]] = {
    Event.DOUBTED: ((GOOD,), DEGRADED),
    Event.CLEARED: ((DEGRADED,), GOOD),
    Event.DISPLACED: (TRUSTED, OFFSET),
    Event.CONTRADICTED: ((*IN_USE, ABSENT), FALSE),
    Event.LOST: ((*IN_USE, FALSE), ABSENT),
    Event.VOUCHED: ((ABSENT, FALSE), OFFSET),
    Event.ACQUITTED: ((OFFSET, ABSENT, FALSE), GOOD),
}


def after(state: Integrity, event: Event) -> Integrity:
    sources, target = TRANSITIONS[event]
    return target if state in sources else state
