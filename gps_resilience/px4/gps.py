"""PX4's GPS reports, under the field names of any release, as fixes in `map`."""

import math
from collections.abc import Callable
from typing import Any

from gps_resilience.px4.frames import MapOrigin, from_ned
from gps_resilience.records import GpsFix

Fields = Callable[[str], Any]
"""Gives a field of one report by name, or None if this release has no such field."""

THREE_DIMENSIONAL_FIX = 3


def coordinates_deg(field: Fields) -> tuple[float, float] | None:
    """None without a usable fix. Up to 1.14, coordinates are integers of 1e-7 degrees."""
    if field("latitude_deg") is not None:
        latitude_deg, longitude_deg = field("latitude_deg"), field("longitude_deg")
    else:
        latitude_deg, longitude_deg = field("lat") * 1e-7, field("lon") * 1e-7
    usable = field("fix_type") >= THREE_DIMENSIONAL_FIX and abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360
    return (latitude_deg, longitude_deg) if usable else None


def to_fix(time_s: float, field: Fields, origin: MapOrigin) -> GpsFix:
    def number(name: str, default: float = 0.0) -> float:
        value = field(name)
        return float(value) if value is not None and 0 < value < math.inf else default

    position_m = velocity_mps = None
    if coordinates := coordinates_deg(field):
        position_m = origin.to_map(*coordinates)
        north, east = field("vel_n_m_s"), field("vel_e_m_s")
        if north is not None and east is not None and field("vel_ned_valid") != 0 and math.hypot(north, east) < 1e3:
            velocity_mps = from_ned(north, east) * origin.convergence(coordinates[1])
    return GpsFix(
        time_s,
        position_m,
        velocity_mps,
        position_accuracy_m=number("eph", 2.0),
        velocity_accuracy_mps=number("s_variance_m_s", 0.5),  # an accuracy, despite its name
        satellites=int(number("satellites_used")),
        noise_level=number("noise_per_ms"),
        spoofing_state=int(number("spoofing_state")),
        jamming_state=int(number("jamming_state")),
    )


def signal_power(field: Fields, source: str, agc_counts_per_db: float) -> float | None:
    """Relative received power from the receiver's own fields. Drivers that do not fill one leave it at 0."""
    if source == "agc" and (counts := field("automatic_gain_control")):
        return 10 ** (max(-counts / agc_counts_per_db, -300) / 10)  # gain falls as power rises
    if source == "noise" and (level := field("noise_per_ms")):
        return float(level) ** 2  # an amplitude
    return None
