"""PX4's GPS reports, under the field names of any release, as fixes in `map`."""

import math
from collections.abc import Callable
from typing import Any

from gps_resilience.geometry.rotations import Vector3
from gps_resilience.parameters import MAX_ANTENNA_OFFSET_M
from gps_resilience.px4.frames import MapOrigin, flip_body, from_ned
from gps_resilience.radio.agc import agc_sample
from gps_resilience.records import GpsFix, SignalSample

Fields = Callable[[str], Any]
"""Gives a field of one report by name, or None if this release has no such field."""

MEASURED_FIXES = range(3, 8)  # from 3D to RTK; 8 is the receiver's own dead reckoning
UNKNOWN_ACCURACY_M, UNKNOWN_ACCURACY_MPS, UNKNOWN_HEIGHT_ACCURACY_M = 2.0, 0.5, 3.0


def coordinates_deg(field: Fields) -> tuple[float, float] | None:
    """None without a usable fix. Up to 1.14, coordinates are integers of 1e-7 degrees."""
    if field("latitude_deg") is not None:
        latitude_deg, longitude_deg = field("latitude_deg"), field("longitude_deg")
    else:
        latitude_deg, longitude_deg = field("lat") * 1e-7, field("lon") * 1e-7
    usable = field("fix_type") in MEASURED_FIXES and abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360
    return (latitude_deg, longitude_deg) if usable else None


def to_fix(time_s: float, field: Fields, origin: MapOrigin, gives_variance: bool = False) -> GpsFix:
    def number(name: str, default: float = 0.0) -> float:
        value = field(name)
        return float(value) if value is not None and 0 < value < math.inf else default

    position_m = velocity_mps = climb_mps = None
    if coordinates := coordinates_deg(field):
        position_m = origin.to_map(*coordinates)
        north, east = field("vel_n_m_s"), field("vel_e_m_s")
        if north is not None and east is not None and field("vel_ned_valid") != 0 and math.hypot(north, east) < 1e3:
            velocity_mps = from_ned(north, east) * origin.convergence(coordinates[1])
            climb_mps = None if field("vel_d_m_s") is None else -float(field("vel_d_m_s"))
    speed_accuracy = number("s_variance_m_s")  # an accuracy from most receivers, despite its name
    return GpsFix(
        time_s,
        position_m,
        velocity_mps,
        position_accuracy_m=number("eph", UNKNOWN_ACCURACY_M),
        velocity_accuracy_mps=(math.sqrt(speed_accuracy) if gives_variance else speed_accuracy) or UNKNOWN_ACCURACY_MPS,
        satellites=int(number("satellites_used")),
        noise_level=number("noise_per_ms"),
        spoofing_state=int(number("spoofing_state")),
        jamming_state=int(number("jamming_state")),
        receiver=int(number("device_id")),
        antenna_m=_antenna_m(field),
        height_m=_height_m(field) if coordinates else None,
        height_accuracy_m=number("epv", UNKNOWN_HEIGHT_ACCURACY_M),
        climb_mps=climb_mps,
        utc_s=number("time_utc_usec") * 1e-6 or None,
    )


def _height_m(field: Fields) -> float | None:
    """Above sea level, which every driver fills since EKF2 reads it. Exactly 0 is a field that was left empty."""
    height_m = (field("alt") or 0) * 1e-3 if field("altitude_msl_m") is None else field("altitude_msl_m")
    return float(height_m) if height_m and math.isfinite(height_m) else None


def vertical(field: Fields) -> tuple[float, float, float]:
    """Height above the ellipsoid, its accuracy, and the rate of climb. They are only passed on."""
    height_m = field("alt_ellipsoid") * 1e-3 if field("altitude_ellipsoid_m") is None else field("altitude_ellipsoid_m")
    return float(height_m), float(field("epv")), -float(field("vel_d_m_s"))


def _antenna_m(field: Fields) -> Vector3 | None:
    """From 1.18. All zeros is also what an unset parameter gives."""
    offset_m = [field(f"antenna_offset_{axis}") or 0.0 for axis in "xyz"]
    return flip_body(offset_m) if 0 < math.hypot(*offset_m) <= MAX_ANTENNA_OFFSET_M else None


def signal_of(time_s: float, field: Fields, agc_counts_per_db: float) -> SignalSample | None:
    return agc_sample(time_s, field("automatic_gain_control") or 0, agc_counts_per_db)
