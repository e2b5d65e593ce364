"""`report`, for the authorities."""

import hashlib
import json
import xml.etree.ElementTree as ET

import pytest
from pyubx2 import GET, UBXMessage
from reference_radio import epoch_frames

from gps_resilience import __version__
from gps_resilience.recording.record import FlightRecord, Moment
from gps_resilience.recording.writer import save_record
from gps_resilience.records import Integrity, Mode

NOON_S = 1_726_142_400  # 2024-09-12 12:00 UTC


@pytest.fixture
def report(cli, tmp_path):
    def of(path):
        assert cli("report", path, "--out", tmp_path / "out")[0] == 0
        return json.loads((tmp_path / "out/incident.json").read_text())

    return of


def test_a_record_gives_utc_by_its_trusted_fixes_and_keeps_observed_from_inferred(report, tmp_path):
    def moment(time_s):
        spoofed = time_s >= 10
        state = (Integrity.FALSE, "", Mode.ESCAPE, "") if spoofed else (Integrity.GOOD, "", Mode.GUARD, "")
        places_m = complex(5 * time_s), complex(5 * time_s, 300 * spoofed)
        return Moment(float(time_s), *places_m, 5.0, 7.0, 3.0, *state, 20.0, utc_s=NOON_S + time_s - 9e6 * spoofed)

    path = tmp_path / "flight.jsonl"
    save_record(path, FlightRecord([moment(time_s) for time_s in range(20)], origin_deg=[60.0, 10.0]))
    found = report(path)
    (event,) = found["events"]
    assert (event["start_utc"], event["end_utc"]) == ("2024-09-12T12:00:10Z", "2024-09-12T12:00:19Z")
    assert (event["longitude_deg"], event["height_m"]) == (pytest.approx(10 + 45 / 55_800, abs=1e-6), 20.0)
    assert ("304 m from that place" in event["observed"], "poof" in event["observed"]) == (True, False)
    assert "300 m from dead reckoning, which may itself have been 7 m wrong" in event["inferred"]
    assert (found["sha256"], __version__ in found["written_by"]) == (
        hashlib.sha256(path.read_bytes()).hexdigest(),
        True,
    )
    marks = ET.parse(tmp_path / "out/track.kml").findall(".//{*}Placemark")
    features = json.loads((tmp_path / "out/track.geojson").read_text())["features"]
    names = ["observed: fixes", "observed: fixes, distrusted", "inferred: dead reckoning"]
    assert [mark.findtext("{*}name") for mark in marks] == [each["properties"]["name"] for each in features] == names
    assert marks[0].findtext(".//{*}coordinates").startswith("10.0000000,60.0000000 ")


def test_a_ubx_file_gives_the_receivers_firmware_and_the_date(report, tmp_path):
    dated = {"validDate": 1, "year": 2024, "month": 9, "day": 12, "lat": 60.0, "lon": 10.0, "hMSL": 31_000}
    version = UBXMessage(
        "MON", "MON-VER", GET, payload=b"EXT CORE 1.00".ljust(40, b"\0") + b"MOD=ZED-F9P".ljust(30, b"\0")
    )
    epochs = (epoch_frames(43_200 + at, 5000, gnssFixOk=int(at < 20), **dated) for at in range(40))
    (tmp_path / "a.ubx").write_bytes(version.serialize() + b"".join(epochs))
    found = report(tmp_path / "a.ubx")
    assert (found["receiver"], found["start_utc"]) == ("u-blox: EXT CORE 1.00, MOD=ZED-F9P", "2024-09-12T12:00:00Z")
    assert [(event["latitude_deg"], event["height_m"]) for event in found["events"]] == [(60.0, 31.0)]


def test_a_real_log_with_no_fix_names_its_receiver_and_firmware(report, flights):
    found = report(flights / "frrs-gps-interference.ulg")
    assert (found["receiver"], found["autopilot_firmware"].startswith("PX4 v1.16.0")) == ("u-blox F9P", True)
    assert [event["observed"] for event in found["events"]] == ["There was no fix for 55 of 55 s."]
