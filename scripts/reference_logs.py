"""The reference flight logs: their labels, and how to load them as the nodes would have received them."""

import importlib.util
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.tools.analysis.replay import log_parameters
from gps_resilience.tools.logs.flight_log import Event, FlightLog, read_log

# From take-off to the usable end, in the log's seconds. These labels and the onsets are model-labelled.
ATTACK_FREE = {
    "aerialist-case0.ulg": (672, 712),
    "flug-13.ulg": (1021, 1077),
    "flug-30.ulg": (551, 624),
    "flug-86.ulg": (608, 662),
    "pyro-17.ulg": (22, 90.3),
    "frrs-ekf-failure.ulg": (49, 110),
    "skyrats-zuffo.ulg": (1336, 1436),
    "skyrats-8.ulg": (173, 248),
    "skyrats-9.ulg": (259, 305),
    "skyrats-20.ulg": (677, 721),
    "skyrats-22.ulg": (1243, 1311),
    "zlite-1.ulg": (1720, 1780),
    "zlite-2.ulg": (2463, 2508),
    "flug-15.ulg": (1966, 2012),
    "pyro-1.ulg": (252, 272),
    "toopazo-78.ulg": (79, 170),
    "toopazo-84.ulg": (57, 127),
    "toopazo-81": (1977, 2119),
    "toopazo-152": (34, 110),
    "fsyr-61.ulg": (1031, 1105),
    "skyrats-29.ulg": (1794, 1823),
    "sitl-clean.ulg": (15, 107),
}
GOOD_GPS = list(ATTACK_FREE)[:6]
BLIND_TEN = [*GOOD_GPS[1:4], *list(ATTACK_FREE)[6:13]]
LIVE = {"whelan-spoofing.ulg": 376.7, "whelan-jamming": 504.8, "sitl-step.ulg": 34.04, "sitl-drag.ulg": 33.28}
HONEST_FAULTS = (
    "rtk_fix",
    "second_receiver",
    "payload_noise",
    "antenna_offset",
    "log_dropout",
    "wrong_compass",
    "late_fixes",
)


def events_of(log: FlightLog, every_sample: bool = False, **values: Any) -> tuple[list[Event], Parameters]:
    parameters = log_parameters(log, values)
    return list((log if every_sample else log.at_dds_rate()).events(parameters)), parameters


@cache
def load(path: Path, every_sample: bool = False) -> tuple[list[Event], Parameters]:
    return events_of(read_log(path), every_sample)


def altered(path: Path, case: str, at_s: float) -> FlightLog:
    """By the alter.py that lies beside the logs."""
    with tempfile.TemporaryDirectory() as folder:
        return read_log(_alter_module(path.parent).alter(case, path, at_s, Path(folder) / path.name))


@cache
def _alter_module(folder: Path) -> Any:
    spec = importlib.util.spec_from_file_location("alter", folder / "alter.py")
    assert spec and spec.loader
    module, sys.dont_write_bytecode = importlib.util.module_from_spec(spec), True
    spec.loader.exec_module(module)
    return module


def table(header: list[str], rows: list[list[Any]]) -> None:
    lines = ("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])
    print("", *lines, sep="\n", flush=True)
