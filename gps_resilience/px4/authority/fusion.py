"""Whether EKF2 fuses GPS, and is given our position. `step` is pure, and believes only what PX4 reads back."""

from enum import Enum
from typing import NamedTuple

from gps_resilience.px4.authority.vehicle import Phase


class Fusion(Enum):
    ON = "on"
    TURNING_OFF = "turning off"
    OFF = "off"
    TURNING_ON = "turning on"
    FAILED = "failed"  # PX4 has not answered, so it may be either


class Fixes(Enum):
    TRUSTED = "trusted"
    PENDING = "pending"  # a gap that EKF2 coasts through, or fixes that came back where we are and are being validated
    ABSENT = "absent"
    FALSE = "false"


class Inputs(NamedTuple):
    phase: Phase
    fixes: Fixes
    has_estimate: bool  # our estimate is usable, or was a moment ago
    we_fly: bool
    takes_position: bool  # EKF2 is configured to fuse our position
    is_unaided: bool  # EKF2 is about to lose its position
    is_blind: bool  # EKF2 has lost its position
    reads_on: bool | None  # what PX4 has read back since the last step, if anything
    is_reachable: bool  # PX4 has been answering
    is_journalled: bool  # the setting to restore is on the disk
    may_restore: bool  # the cut has lasted for long enough
    timed_out: bool  # the present state's timeout has passed
    on_pad: bool = False  # our position is that of a confirmed pad, so PX4 may take off on it


class Actions(NamedTuple):
    journal: bool  # keep the setting to restore on the disk
    write_on: bool | None
    feed: bool
    protects: bool  # false fixes are kept out of EKF2, or are about to be
    notice: str  # for the pilot


def step(state: Fusion, now: Inputs) -> tuple[Fusion, Actions]:
    # With neither GPS nor our position, PX4's own modes would descend blind.
    is_needed = now.phase is not Phase.PARKED or now.on_pad
    may_start = now.phase is Phase.AIRBORNE or now.on_pad
    may_cut = now.has_estimate and (now.we_fly or now.takes_position) and is_needed
    if state in (Fusion.ON, Fusion.TURNING_ON):
        cut = may_cut and now.fixes is Fixes.FALSE and may_start and now.is_reachable
    else:
        cut = may_cut and (now.fixes in (Fixes.FALSE, Fixes.PENDING) or not now.may_restore)
    after = _next(state, now, cut)
    is_settled = after in (Fusion.ON, Fusion.OFF)
    # Without GPS our estimate drifts on the ground, and PX4 does not disarm while it seems to be moving.
    is_down = now.phase in (Phase.GROUNDED, Phase.CONTACT) and not now.on_pad
    may_feed = now.has_estimate and is_needed and (now.fixes is Fixes.TRUSTED or not is_down)
    # A position would end PX4's blind descent. If that has met the ground, it would take off again.
    may_feed &= may_start or not now.is_blind
    return after, Actions(
        journal=cut or after is not Fusion.ON or (now.is_journalled and not (state is after and now.timed_out)),
        write_on=None if is_settled else not cut,
        feed=may_feed and (now.is_unaided or (after is not Fusion.ON and not now.we_fly)),
        protects=cut and after is not Fusion.FAILED,
        notice=_notice(after, now, cut),
    )


def restarted(is_journalled: bool) -> Fusion:
    return Fusion.TURNING_ON if is_journalled else Fusion.ON


def _next(state: Fusion, now: Inputs, cut: bool) -> Fusion:
    if state is Fusion.ON and not now.is_journalled:
        return state
    settled, turning = (Fusion.OFF, Fusion.TURNING_OFF) if cut else (Fusion.ON, Fusion.TURNING_ON)
    if now.reads_on is (not cut) or (state is settled and now.reads_on is None):
        return settled
    return Fusion.FAILED if state is Fusion.FAILED or (state is turning and now.timed_out) else turning


def _notice(state: Fusion, now: Inputs, cut: bool) -> str:
    if state is Fusion.FAILED:
        return "PX4 has not confirmed that its GPS is " + ("off" if cut else "back on")
    if cut:
        return ""
    if state is not Fusion.ON and not now.has_estimate:
        return "Guard fault: PX4 is back on GPS, true or not"
    if now.fixes is Fixes.FALSE and (state is not Fusion.ON or now.phase is Phase.AIRBORNE):
        return "PX4 is not protected from the false GPS"
    is_routine = now.fixes is Fixes.TRUSTED and (now.we_fly or now.takes_position)
    return "Giving PX4 its GPS back" * (state is not Fusion.ON and not is_routine)
