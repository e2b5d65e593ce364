"""What a flight record holds. Its field names are the keys of the file, so they may not change."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import Estimate, Integrity, Mode, Zone
from gps_resilience.storage.user_files import state_folder

FORMAT = 1
NAME = re.compile(r"flight-(\d+)\.jsonl")
Line = dict[str, Any]


class RecordedSignal(NamedTuple):
    level_db: float
    floor_db: float
    heading_rad: float
    saturated: bool


class RecordedDrill(NamedTuple):
    """The drilled estimate, against true GPS."""

    is_active: bool
    elapsed_s: float
    error_m: float
    bound_m: float
    is_noticed: bool


class Moment(NamedTuple):
    time_s: float
    position_m: complex
    gps_m: complex | None
    speed_mps: float
    error_bound_m: float
    statistic: float
    integrity: Integrity
    doubt: str
    mode: Mode
    cause: str
    height_m: float | None = None
    signal: RecordedSignal | None = None
    carriers: tuple[str, ...] = ()  # the sensors that stand in for GPS
    utc_s: float | None = None  # by the receiver
    drill: RecordedDrill | None = None

    @classmethod
    def of(
        cls,
        time_s: float,
        estimate: Estimate,
        mode: Mode,
        cause: str,
        height_m: float | None = None,
        saturated: bool = False,
    ) -> "Moment":
        gps_m = None if estimate.integrity is Integrity.ABSENT else estimate.position_m + estimate.attack_m
        drill = estimate.drill
        gps_m = drill.true_m if drill and drill.is_active else gps_m
        figures = abs(estimate.velocity_mps), estimate.error_bound_m, estimate.statistic
        signal = None
        if (floor_db := estimate.signal_floor_db) is not None:
            signal = RecordedSignal(floor_db + estimate.signal_excess_db, floor_db, estimate.heading_rad, saturated)
        return cls(
            time_s,
            estimate.position_m,
            gps_m,
            *figures,
            estimate.integrity,
            estimate.doubt,
            mode,
            cause,
            height_m,
            signal,
            estimate.aiding_sensors,
            estimate.utc_s,
            RecordedDrill._make(getattr(drill, name) for name in RecordedDrill._fields) if drill else None,
        )

    @property
    def is_alarm(self) -> bool:
        """A real one, and not a drill's."""
        return not (self.integrity.is_trusted or (self.drill and self.drill.is_active))


class RecordedZone(NamedTuple):
    """A zone, as the one disc in the middle of its belief."""

    entered_s: float
    centre_m: complex
    range_m: float
    transmitter_m: complex | None
    radius_m: float | None = None  # round that, of 95%

    @classmethod
    def of(cls, zone: Zone) -> "RecordedZone":
        apart_m = np.abs(zone.centres_m - zone.centres_m.mean()) + np.abs(zone.ranges_m - np.median(zone.ranges_m))
        middle = int(apart_m.argmin())
        disc = complex(zone.centres_m[middle]), float(zone.ranges_m[middle])
        return cls(zone.entered_s, *disc, zone.location_m, zone.radius_m)


@dataclass
class FlightRecord:
    moments: list[Moment] = field(default_factory=list)
    zones: dict[float, RecordedZone] = field(default_factory=dict)  # the last belief of each entry
    plan_m: list[complex] = field(default_factory=list)
    fence_m: list[list[complex]] = field(default_factory=list)
    started: str = ""  # by the companion's clock
    origin_deg: list[float] = field(default_factory=list)
    landed: bool = False
    damaged_lines: int = 0
    camera_lines_m: list[tuple[complex, complex]] = field(default_factory=list)

    @property
    def origin(self) -> MapOrigin | None:
        return MapOrigin(*self.origin_deg) if len(self.origin_deg) == 2 else None


def default_folder() -> Path:
    return state_folder() / "flights"
