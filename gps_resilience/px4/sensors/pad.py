"""A surveyed pad. It counts from the operator's confirmation until the next take-off, and never by itself."""

import math
import os
import time

from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import LandedState, PadFix

CONFIRMED_AT = "GPS_RESILIENCE_PAD_CONFIRMED_AT"
STARTING_S = 60.0  # a node that is started again after this may no longer be on the pad
SIGMA_M, PERIOD_S = 0.5, 0.5


def confirmation_for_nodes() -> dict[str, str]:
    """The confirmation travels in the environment, so that no parameter file can give it."""
    return {CONFIRMED_AT: str(time.monotonic())}


def was_confirmed_at_launch() -> bool:
    try:
        return 0 <= time.monotonic() - float(os.environ.get(CONFIRMED_AT, "nan")) < STARTING_S
    except ValueError:
        return False


class Pad:
    def __init__(self, parameters: Parameters, is_confirmed: bool) -> None:
        self.place = MapOrigin(*parameters.takeoff_position) if parameters.takeoff_position else None
        self._is_confirmed, self.is_in_use = is_confirmed and self.place is not None, False
        self._told_s = -math.inf

    def confirm(self, landed_state: LandedState) -> str:
        """Returns the reason for a refusal, or empty."""
        if landed_state is not LandedState.PARKED:
            return "the vehicle must be disarmed, on the pad"
        self._is_confirmed = self.place is not None
        return ""

    def follow(self, time_s: float, landed_state: LandedState) -> PadFix | None:
        """Call this at each step. While the pad `is_in_use`, it must be the origin of `map`."""
        if self.is_in_use and landed_state is LandedState.FLYING:
            self._is_confirmed = self.is_in_use = False
        self.is_in_use |= self._is_confirmed and landed_state is LandedState.PARKED
        if not self.is_in_use or abs(time_s - self._told_s) < PERIOD_S:
            return None
        self._told_s = time_s
        return PadFix(time_s, SIGMA_M)
