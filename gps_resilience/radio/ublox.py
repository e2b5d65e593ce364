"""The bytes that a receiver sends, in UBX or NMEA, as signal strength, the sky and its fix. Nothing is sent to it."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
from pynmeagps import NMEAReader
from pyubx2 import UBXReader

from gps_resilience.radio.agc import agc_sample
from gps_resilience.records import Constellation, GpsFix, SignalSample, Sky

Report = SignalSample | Sky | GpsFix
# MON-VER, -HW, -SPAN and -RF; NAV-STATUS, -PVT, -SAT and -SIG. Decoding the rest would only cost time.
WANTED = re.compile(rb"\xb5b(?:\x0a[\x04\x09\x31\x38]|\x01[\x03\x07\x35\x43])|\$[GB][A-Z](?:GSV|GGA|RMC),")
UBX_OVERHEAD, LONGEST_UBX, LONGEST_NMEA, LONGEST_START = 8, 4200, 120, 7
GNSS_IDS = {0: "GPS", 2: "Galileo", 3: "BeiDou", 6: "GLONASS"}
TALKERS = {"GP": "GPS", "GA": "Galileo", "GB": "BeiDou", "BD": "BeiDou", "GL": "GLONASS"}
L1_SIGNALS = {"GPS": "01", "Galileo": "07", "BeiDou": "01", "GLONASS": "01"}  # in NMEA; 0 is untracked, or not said
NMEA_SBAS = range(33, 65)
REMEMBERED_S = 8.0  # a busy port drops sentences
DAY_S, LONGEST_GAP_S = 86_400.0, 900.0  # a longer one is a step of the receiver's clock
LEAP_S = 18.0
STRONGEST_DBHZ = 99  # NMEA has two digits for it, and a satellite gives 55 at most
L1_HZ, BAND_HZ = 1_575_420_000, 10e6
SPECTRUM_DB = 0.25
SPECTRUM = "spectrum"


class Decoder:
    """Times are UTC seconds of the first day, kept from going back."""

    def __init__(self, agc_counts_per_db: float) -> None:
        self._agc_counts_per_db = agc_counts_per_db
        self._unread, self.frames, self.damaged = b"", 0, 0
        self.time_s, self._utc_s, self._epoch_s = 0.0, math.nan, 1.0
        self.place: tuple[float, float, float] | None = None  # of the last fix: latitude, longitude and height
        self.utc_lead_s: float | None = None  # Unix time less `time_s`, by the first fix that had a date
        self.version = ""
        self._levels: dict[tuple[str, int], tuple[float, float]] = {}  # each satellite's time and C/N0
        self._has_news = False
        self._heard_s: dict[str, float] = {}
        self._spoofing = self._jamming = 0

    def decode(self, data: bytes) -> Iterator[Report]:
        data, at = self._unread + data, 0
        while found := WANTED.search(data, at):
            if (end := _frame_end(data, at := found.start())) is None:
                break
            try:
                reports = list(self._take(_parsed(data[at:end])))
            except (AttributeError, TypeError, ValueError):  # a poll, or a frame cut short, lacks its fields
                self.damaged, at = self.damaged + 1, at + 1
                continue
            self.frames, at = self.frames + 1, end
            yield from reports
        self._unread = data[at if found else max(at, len(data) - LONGEST_START) :]

    def _take(self, message: Any) -> Iterator[Report]:
        name = message.identity if "-" in message.identity else message.identity[2:]
        if name == "NAV-PVT":
            yield from self._on_solution(message)
        elif (name == "GGA" and not self._hears("NAV-PVT")) or (name == "RMC" and not self._hears("NAV-PVT", "GGA")):
            yield from self._on_sentence(message)
        elif name == "MON-VER":
            self._on_version(message)
        elif name == "NAV-STATUS":
            self._spoofing = message.spoofDetState
        elif name == "MON-RF" or (name == "MON-HW" and not self._hears("MON-RF")):
            yield from self._on_gain(message, "_01" * (name == "MON-RF"))
        elif name == "MON-SPAN":
            yield from self._on_spectrum(message)
        elif name == "NAV-SIG" or (name == "NAV-SAT" and not self._hears("NAV-SIG")):
            if not self._hears("NAV-PVT", "GGA", "RMC"):
                yield from self._begin_epoch(_utc_s(message.iTOW))
            self._on_satellites(message)
        elif name == "GSV" and not self._hears("NAV-SIG", "NAV-SAT"):
            self._on_gsv(message)
        self._heard_s[name] = self.time_s
        if self.utc_lead_s is None and self.place and (day := _date_of(name, message)) and math.isfinite(self._utc_s):
            self.utc_lead_s = (day - date(1970, 1, 1)).days * DAY_S + self._utc_s - self.time_s

    def _on_version(self, message: Any) -> None:
        texts = (value for name, value in vars(message).items() if name.startswith(("swVersion", "extension")))
        self.version = "u-blox: " + ", ".join(text.partition(b"\0")[0].decode(errors="replace") for text in texts)

    def _hears(self, *names: str) -> bool:
        return any(self.time_s - self._heard_s.get(name, -math.inf) < REMEMBERED_S for name in names)

    def _on_solution(self, message: Any) -> Iterator[Report]:
        utc_s = 3600 * message.hour + 60 * message.min + message.second + message.nano * 1e-9
        yield from self._begin_epoch(utc_s if message.validTime or utc_s else _utc_s(message.iTOW))
        place_m = 0j if message.fixType in (3, 4) and message.gnssFixOk else None
        self.place = None if place_m is None else (message.lat, message.lon, message.hMSL / 1000)
        accuracies = message.hAcc / 1000 or 1.0, message.sAcc / 1000 or 0.3
        yield GpsFix(self.time_s, place_m, None, *accuracies, message.numSV, 0.0, self._spoofing, self._jamming)

    def _on_sentence(self, message: Any) -> Iterator[Report]:
        has_fix = message.quality in range(1, 6) if message.msgID == "GGA" else message.status == "A"
        if at := message.time:
            yield from self._begin_epoch(3600 * at.hour + 60 * at.minute + at.second + at.microsecond * 1e-6)
        elif math.isfinite(self._utc_s):  # it has lost its time with its fix, and goes on at the usual rate
            yield from self._begin_epoch(self._utc_s + self._epoch_s)
        self.place = (
            (float(message.lat), float(message.lon), float(getattr(message, "alt", 0) or 0)) if has_fix else None
        )
        yield GpsFix(self.time_s, 0j if has_fix else None)

    def _begin_epoch(self, utc_s: float) -> Iterator[Sky]:
        """The satellites of the last one have all been listed by now."""
        if self._has_news and math.isfinite(self._utc_s):
            self._levels = {key: seen for key, seen in self._levels.items() if self.time_s - seen[0] < REMEMBERED_S}
            self._has_news = False
            yield Sky(self.time_s, tuple(Constellation(name, self._levels_of(name)) for name in GNSS_IDS.values()))
        elapsed_s, self._utc_s = (utc_s - self._utc_s) % DAY_S, utc_s
        self._epoch_s = elapsed_s if 0 < elapsed_s <= 1 else self._epoch_s
        self.time_s = utc_s if math.isnan(elapsed_s) else self.time_s + (elapsed_s if elapsed_s < LONGEST_GAP_S else 1)

    def _levels_of(self, name: str) -> tuple[float, ...]:
        return tuple(level for (system, _), (_, level) in self._levels.items() if system == name)

    def _on_gain(self, message: Any, block: str) -> Iterator[SignalSample]:
        """The first block is L1's."""
        if math.isnan(self._utc_s):
            self.time_s += 1.0  # with no clock to go by, at the usual rate
        self._jamming = getattr(message, "jammingState" + block, 0)
        sample = agc_sample(self.time_s, getattr(message, "agcCnt" + block, 0), self._agc_counts_per_db)
        if sample and not self._hears("MON-SPAN"):
            yield sample

    def _on_spectrum(self, message: Any) -> Iterator[SignalSample]:
        """The spectrum still shows a rise in power when the AGC has saturated."""
        for block in (f"_{index + 1:02d}" for index in range(message.numRfBlocks)):
            bins, centre_hz, bin_hz, gain_db = (
                getattr(message, name + block) for name in ("spectrum", "center", "res", "pga")
            )
            in_band = np.abs(centre_hz + bin_hz * (np.arange(len(bins)) - len(bins) / 2) - L1_HZ) < BAND_HZ
            if in_band.any():
                power = np.mean(10 ** ((SPECTRUM_DB * np.array(bins)[in_band] - gain_db) / 10))
                yield SignalSample(self.time_s, float(power), source=SPECTRUM)

    def _on_satellites(self, message: Any) -> None:
        for part in (
            f"_{index + 1:02d}" for index in range(getattr(message, "numSvs", 0) or getattr(message, "numSigs", 0))
        ):
            system, is_l1 = GNSS_IDS.get(getattr(message, "gnssId" + part)), getattr(message, "sigId" + part, 0) == 0
            if system and is_l1:
                self._note(system, getattr(message, "svId" + part), getattr(message, "cno" + part))

    def _on_gsv(self, message: Any) -> None:
        system = TALKERS.get(message.talker)
        if system and str(getattr(message, "signalID", "") or 0) in L1_SIGNALS[system]:
            for part in ("_01", "_02", "_03", "_04"):
                number = getattr(message, "svid" + part, 0)
                if number and not (system == "GPS" and number in NMEA_SBAS):
                    self._note(system, number, getattr(message, "cno" + part, 0) or 0)

    def _note(self, system: str, number: int, level_dbhz: float) -> None:
        if 0 <= level_dbhz <= STRONGEST_DBHZ:
            self._levels[system, number], self._has_news = (self.time_s, float(level_dbhz)), True


def _date_of(name: str, message: Any) -> date | None:
    if name == "NAV-PVT" and message.validDate:
        with suppress(ValueError):
            return date(message.year, message.month, message.day)
    return message.date if name == "RMC" and isinstance(message.date, date) else None


def _utc_s(week_ms: int) -> float:
    return (week_ms / 1000 - LEAP_S) % DAY_S


def _frame_end(data: bytes, at: int) -> int | None:
    """None if it has not all come yet."""
    if data[at] == ord("$"):
        end = data.find(b"\n", at, at + LONGEST_NMEA) + 1 or at + LONGEST_NMEA
    else:
        end = at + min(UBX_OVERHEAD + int.from_bytes(data[at + 4 : at + 6], "little"), LONGEST_UBX)
    return end if end <= len(data) else None


def _parsed(frame: bytes) -> Any:
    try:
        return NMEAReader.parse(frame.rstrip() + b"\r\n") if frame.startswith(b"$") else UBXReader.parse(frame)
    except Exception as error:  # the libraries raise a dozen kinds for a damaged frame
        raise ValueError("damaged frame") from error
