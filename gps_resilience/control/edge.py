"""Whether the edge of the interference can still be reached, and where the interference began."""

from gps_resilience.geometry.planar import unit
from gps_resilience.parameters import Parameters
from gps_resilience.radio.signal import AUDIBLE_DB, RAISED_DB
from gps_resilience.records import HOVERING_MPS, Estimate, Reason

LONGEST_ESCAPE_S = 20.0
# How far behind the entry the edge may lie. A carry-off is detected late, and a lost fix at once.
RETRACE_M = {Reason.SPOOFING: 20.0, Reason.JAMMING: 16.0, Reason.GPS_LOST: 7.0}


def edge_in_reach(estimate: Estimate, parameters: Parameters) -> bool:
    """Whether more flight without GPS may still lead out of the interference."""
    if (alarm := estimate.alarm) is None or estimate.is_relative:
        return False
    entry = alarm.entry
    away_m, flown_s = estimate.position_m - entry.position_m, estimate.time_s - alarm.raised_s
    flown_into = abs(entry.velocity_mps) >= HOVERING_MPS  # interference that began in a hover has no known edge
    # The signal fades near the edge, so a transmitter that was loud a moment ago counts at a lower level.
    heard = estimate.signal_excess_db > (AUDIBLE_DB if estimate.interference else RAISED_DB)
    if parameters.profile == "paper" or (flown_into and heard):
        # A transmitter may have been switched on with the vehicle well inside, or may hold on far beyond its edge.
        reach_m = 2 * parameters.max_range_m
        return abs(away_m) < reach_m and flown_s < reach_m / parameters.escape_speed_mps + LONGEST_ESCAPE_S
    if not flown_into:
        return False
    margin_m = RETRACE_M[alarm.reason] + 3 * entry.sigma_m
    behind_m = -((stopping_place_m(estimate, parameters) - entry.position_m) / unit(entry.velocity_mps)).real
    return behind_m < margin_m and flown_s < LONGEST_ESCAPE_S


def onset_m(estimate: Estimate) -> complex:
    """Where the alarm began, since a carry-off may have moved the vehicle. After a long or aided flight, here."""
    alarm = estimate.alarm
    if alarm is None or estimate.is_aided or estimate.time_s - alarm.raised_s >= LONGEST_ESCAPE_S:
        return estimate.position_m
    return alarm.entry.position_m


def stopping_place_m(estimate: Estimate, parameters: Parameters) -> complex:
    speed_mps = abs(estimate.velocity_mps)
    return estimate.position_m + estimate.velocity_mps * speed_mps / (2 * parameters.max_acceleration_mps2)
