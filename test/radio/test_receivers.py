"""What is read from a receiver, and what is made of it."""

import json
import os
from dataclasses import replace
from functools import reduce
from operator import xor
from types import SimpleNamespace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from measurements import flight, run
from pyubx2 import calc_checksum
from reference_radio import CAPTURES_S, SATELLITES_LOST_S, epoch_frames, jammer_pass

from gps_resilience.px4.sensors.satellites import sky_of
from gps_resilience.radio.interference import InterferenceWarning
from gps_resilience.radio.port import ReceiverPort
from gps_resilience.radio.signal import SignalMonitor
from gps_resilience.radio.ublox import Decoder
from gps_resilience.records import Constellation, GpsFix, SignalSample, Sky

NAMES = ("GPS", "Galileo", "BeiDou", "GLONASS")


def replayed(cli, path, *more):
    code, out, _ = cli("replay", path, "--json", *more)
    assert code == 0
    return json.loads(out)


def test_the_jammer_pass_is_warned_of_in_time_and_is_no_spoof(radio, cli, tmp_path):
    (tmp_path / "pass.ubx").write_bytes(jammer_pass(radio))
    result = replayed(cli, tmp_path / "pass.ubx", "--out", tmp_path)
    assert result["interference"][0]["start_s"] <= SATELLITES_LOST_S - 20
    assert [alarm["reason"] for alarm in result["alarms"]] == ["jamming"]
    assert "The radio showed jamming" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_both_real_captures_last_as_long_as_they_did(radio, cli):
    alarms = replayed(cli, radio / "receivers/vaasa-ublox-spoofer.ubx.xz")["alarms"]
    found_s = [(alarm["start_s"], alarm["end_s"]) for alarm in alarms if alarm["reason"] == "spoofing"]
    assert len(found_s) == len(CAPTURES_S)
    for (start_s, end_s), (caught_s, freed_s) in zip(found_s, CAPTURES_S):
        assert caught_s - 20 < start_s <= caught_s
        assert freed_s <= end_s < freed_s + 10


@pytest.mark.slow
def test_a_real_drive_under_bridges_gives_no_alarm_or_warning(radio, cli):
    result = replayed(cli, radio / "receivers/vaasa-ublox-drive.ubx.xz")
    assert (result["alarms"], result["interference"]) == ([], [])


def test_real_frames_give_gain_spectrum_and_constellations(radio):
    data = b"".join((radio / f"receivers/pyubx2-{name}.ubx").read_bytes() for name in ("MON", "NAV", "NAV"))
    reports = list(Decoder(117).decode(data))
    assert {report.source for report in reports if isinstance(report, SignalSample)} == {"agc", "spectrum"}
    (sky,) = (report for report in reports if isinstance(report, Sky))
    assert sum(max(each.levels_dbhz, default=0) > 30 for each in sky.constellations) >= 3


@given(st.binary(max_size=40), st.integers(1, 200))
def test_frames_are_found_through_noise_and_in_pieces(noise, size):
    data = b"\xb5b\x01\x07\x10\x00" + noise + epoch_frames(86399.0, 5616) + epoch_frames(0.0, 702) + bytes(4200)
    decoder = Decoder(117)
    reports = [report for at in range(0, len(data), size) for report in decoder.decode(data[at : at + size])]
    quiet, loud = (report for report in reports if isinstance(report, SignalSample))
    assert (loud.time_s - quiet.time_s, quiet.saturated, loud.saturated) == (1, False, True)
    assert loud.power / quiet.power == pytest.approx(10**4.2)


@pytest.mark.parametrize("content", [b"", b"\xb5b" * 500, b"\xfd7zXZ\0 cut"])
def test_a_recording_with_nothing_in_it_is_refused(cli, tmp_path, content):
    (tmp_path / "r.ubx").write_bytes(content)
    code, _, error = cli("replay", tmp_path / "r.ubx")
    assert (code, "r.ubx: holds none of" in error) == (2, True)


def test_a_port_is_never_written_to_and_survives_being_unplugged(tmp_path):
    port = ReceiverPort(f"{tmp_path}/gps,9600")
    assert (port.read(0.0), "cannot read" in port.problem) == (b"", True)
    for now_s in (10.0, 20.0):
        far, near = os.openpty()
        os.set_blocking(far, False)
        (tmp_path / "gps").symlink_to(os.ttyname(near))
        port.read(now_s)
        os.write(far, b"\xb5b\r\n")
        assert (next(filter(None, (port.read(now_s) for _ in range(100_000)))), port.problem) == (b"\xb5b\r\n", "")
        with pytest.raises(BlockingIOError):
            os.read(far, 1)
        os.close(far)
        os.close(near)
        (tmp_path / "gps").unlink()
        assert (port.read(now_s + 1), bool(port.problem)) == (b"", True)


