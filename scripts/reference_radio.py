"""The reference radio data, fed to the product as a flight or a receiver would. Its times are model-labelled."""

import csv
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from pyubx2 import GET, UBXMessage

from gps_resilience.parameters import Parameters
from gps_resilience.records import Alarm, Crossing, Estimate, Reason, SignalSample, Zone
from gps_resilience.tools.logs.csv_table import read_table
from gps_resilience.tools.logs.signal_track import COLUMNS, HEADING
from gps_resilience.tools.logs.tables import Table
from gps_resilience.tracking.field_tracker import FieldTracker

TRANSMITTER_M = 4321.0 - 876.0j  # the flights are moved, so that nothing can come of its being at the origin
SATELLITES_LOST_S = 33180.2  # in the jammer pass, the first report of fewer than 30
CAPTURES_S = (37868.0, 38108.0), (38381.0, 39615.0)  # in the Vaasa recording
PERIOD_S, AFTER_S, MOST_ENTRIES = 0.5, 30.0, 4


def moved(path: Path) -> Table:
    table = read_table(path, [*COLUMNS, HEADING], print)
    return table | {"east_m": table["east_m"] + TRANSMITTER_M.real, "north_m": table["north_m"] + TRANSMITTER_M.imag}


def write_moved(path: Path, target: Path) -> Path:
    table = moved(path)
    np.savetxt(target, np.column_stack(list(table.values())), "%.2f", ",", header=",".join(table), comments="")
    return target


def zones_after_entries(path: Path, range_m: float, lead_db: float) -> Iterator[Zone]:
    """GPS is bad wherever the signal is louder than its mean at `range_m`, where it is `lead_db` over the floor."""
    table = moved(path)
    places_m, power_db = table["east_m"] + 1j * table["north_m"], table["power_db"]
    slope, offset = np.polyfit(np.log(np.hypot(np.abs(places_m - TRANSMITTER_M), table["up_m"])), power_db, 1)
    over_db = power_db - offset - slope * math.log(math.hypot(range_m, np.median(table["up_m"])))
    tracker, alarm, due_s, entries = FieldTracker(Parameters()), None, list[float](), 0
    times_s, last_m = table["time_s"].tolist(), complex(places_m[0])
    for rows in np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(table["time_s"] // PERIOD_S)) + 1):
        time_s, place_m, level_db = times_s[rows[-1]], complex(places_m[rows[-1]]), float(over_db[rows].mean())
        velocity_mps, last_m = (place_m - last_m) / PERIOD_S, place_m
        if level_db > 0 and alarm is None:
            alarm = Alarm(Reason.JAMMING, time_s, Crossing(time_s, place_m, velocity_mps, 1.0), time_s + 10)
            if entries < MOST_ENTRIES and not due_s:
                entries, due_s = entries + 1, [time_s + AFTER_S]
        alarm = alarm if level_db > -3 else None
        power = 1 + 10 ** ((level_db + lead_db) / 10)
        heading_rad = math.radians(90 - table[HEADING][rows[-1]]) if HEADING in table else 0.0
        heard = {"signal_floor_db": 0.0, "signal_excess_db": 10 * math.log10(power), "heading_rad": heading_rad}
        estimate = Estimate(time_s, place_m, velocity_mps, 0j, 1.0, 10.0, alarm, **heard)  # type: ignore[arg-type]
        zones = tracker.update(estimate, [SignalSample(time_s, power)], float(table["up_m"][rows[-1]]))
        if due_s and time_s >= due_s[0] and zones is not None:
            due_s = []
            yield max(zones, key=lambda zone: (zone.location_m is not None, zone.entered_s), default=NO_ZONE)
            if entries == MOST_ENTRIES:
                return


NO_ZONE = Zone(0.0, 0.0, *np.zeros((3, 0)))


def epoch_frames(
    utc_s: float, agc: int, satellites: int = 32, speed_accuracy_mps: float = 0.06, **fields: int
) -> bytes:
    """NAV-PVT and MON-RF. `fields` are further fields of NAV-PVT."""
    whole_s = int(utc_s)
    clock = {"hour": whole_s // 3600, "min": whole_s // 60 % 60, "second": whole_s % 60, "nano": int(utc_s % 1 * 1e9)}
    fix = {"fixType": 3, "gnssFixOk": 1, "numSV": satellites, "hAcc": 500, "sAcc": round(1000 * speed_accuracy_mps)}
    solution = UBXMessage("NAV", "NAV-PVT", GET, validTime=1, **clock, **(fix | fields))
    return bytes(solution.serialize() + UBXMessage("MON", "MON-RF", GET, nBlocks=1, agcCnt_01=agc).serialize())


def jammer_pass(folder: Path) -> bytes:
    """As the receiver sent it. Where the table has no satellites, it had them all."""
    with (folder / "receivers/uge-f9p-jammer-pass.csv").open() as file:
        return b"".join(
            epoch_frames(
                float(row["utc_s"]),
                int(row["agc"]),
                int(row["satellites"] or 32),
                float(row["speed_accuracy_mps"] or 0.06),
            )
            for row in csv.DictReader(file)
        )
