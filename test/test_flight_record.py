import os

import pytest

from gps_resilience.recording import writer as record_writer
from gps_resilience.recording.reader import newest_record, read_record
from gps_resilience.recording.record import Moment, RecordedZone, default_folder
from gps_resilience.recording.writer import RecordWriter
from gps_resilience.records import Integrity, Mode
from gps_resilience.reports.sentences import record_sentences


def moment(time_s, alarmed=False):
    state = (
        (Integrity.FALSE, "<b>", Mode.ESCAPE, "leaving") if alarmed else (Integrity.GOOD, "", Mode.GUARD, "watching")
    )
    return Moment(
        float(time_s), complex(5 * time_s), None if alarmed else complex(5 * time_s, 1), 5.0, 2.0, 3.0, *state
    )


def record(folder, flights=1, seconds=30, kept=50, **setting):
    writer = RecordWriter(folder, kept)
    writer.add(plan_m=[0j, 200 + 0j], fence_m=[[-9 - 9j, 300 - 9j, 100 + 90j]], origin_deg=[47.3977421, 8.5455941])
    writer.add(**setting)
    for _ in range(flights):
        for time_s in range(seconds):
            writer.add(moment=moment(time_s, alarmed=10 <= time_s < 15))
        writer.add(zones=[RecordedZone(10.0, 70 + 0j, 20.0, 71 + 2j)])
        writer.add(landed=True)
    writer.close()
    return writer, sorted(folder.glob("*.jsonl"))


def test_a_flight_reads_back_whole(tmp_path):
    found = read_record(record(tmp_path)[1][0])
    assert found.moments == [moment(time_s, 10 <= time_s < 15) for time_s in range(30)]
    assert (found.plan_m, found.origin_deg) == ([0j, 200], [47.3977421, 8.5455941])
    assert (found.zones[10.0].transmitter_m, found.landed, found.damaged_lines) == (71 + 2j, True, 0)


def test_the_report_of_a_flight_that_lost_power(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    newest = record(default_folder(), flights=2)[1][-1]
    newest.write_bytes(newest.read_bytes()[:-900] + bytes(300))
    code, out, _ = cli("report", "--out", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert (code, "still armed" in out, "distrusted GPS once, for 5 s" in out) == (0, True, True)
    assert ("could not be read: 1" in page, "<b>" in page, page.count("data:image/png")) == (True, False, 2)


def test_the_report_lists_what_was_not_photographed(tmp_path):
    found = read_record(record(tmp_path)[1][0])
    assert "Not photographed" not in record_sentences(found)[-1]
    path = record(tmp_path, camera_lines_m=[[0j, 140 + 0j]])[1][-1]
    assert record_sentences(read_record(path))[-1] == "Not photographed, in metres east and north: (53, 0) to (65, 0)."


def test_the_newest_record_may_be_of_a_vehicle_that_has_flown_less(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    older = record(default_folder() / "a", flights=3)[1]
    newer = record(default_folder() / "b", flights=2)[1]
    for time_s, path in enumerate([*older, newer[1], newer[0]]):  # b's clock went back between its flights
        os.utime(path, (time_s, time_s))
    assert newest_record() == newer[1]


def test_the_records_are_bounded_and_other_files_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(record_writer, "MAX_BYTES", 5000)
    (tmp_path / "notes.txt").write_text("mine")
    _, paths = record(tmp_path, seconds=400, kept=3)
    assert (len(paths), (tmp_path / "notes.txt").exists()) == (3, True)
    assert all(path.stat().st_size < 5400 and read_record(path).plan_m for path in paths[:-1])
    assert read_record(paths[-1]).landed


def test_the_landing_is_kept_when_the_last_moment_fills_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(record_writer, "MAX_BYTES", 1)
    last = read_record(record(tmp_path, seconds=3)[1][-1])
    assert (last.landed, len(last.zones)) == (True, 1)


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    assert "not being recorded" in record(tmp_path / "file/flights")[0].problem


@pytest.mark.parametrize("text", ["", "ULog", "[]", '{"format": 2}', '{"format": 1}\n{"moment": 3}'])
def test_what_is_no_record_gets_one_line(cli, tmp_path, text):
    (tmp_path / "a.jsonl").write_text(text)
    code, _, err = cli("report", tmp_path / "a.jsonl", "--out", tmp_path / "out")
    assert (code, err.count("\n"), "a.jsonl" in err) == (2, 1, True)
