"""Every state that the arbiter and GPS fusion can reach together, against an abstract PX4.

A step is one event and then one tick. Timers have expired or not, and messages arrive, come late or are lost.
docs/safety.md numbers the properties. Properties 6 and 7 are searched in test_reachable_sessions.py.
"""

from functools import cache
from typing import NamedTuple

import pytest
from search import Search

from gps_resilience.px4.authority import arbiter, fusion, policy
from gps_resilience.px4.authority.arbiter import Authority, Health, Request
from gps_resilience.px4.authority.fusion import Fixes, Fusion
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.status import DESCEND, HOLD, LAND, MISSION, OFFBOARD, POSITION, RETURN, Failsafes, Status
from gps_resilience.records import Battery

pytestmark = pytest.mark.slow
ON_THE_GROUND = (Phase.CONTACT, Phase.GROUNDED)


class World(NamedTuple):
    has_sensor: bool
    takes_position: bool
    # PX4, and what it meets
    phase: Phase = Phase.AIRBORNE
    selected: int = MISSION
    gps_on: bool = True
    battery_failsafe: bool = False
    fixes: Fixes = Fixes.TRUSTED
    fault: bool = False
    # Ours
    state: arbiter.State = arbiter.State(selected=MISSION)
    actions: arbiter.Actions = arbiter.Actions()
    gps: Fusion = Fusion.ON
    protection: fusion.Actions = fusion.Actions(False, None, False, False, "")
    journal: bool = False
    saw_blind: bool = False
    late_write: bool | None = None
    late_request: Request | None = None

    @property
    def has_gps(self):
        return self.gps_on and self.fixes is not Fixes.ABSENT

    @property
    def is_fed(self):
        return self.protection.feed and self.takes_position

    @property
    def mode(self):
        has_position = self.has_gps or self.is_fed
        if self.selected == POSITION and not self.battery_failsafe:
            return POSITION
        if self.selected == OFFBOARD and self.actions.heartbeat and not self.battery_failsafe:
            return OFFBOARD
        if not has_position:
            return DESCEND
        return RETURN if self.battery_failsafe or self.selected == OFFBOARD else self.selected

    @property
    def in_alarm(self):
        return self.fixes in (Fixes.ABSENT, Fixes.FALSE)


def obeyed(world, request, write):
    if request is Request.OFFBOARD and world.actions.heartbeat:
        world = world._replace(selected=OFFBOARD, battery_failsafe=False)
    elif request is Request.LAND or (request is Request.RESUME and (world.has_gps or world.is_fed)):
        world = world._replace(selected=LAND if request is Request.LAND else MISSION)
    return world if write is None else world._replace(gps_on=write)


@cache
def tick(world, link="arrives", expired=False, must_land=False, health=Health.GOOD):
    """What was sent at the last tick reaches PX4, or not, and then we decide."""
    request, write = world.actions.request, world.protection.write_on
    world = obeyed(world, world.late_request, world.late_write)
    world = obeyed(world, request, write) if link == "arrives" else world
    is_late = link == "late"
    world = world._replace(late_request=request if is_late else None, late_write=write if is_late else None)

    blind = not (world.has_gps or world.is_fed)
    failsafes = Failsafes(Battery.CRITICAL if world.battery_failsafe else Battery.FINE, position_lost=blind)
    status = Status(world.mode, world.selected, True, True, True, True, 1, world.mode != world.selected)
    fused, protection = fusion.step(
        world.gps,
        fusion.Inputs(
            phase=world.phase,
            fixes=world.fixes,
            has_estimate=not world.fault,
            we_fly=world.state.authority.is_ours,
            takes_position=world.takes_position,
            is_unaided=not world.has_gps,
            is_blind=blind,
            reads_on=world.gps_on if link == "arrives" else None,
            is_reachable=link == "arrives" or not expired,
            is_journalled=world.journal,
            may_restore=expired or world.gps is not Fusion.OFF,
            timed_out=expired and link != "late" and world.late_write is None,
        ),
    )
    state, actions = arbiter.step(
        world.state,
        arbiter.Inputs(
            phase=world.phase,
            selected=world.selected,
            in_offboard=world.mode == OFFBOARD,
            health=Health.FAULT if world.fault else health,
            need=policy.need(world.fixes, protection.protects, blind, must_land, world.has_sensor),
            veto=policy.veto(status, VehicleState(world.phase, status, failsafes, None)),
            is_blind=blind,
            may_hand_back=expired and world.fixes is Fixes.TRUSTED and not blind,
            timed_out=expired,
        ),
    )
    world = world._replace(saw_blind=blind and world.phase in ON_THE_GROUND)
    return world._replace(state=state, actions=actions, gps=fused, protection=protection, journal=protection.journal)


def restart(world):
    idle = World(True, True)
    ours = {"actions": idle.actions, "protection": idle.protection, "gps": fusion.restarted(world.journal)}
    return world._replace(state=arbiter.restarted(world.state), **ours)


def moved(world, before, after):
    return world._replace(phase=after) if world.phase in before else None


