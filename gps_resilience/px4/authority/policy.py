"""What the arbiter is told: which mode PX4 means to fly, whether it may be interrupted, and whether it needs to be."""

from gps_resilience.px4.authority.arbiter import PILOT_FLIES, Need
from gps_resilience.px4.authority.fusion import Fixes
from gps_resilience.px4.authority.vehicle import VehicleState
from gps_resilience.px4.status import AUTOMATIC, GUARDED, HOLD, LAND, OFFBOARD, RETURN, TERMINATION, Status
from gps_resilience.records import Battery


def intended_mode(status: Status, vehicle: VehicleState, before: int) -> int:
    """The mode to resume. Failsafes caused only by position loss are ignored."""
    if not status.failsafe:
        return status.intended_mode
    if not status.is_blind(vehicle.failsafes):
        return RETURN if status.state == HOLD else status.state  # a failsafe holds for a while before it returns
    if status.intended_mode == LAND or before == LAND:
        return LAND
    # A critical battery's Return may be hidden behind the blind descent, and a takeover would cancel it.
    return RETURN if before == OFFBOARD or vehicle.battery is Battery.CRITICAL else before


def veto(status: Status, vehicle: VehicleState) -> str:
    """Why what PX4 is doing must not be interrupted, if there is a reason."""
    failsafes = vehicle.failsafes
    if status.state == TERMINATION or (failsafes and failsafes.broken):
        return "PX4 has found a failure"
    if status.is_blind(failsafes) or (status.state == OFFBOARD and status.failsafe):
        return ""
    if status.state not in (*GUARDED, OFFBOARD):
        return "this mode is not guarded" if status.state in AUTOMATIC else PILOT_FLIES
    if status.failsafe and vehicle.battery is not Battery.FINE:
        return "a battery failsafe is acting" if failsafes else "an unknown failsafe is acting"
    return "a geofence failsafe is acting" * bool(status.failsafe and failsafes and failsafes.geofence)


def need(fixes: Fixes, protected: bool, px4_is_blind: bool, must_end: bool, px4_flies_well: bool) -> Need:
    """`must_end`: the flight must now be ended, and not as PX4 would.

    `px4_flies_well`: in an alarm, a sensor stands in for GPS, and there is nothing to escape from.
    """
    in_trouble = fixes in (Fixes.ABSENT, Fixes.FALSE)
    if px4_is_blind or (fixes is Fixes.FALSE and not protected) or (in_trouble and must_end):
        return Need.REQUIRED
    return Need.PREFERRED if in_trouble and not px4_flies_well else Need.NONE
