"""The origin of `map`. It is PX4's own, unless that came from a false fix or a surveyed pad is in use."""

import math
from typing import Any

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import LandedState
from gps_resilience.storage.state_file import Storage, Stored, with_checksum

JUMPED_M, FAR_M = 1000.0, 100_000.0


class Moved(Stored):
    """Lets a restart in flight find the same origin. PX4's own origin identifies the boot that it belongs to."""

    px4_deg: tuple[float, float]
    origin: MapOrigin


class OriginKeeper:
    def __init__(self, storage: Storage) -> None:
        self.origin: MapOrigin | None = None
        self._storage, self._moved = storage, storage.read(Moved)
        self._last_fix: MapOrigin | None = None

    def follow_px4(self, local: Any) -> None:
        """Takes `vehicle_local_position`. EKF2's later resets do not move `map`."""
        if not (local.xy_global and abs(local.ref_lat) <= 90 and math.isfinite(local.ref_lon)):
            return
        px4_deg = local.ref_lat, local.ref_lon
        if self.origin is None and self._moved and self._moved.px4_deg == px4_deg:
            self.origin = self._moved.origin
        self.origin = self.origin or MapOrigin(*px4_deg, local.ref_alt if math.isfinite(local.ref_alt) else 0.0)
        is_moved = px4_deg != (self.origin.latitude_deg, self.origin.longitude_deg)
        if is_moved and (moved := Moved(px4_deg=px4_deg, origin=self.origin)) != self._moved:
            self._moved = moved
            self._storage.write(with_checksum(moved))

    def follow_fix(self, latitude_deg: float, longitude_deg: float, landed_state: LandedState) -> None:
        """Moves the origin to a parked vehicle whose fix has jumped or is far away, since `map` is a plane."""
        if self.origin is None:
            return
        last, self._last_fix = self._last_fix, MapOrigin(latitude_deg, longitude_deg, self.origin.height_m)
        jumped = last is not None and last.distance_m(latitude_deg, longitude_deg) > JUMPED_M
        is_far = self.origin.distance_m(latitude_deg, longitude_deg) > (JUMPED_M if jumped else FAR_M)
        if is_far and landed_state is LandedState.PARKED:
            self.origin = self._last_fix
