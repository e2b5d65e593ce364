"""Whether the trouble has an edge that can be reached, and where it began."""

from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.radio.signal import AUDIBLE_DB, RAISED_DB
from gps_resilience.records import HOVERING_MPS, Estimate, Reason

PATIENCE_S = 20.0
# How far behind the entry the edge may lie. A drag is noticed late; a lost fix at once, and it is seldom an attack.
RETRACE_M = {Reason.SPOOFING: 20.0, Reason.JAMMING: 16.0, Reason.GPS_LOST: 7.0}


def edge_in_reach(estimate: Estimate, parameters: Parameters) -> bool:
    """Whether flying on, blind, may still lead out of the trouble."""
    if (alarm := estimate.alarm) is None or estimate.is_relative:
        return False
    entry = alarm.entry
    away_m, flown_s = estimate.position_m - entry.position_m, estimate.time_s - alarm.raised_s
    flown_into = abs(entry.velocity_mps) >= HOVERING_MPS  # otherwise the trouble came to the vehicle, and has no edge
    # A transmitter that was loud a moment ago grows faint just as the edge comes near.
    heard = estimate.signal_excess_db > (AUDIBLE_DB if estimate.interference else RAISED_DB)
    if parameters.profile == "paper" or (flown_into and heard):
        # A transmitter may have been switched on with the vehicle well inside, or may hold on far beyond its edge.
        reach_m = 2 * parameters.max_range_m
        return abs(away_m) < reach_m and flown_s < reach_m / parameters.escape_speed_mps + PATIENCE_S
    if not flown_into:
        return False
    margin_m = RETRACE_M[alarm.reason] + 3 * entry.sigma_m
    behind_m = -((stopping_place_m(estimate, parameters) - entry.position_m) / unit(entry.velocity_mps)).real
    return behind_m < margin_m and flown_s < PATIENCE_S


def onset_m(estimate: Estimate) -> complex:
    """Where the trouble began, since a drag-off may have moved the vehicle. If it has flown on since, where it is."""
    alarm = estimate.alarm
    if alarm is None or estimate.is_aided or estimate.time_s - alarm.raised_s >= PATIENCE_S:
        return estimate.position_m
    return alarm.entry.position_m


def stopping_place_m(estimate: Estimate, parameters: Parameters) -> complex:
    speed_mps = abs(estimate.velocity_mps)
    return estimate.position_m + estimate.velocity_mps * speed_mps / (2 * parameters.max_acceleration_mps2)
