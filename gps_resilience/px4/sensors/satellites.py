"""MAVLink's GPS_STATUS, which PX4 sends with GPS_SAT_INFO set. It has only the first 20 satellites."""

from typing import Any

from gps_resilience.records import Constellation, Sky

# As PX4's u-blox driver numbers them.
NUMBERS = {
    "GPS": range(1, 33),
    "Galileo": range(211, 247),
    "BeiDou": (*range(33, 65), *range(159, 164)),
    "GLONASS": range(65, 97),
}


def sky_of(message: Any) -> Sky:
    """The message has no time stamp, so the time is left at 0."""
    listed = list(zip(message.satellite_prn, message.satellite_snr))[: message.satellites_visible]
    return Sky(
        0.0,
        tuple(
            Constellation(name, tuple(float(level_dbhz) for number, level_dbhz in listed if number in numbers))
            for name, numbers in NUMBERS.items()
        ),
    )
