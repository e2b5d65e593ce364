"""The height to hold, in PX4's local frame. It follows EKF2's resets."""

import math
from typing import Any

CLIMBED_M = 0.6
AIRBORNE_M = 0.3
STALLED_S, STALLED_SHARE = 2.0, 0.25  # a descent that makes less than this share of its way has met the ground
STARTING_S = 1.5


class Altitude:
    def __init__(self) -> None:
        self.down_m = self.target_m = self.yaw_rad = math.nan
        self.home_m = math.nan  # where it last stood disarmed
        self._ground_m = math.nan  # during a take-off of ours
        self._low = False
        self._descent: tuple[float, float] | None = None  # when it last made way, and to where
        self._counter: int | None = None

    def update(self, message: Any) -> None:
        if self._counter not in (None, message.z_reset_counter):
            # Only the last reset's size is given, so after several the jump itself is the better measure.
            single = (message.z_reset_counter - (self._counter or 0)) % 256 == 1
            shift_m = message.delta_z if single else message.z - self.down_m
            if math.isfinite(shift_m):
                self.target_m += shift_m
                self.home_m += shift_m
                self._ground_m += shift_m
                self._descent = None
        self._counter, self.yaw_rad = message.z_reset_counter, message.heading
        if message.z_valid and math.isfinite(message.z):
            self.down_m = message.z
        if self.down_m - self.target_m < CLIMBED_M:
            self._ground_m, self._low = math.nan, False

    def hold(self, takeoff_height_m: float) -> None:
        """The present height, or this much above it from the ground."""
        self.target_m, self._descent, self._low = self.down_m - takeoff_height_m, None, takeoff_height_m > 0
        self._ground_m = self.down_m if takeoff_height_m else math.nan

    def rise_to(self, height_m: float, before_moving: bool) -> None:
        """Above home. It never goes lower, since it may not be on the line along which that was planned."""
        if self.home_m - height_m < self.target_m:
            self.target_m, self._low = self.home_m - height_m, before_moving

    @property
    def on_ground(self) -> bool:
        return self._ground_m - self.down_m < AIRBORNE_M

    @property
    def climbing(self) -> bool:
        return self._low

    def has_touched_down(self, now_s: float, descent_mps: float) -> bool:
        """Call this all through a descent."""
        if self._descent is None:
            self._descent = now_s + STARTING_S, self.down_m
        elif self.down_m - self._descent[1] > STALLED_SHARE * STALLED_S * descent_mps:
            self._descent = now_s, self.down_m
        return now_s - self._descent[0] > STALLED_S
