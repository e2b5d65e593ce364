"""The figures on real signal strength and real receivers: python scripts/measure_radio.py REFERENCE_FOLDER"""

import statistics
import sys
import tempfile
from pathlib import Path

from reference_logs import ATTACK_FREE, load, table
from reference_radio import TRANSMITTER_M, jammer_pass, write_moved, zones_after_entries

from gps_resilience.estimation.interface import make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.radio.ublox import Decoder
from gps_resilience.tools.analysis.locate import locate
from gps_resilience.tools.analysis.radio_replay import replay_radio
from gps_resilience.tools.analysis.replay import replay
from gps_resilience.tools.logs.receiver_log import read_recording
from gps_resilience.tools.logs.signal_track import read_signal_table


def figures(found: list[tuple[float, float]]) -> list[str]:
    if not found:
        return ["-"] * 3
    medians = (f"{statistics.median(column):.0f}" for column in zip(*found))
    return [f"{sum(miss_m <= radius_m for miss_m, radius_m in found)}/{len(found)}", *medians]


def whole_flights(paths: list[Path]) -> None:
    found: dict[str, list[tuple[float, float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            track = read_signal_table(write_moved(path, Path(folder) / "moved.csv"), print)
            bearing = locate(path, track, Parameters(), print).bearing
            found.setdefault(path.name.split("-")[0], []).append(
                (abs(bearing.centre_m - TRANSMITTER_M), bearing.radius_m)
            )
    table(
        ["Flights", "Region holds", "Median error", "Median radius"], [[name, *figures(found[name])] for name in found]
    )


def in_flight(paths: list[Path]) -> None:
    rows = []
    for range_m, lead_db in ((50, 0), (50, 20), (150, 0), (150, 20)):
        zones = [zone for path in paths for zone in zones_after_entries(path, range_m, lead_db)]
        placed = [
            (abs(zone.location_m - TRANSMITTER_M), zone.radius_m) for zone in zones if zone.location_m and zone.radius_m
        ]
        rows.append([range_m, lead_db, len(zones), *figures(placed)])
    table(["Range", "Lead (dB)", "Entries", "Stated, and holds", "Median error", "Median radius"], rows)


def receivers(folder: Path) -> None:
    settings = Parameters()
    results = {
        "jammer pass": replay_radio(Decoder(settings.agc_counts_per_db).decode(jammer_pass(folder / "radio")), settings)
    }
    for path in sorted(folder.glob("radio/receivers/vaasa-*.ubx.xz")):
        results[path.name] = replay_radio(read_recording(path, Decoder(settings.agc_counts_per_db), print), settings)
    table(["", "Alarms", "Warnings"], [[name, result.alarms, result.interference] for name, result in results.items()])
    logs = (load(folder / "flights" / name) for name in ATTACK_FREE)
    warnings = sum(len(replay(events, make_estimator(parameters)).interference) for events, parameters in logs)
    print(f"\nWarnings in {len(ATTACK_FREE)} attack-free flights: {warnings}")


if __name__ == "__main__":
    reference = Path(sys.argv[1])
    flights = sorted(reference.glob("radio/flights/*.csv.gz"))
    whole_flights(flights)
    in_flight(flights)
    receivers(reference)
