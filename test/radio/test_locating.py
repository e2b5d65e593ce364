"""The tracker and `locate`, on real signal strength and in the simulator."""

import json
import statistics

import numpy as np
import pytest
from reference_radio import TRANSMITTER_M, epoch_frames, write_moved, zones_after_entries

from gps_resilience.parameters import Parameters
from gps_resilience.recording.record import FlightRecord, Moment, RecordedSignal
from gps_resilience.recording.writer import RecordWriter, save_record
from gps_resilience.records import Integrity, Mode
from gps_resilience.sim.campaign import fly_seed, fly_seeds
from gps_resilience.sim.physics.transmitters import Transmitters
from gps_resilience.sim.scenario import ORIGIN, SHIPPED, Scenario, load_scenario
from gps_resilience.tracking.signal_grid import SignalGrid

LAP_M = 150 * np.exp(2j * np.pi * np.arange(200) / 200) * np.linspace(1, 0.2, 200) ** 0.5


def located(cli, path, *more):
    code, out, _ = cli("locate", path, "--json", *more)
    assert code == 0
    return json.loads(out)


def level_db(place_m, transmitter_m):
    return 60 - 27 * np.log10(np.hypot(abs(place_m - transmitter_m), 20))


def table(places_m, transmitter_m):
    rows = (f"{k},{at.real:.2f},{at.imag:.2f},20,{level_db(at, transmitter_m):.2f}" for k, at in enumerate(places_m))
    return "\n".join(["time_s,east_m,north_m,up_m,power_db", *rows]) + "\n"


@pytest.mark.slow
def test_real_flights_are_located_honestly(radio, cli, tmp_path):
    paths = sorted((radio / "flights").glob("*.csv.gz"))
    found = [located(cli, write_moved(path, tmp_path / "moved.csv")) for path in paths]
    misses_m = np.array([abs(complex(each["east_m"], each["north_m"]) - TRANSMITTER_M) for each in found])
    radii_m, afar = np.array([each["radius_m"] for each in found]), [path.name.startswith("afar") for path in paths]
    assert (len(paths), (misses_m <= radii_m).sum() >= 17) == (19, True)
    assert statistics.median(misses_m[afar]) <= 18
    assert statistics.median(radii_m[afar]) <= 100


@pytest.mark.slow
def test_a_region_that_is_stated_in_flight_holds(radio):
    paths = sorted((radio / "flights").glob("[aw]*.csv.gz"))
    zones = [zone for path in paths for zone in zones_after_entries(path, 50, 20) if zone.location_m is not None]
    assert len(zones) >= 10
    assert sum(abs(zone.location_m - TRANSMITTER_M) <= zone.radius_m for zone in zones) >= 0.9 * len(zones)


def test_a_short_straight_line_gives_a_direction_and_no_place(cli, tmp_path):
    (tmp_path / "f.csv").write_text(table(np.linspace(0, 150, 60) * 1j, 200j))
    found = located(cli, tmp_path / "f.csv")
    assert (found["placed"], abs(complex(found["east_m"], found["north_m"]) - 200j) < found["radius_m"]) == (
        False,
        True,
    )
    assert found["bearing_deg"] in (None, 0, 360)


def test_a_table_reads_the_same_from_a_spreadsheet(cli, tmp_path):
    text = table(LAP_M, 30 + 10j)
    (tmp_path / "plain.csv").write_text(text)
    saved = (
        "sep=;\r\n"
        + text.upper().replace("_S,", " (s),").replace(",", ";").replace(".", ",").replace("\n", "\r\n")
        + ";;;;\r\n"
    )
    (tmp_path / "saved.csv").write_text(saved, encoding="utf-16")
    assert located(cli, tmp_path / "saved.csv") == located(cli, tmp_path / "plain.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no header"), ("time_s,east_m\n1,2\n", "north_m is missing"), (table([0j] * 50, 9), "or more places")],
)
def test_a_bad_table_is_refused_by_name(cli, tmp_path, text, cause):
    (tmp_path / "f.csv").write_text(text)
    code, _, error = cli("locate", tmp_path / "f.csv")
    assert (code, "f.csv" in error, cause in error) == (2, True, True)


def test_a_flight_record_gives_a_place_on_the_earth(cli, tmp_path):
    writer = RecordWriter(tmp_path, 1)
    writer.add(origin_deg=[ORIGIN.latitude_deg, ORIGIN.longitude_deg])
    for step, at_m in enumerate(LAP_M.tolist()):
        heard = RecordedSignal(float(level_db(at_m, 30 + 10j)), -20.0, 0.0, False)
        writer.add(moment=Moment(step, at_m, at_m, 5.0, 1.0, 0.0, Integrity.GOOD, "", Mode.GUARD, "", 20.0, heard))
    writer.close()
    found = located(cli, tmp_path / "flight-00001.jsonl", "--out", tmp_path)
    assert abs(ORIGIN.to_map(found["latitude_deg"], found["longitude_deg"]) - (30 + 10j)) < 20
    assert "data:image/png" in (tmp_path / "report.html").read_text()
    assert cli("report", tmp_path / "flight-00001.jsonl", "--out", tmp_path)[0] == 0
    for name, kind in (("transmitter", "Polygon"), ("flight", "LineString")):
        shape = json.loads((tmp_path / f"{name}.geojson").read_text())["features"][0]["geometry"]
        longitude_deg, latitude_deg = np.reshape(shape["coordinates"], (-1, 2)).mean(axis=0)
        assert (shape["type"], abs(ORIGIN.to_map(latitude_deg, longitude_deg)) < 60) == (kind, True)


