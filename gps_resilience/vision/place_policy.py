"""When the ground is worth remembering, and what must be forgotten again."""

import math

from gps_resilience.records import Estimate, Reason

EARLIER_S = {Reason.SPOOFING: 10.0, Reason.JAMMING: 3.0, Reason.GPS_LOST: 1.0}  # than the likeliest onset
WELL_PLACED_M = 8.0  # a bound


class PlacePolicy:
    """Places are remembered with trusted GPS, or in the climb from a surveyed pad while the bound is small."""

    def __init__(self) -> None:
        self.is_allowed = False
        self._began_on_pad = False  # the standing alarm

    def follow(self, estimate: Estimate) -> float:
        """Returns the time after which places rest on fixes that are now in doubt."""
        alarm, was_cleared = estimate.alarm, self._began_on_pad
        self._began_on_pad = alarm is not None and (was_cleared or estimate.on_pad)
        goes_on = self._began_on_pad and (self.is_allowed or estimate.on_pad)
        self.is_allowed = alarm is None or (goes_on and estimate.error_bound_m < WELL_PLACED_M)
        return alarm.entry.time_s - EARLIER_S[alarm.reason] if alarm and not was_cleared else math.inf

    def end_climb(self) -> None:
        """A map has taken over."""
        self.is_allowed &= not self._began_on_pad