EVENTS = {
    "time passes": tick,
    "the timers expire": lambda world: tick(world, expired=True),
    "messages are late": lambda world: tick(world, "late"),
    "messages are lost": lambda world: tick(world, "lost"),
    "messages are lost until the timers expire": lambda world: tick(world, "lost", True),
    "the reserve runs out": lambda world: tick(world, must_land=True),
    "we restart": lambda world: tick(restart(world), health=Health.RECOVERING),
    "the monitor restores GPS": lambda world: tick(world._replace(gps_on=True)),
    "our fault begins": lambda world: tick(world._replace(fault=True)),
    "our fault ends": lambda world: tick(world._replace(fault=False), health=Health.RECOVERING),
    "a battery failsafe begins": lambda world: tick(world._replace(battery_failsafe=True), "lost"),
    **{f"the fixes are {each.value}": lambda world, each=each: tick(world._replace(fixes=each)) for each in Fixes},
    **{
        f"{name} is selected": lambda world, mode=mode: tick(world._replace(selected=mode, battery_failsafe=False))
        for name, mode in (("Position", POSITION), ("Hold", HOLD), ("Mission", MISSION))
    },
    **{
        name: lambda world, way=way: (after := moved(world, *way)) and tick(after)
        for name, way in {
            "a descent meets the ground": ([Phase.AIRBORNE], Phase.CONTACT),
            "it climbs again": ([Phase.CONTACT], Phase.AIRBORNE),
            "PX4 disarms": ([Phase.CONTACT], Phase.PARKED),
        }.items()
    },
}


def later(world, link, steps=14, must_land=False):
    """With no further event, and the timers expiring in turn."""
    for step in range(steps):
        world = tick(world, link, step % 2 == 1, must_land)
    return world


def px4_is_never_stranded(world):
    def is_safe(world):
        restoring = world.protection.write_on is True and world.protection.notice
        return (
            world.gps is Fusion.ON
            or world.protection.feed & world.takes_position
            or world.mode == OFFBOARD
            or restoring
        )

    # The two machines hear of each other's state a tick later, and PX4 has three seconds to give us offboard mode.
    return world.phase is not Phase.AIRBORNE or any(is_safe(later(world, "lost", steps)) for steps in range(4))


def a_cut_is_always_journalled_and_is_undone(world):
    after = later(world._replace(fixes=Fixes.TRUSTED), "arrives")
    return (world.gps_on or world.journal) and after.gps_on and not after.journal


def an_alarm_is_answered(world):
    def is_answered(world):
        protected = world.is_fed and (world.fixes is Fixes.ABSENT or world.gps is Fusion.OFF)
        return world.mode == OFFBOARD or protected or world.actions.refusal

    applies = world.phase is Phase.AIRBORNE and world.in_alarm and world.selected != POSITION
    return not applies or all(is_answered(later(world, link, 16)) for link in ("arrives", "lost"))


def it_stays_down(world):
    if world.phase not in ON_THE_GROUND:
        return True
    is_level = world.state.authority is Authority.TOUCHDOWN or not world.actions.setpoints
    revives = world.saw_blind and world.protection.feed
    return is_level and world.actions.request in (None, Request.LAND) and not revives


def the_pilot_is_never_overridden(world):
    has_taken_over = world.mode == POSITION or world.state.authority is Authority.PILOT
    return not has_taken_over or (world.actions.request is None and not world.actions.setpoints)


def gps_is_never_restored_unannounced(world):
    restores_in_an_alarm = world.protection.write_on is True and world.fixes is not Fixes.TRUSTED
    return not restores_in_an_alarm or bool(world.protection.notice)


def every_flight_can_end(world):
    """Somebody who can land comes to fly, and stays: we, PX4 or the pilot. A pilot who has to do it is told."""
    if world.phase is not Phase.AIRBORNE:
        return True
    last, after = (later(world, "arrives", steps, must_land=True) for steps in (14, 16))
    if world.in_alarm:
        return last == after and (after.mode == OFFBOARD or bool(after.actions.refusal))
    is_px4s = after.state.authority in (Authority.PX4, Authority.OPERATOR, Authority.PILOT)
    return last == after and (is_px4s or after.mode == OFFBOARD or bool(after.actions.refusal))


def disarming_ends_everything(world):
    if world.phase is not Phase.PARKED:
        return True
    return world.state == arbiter.State(selected=world.selected) and later(world, "arrives").gps is Fusion.ON


PROPERTIES = {
    "1": px4_is_never_stranded,
    "1, of the journal": a_cut_is_always_journalled_and_is_undone,
    "2": an_alarm_is_answered,
    "3": it_stays_down,
    "4": the_pilot_is_never_overridden,
    "5": gps_is_never_restored_unannounced,
    "7, of these two": disarming_ends_everything,
    "8": every_flight_can_end,
}


def explore(start):
    tick.cache_clear()
    return Search(start, EVENTS, lambda world, event: EVENTS[event](world))


@pytest.mark.parametrize(("has_sensor", "takes_position"), [(False, True), (True, True), (True, False)])
def test_every_reachable_state(has_sensor, takes_position):
    search = explore(World(has_sensor, takes_position))
    broken = {number: steps for number, holds in PROPERTIES.items() if (steps := search.counterexample(holds))}
    assert not broken, "\n\n".join(f"Property {number} is broken by:\n{steps}" for number, steps in broken.items())
    assert {world.state.authority for world in search.states.values()} == set(Authority)
    assert {world.gps for world in search.states.values()} == set(Fusion)
    print(len(search.states), "states")


def test_the_search_prints_the_steps_that_break_a_property():
    events = ("the fixes are false", "time passes")
    search = Search(World(False, True), events, lambda world, event: EVENTS[event](world))
    steps = search.counterexample(lambda world: world.gps_on).splitlines()
    assert steps[:-1] == ["the fixes are false", "the fixes are false", "the fixes are false"]