def test_a_constant_reading_is_healthy_and_another_source_starts_afresh():
    monitor = SignalMonitor()
    for step in range(100):
        monitor.add(SignalSample(step / 10, 1.0))
    assert (monitor.floor_db(10.0), monitor.excess_db(10.0), monitor.floor_db(20.0)) == (0, 0, None)
    for step in range(100, 200):
        monitor.add(SignalSample(step / 10, 1000.0, source="spectrum"))
    assert monitor.excess_db(20.0) == pytest.approx(0)


def beside_each_fix(make):
    events = flight()[0]
    return [
        each for event in events for each in ([make(event.time_s), event] if isinstance(event, GpsFix) else [event])
    ]


@pytest.mark.parametrize(("raised_db", "warnings"), [(6.6, 0), (40.0, 1)])
def test_power_alone_is_at_most_a_warning(raised_db, warnings):
    result = run(beside_each_fix(lambda time_s: SignalSample(time_s, 10 ** (raised_db / 10 * (time_s > 20)))))
    assert (result.alarms, len(result.interference)) == ([], warnings)


@pytest.mark.parametrize(
    ("fallen", "seconds", "reasons"),
    [(NAMES[2:], 20, ["spoofing"]), (NAMES, 20, ["jamming"]), (NAMES, 8, []), (NAMES[3:], 20, [])],
)
def test_constellations_are_witnesses(fallen, seconds, reasons):
    def sky(time_s):
        down = fallen if 20 < time_s < 20 + seconds else ()
        return Sky(time_s, tuple(Constellation(name, (20.0 if name in down else 45.0,) * 6) for name in NAMES))

    alarms = run(beside_each_fix(sky)).alarms
    assert [alarm["reason"] for alarm in alarms] == reasons
    assert all(40 < alarm["end_s"] < 55 for alarm in alarms)


def test_px4s_satellites_are_sorted_by_constellation():
    message = SimpleNamespace(
        satellites_visible=5, satellite_prn=[3, 123, 212, 160, 70, 9], satellite_snr=range(40, 46)
    )
    assert sky_of(message).constellations == tuple(map(Constellation, NAMES, [(40,), (42,), (43,), (44,)]))


def test_a_warning_says_which_way_it_is_louder_and_lapses():
    warning = InterferenceWarning(8.0)
    warnings = [warning.update(step, step / 2, -5j * step) for step in range(30)]
    assert (warnings[15], warnings[-1].louder) == (None, pytest.approx(-1j))
    assert (warning.update(35, 0.0, -150j), warning.update(40, 0.0, -150j)) == (
        replace(warnings[-1], raised_db=0),
        None,
    )


def test_the_noise_source_still_loads_with_a_warning(cli, tmp_path):
    (tmp_path / "p.yaml").write_text("signal_source: noise\n")
    (tmp_path / "r.ubx").write_bytes(epoch_frames(1.0, 5616))
    code, _, error = cli("replay", tmp_path / "r.ubx", "--params", tmp_path / "p.yaml")
    assert (code, "measures no power" in error) == (0, True)


def nmea(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def ubx(kind, payload):
    body = kind + len(payload).to_bytes(2, "little") + payload
    return b"\xb5b" + body + calc_checksum(body)


def has_fixes(data):
    return [report.position_m is not None for report in Decoder(100).decode(data) if isinstance(report, GpsFix)]


def test_t9_a_fix_that_the_receiver_disowns_is_a_lost_one():
    good = nmea("GNGGA,120000.00,4723.8,N,00832.7,E,1,12,0.8,488,M,47,M,,")
    assert has_fixes(good + nmea("GNGGA,,,,,,0,00,99.99,,,,,,")) == [True, False]
    assert has_fixes(epoch_frames(1, 5000, 20, 0.1) + epoch_frames(2, 5000, 20, 0.1, gnssFixOk=0)) == [True, False]


def test_t9_a_level_that_no_satellite_gives_is_dropped():
    ticks = [nmea(f"GNGGA,12000{second}.00,,,,,0,00,99.99,,,,,,") for second in (0, 1)]
    reports = Decoder(100).decode(nmea("GPGSV,1,1,02,01,40,083,159,02,17,308,41").join(ticks))
    assert [report.constellations[0].levels_dbhz for report in reports if isinstance(report, Sky)] == [(41.0,)]


KINDS = [bytes.fromhex(kind) for kind in ("0a09", "0a31", "0a38", "0103", "0107", "0135", "0143")]
FIELDS = st.lists(st.sampled_from(["", "0", "1", "A", "N", "x", "120000.00", "-1", "nan", "4723.8"]), max_size=20)
SENTENCES = st.builds(
    lambda name, fields: nmea(",".join([name, *fields])), st.sampled_from(["GNGGA", "GNRMC", "GPGSV"]), FIELDS
)


@given(st.lists(SENTENCES | st.builds(ubx, st.sampled_from(KINDS), st.binary(max_size=100)), max_size=8))
@example([bytes.fromhex("b562010700000819"), nmea("GNGGA,120000.00")])
def test_t9_no_frame_with_a_true_checksum_stops_the_decoder(frames):
    assert has_fixes(b"".join(frames) + epoch_frames(1, 5000, 20, 0.1))[-1]