def test_real_zones_are_no_discs_and_hold_on():
    scenario, edges_m = Scenario(start=(900, 0), goal=(0, 900), spoofers=[{"position": (0, 0), "range": 50}]), []
    for seed in range(30):
        sky, caught = Transmitters(scenario, seed), []
        for distance_m in (*range(900, 0, -3), *range(0, 900, 3)):
            sky.update(0.0, complex(distance_m), 10.0)
            caught += [distance_m] * bool(sky.all[0].capture)
        edges_m.append((caught[0], caught[-1]))
    entries_m, exits_m = np.array(edges_m).T
    assert np.quantile(entries_m, 0.9) > 2 * np.quantile(entries_m, 0.1)
    assert np.median(exits_m / entries_m) > 1.3


@pytest.mark.slow
def test_turning_away_avoids_capture(acados):
    runs = list(fly_seeds(load_scenario("campaign-turn-away"), range(10, 14)))
    assert [(run["encounters"], run["ending"] in ("goal", "home")) for run in runs] == [([], True)] * 4


@pytest.mark.slow
@pytest.mark.parametrize("turn_away", [False, True])
def test_the_guard_turns_away_only_if_it_is_told_to(acados, turn_away):
    jam = {"position": (170, 30), "range": 25, "attack": {"kind": "jam"}}
    keys = {"plan": str(SHIPPED / "camera-survey.plan"), "spoofers": [jam], "parameters": {"turn_away": turn_away}}
    run, samples = fly_seed(Scenario(goal=(0, 0), **keys), 0)
    warned = next(sample for sample in samples if sample.estimate.interference)
    assert not any(warned.truth.inside)
    assert (bool(run["encounters"]), run["end_miss_m"] < 10) == (not turn_away, True)


def even_table(levels_db):
    noise_db = np.random.default_rng(0).standard_normal(len(LAP_M))
    rows = (
        f"{k},{at.real:.1f},{at.imag:.1f},20,{db:.1f}" for k, (at, db) in enumerate(zip(LAP_M, levels_db + noise_db))
    )
    return "\n".join(["time_s,east_m,north_m,up_m,power_db", *rows])


@pytest.mark.parametrize(
    ("levels_db", "kind"),
    [(0, "none"), (25, "distant"), (-70, "unknown"), (25 * (np.arange(200) // 50 == 1), "distant")],
)
def test_t4_an_even_signal_names_no_place_though_it_is_switched(cli, tmp_path, levels_db, kind):
    (tmp_path / "f.csv").write_text(even_table(levels_db))
    found = located(cli, tmp_path / "f.csv")
    assert (found["transmitter"], found["placed"]) == (kind, False)


def test_t4_a_near_transmitter_is_placed_by_the_time_that_it_was_on(cli, tmp_path):
    (tmp_path / "f.csv").write_text(even_table(np.where(np.arange(200) < 40, -30, level_db(LAP_M, 30 + 10j))))
    found = located(cli, tmp_path / "f.csv")
    assert (found["transmitter"], "20% of the flight was left out" in found["warnings"][0]) == ("near", True)
    assert abs(complex(found["east_m"], found["north_m"]) - (30 + 10j)) < found["radius_m"]


def test_t5_a_long_flight_keeps_its_start():
    survey = SignalGrid()
    for east_m in range(0, 60_000, 4):
        survey.add(complex(east_m), 20.0, None, 30.0 * (east_m < 400))
    loud = survey.cells(300, quiet_db=3.0)
    assert (loud.positions_m.real.min() < 20, loud.positions_m.real.max() < 420) == (True, True)


def test_t6_a_receivers_recording_gives_a_place_on_the_earth(cli, tmp_path):
    def epoch(second, at_m):
        place = dict(zip(("lat", "lon"), ORIGIN.to_geodetic(at_m)))
        loud_db = 0.0 if second < 20 else level_db(at_m, 30 + 10j) + 10
        return epoch_frames(second, round(7000 - Parameters().agc_counts_per_db * loud_db), 20, 0.1, **place)

    track_m = [*np.linspace(900, 150, 20), *LAP_M]
    (tmp_path / "f.ubx").write_bytes(b"".join(epoch(*each) for each in enumerate(track_m)))
    found = located(cli, tmp_path / "f.ubx")
    assert abs(ORIGIN.to_map(found["latitude_deg"], found["longitude_deg"]) - (30 + 10j)) < found["radius_m"] < 150


def test_t6_a_log_with_no_attack_has_no_transmitter(cli, flights):
    assert located(cli, flights / "flug-86.ulg")["transmitter"] == "none"


def test_t6_a_value_that_is_no_number_is_left_out_of_a_record(cli, tmp_path):
    moments = [
        Moment(
            step,
            at_m,
            at_m,
            5.0,
            1.0,
            0.0,
            Integrity.GOOD,
            "",
            Mode.GUARD,
            "",
            20.0,
            RecordedSignal(loud_db, -20.0, 0, False),
        )
        for step, (at_m, loud_db) in enumerate(zip(LAP_M.tolist(), level_db(LAP_M, 30 + 10j).tolist()))
    ]
    moments[5], moments[9] = moments[5]._replace(error_bound_m=np.inf), moments[9]._replace(position_m=complex("nan"))
    save_record(tmp_path / "f.jsonl", FlightRecord(moments))
    found = located(cli, tmp_path / "f.jsonl")
    assert (abs(complex(found["east_m"], found["north_m"]) - (30 + 10j)) < 20, len(found["warnings"])) == (True, 2)
