"""`calibrate`."""

import argparse
from pathlib import Path
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters, checked
from gps_resilience.recording.reader import read_record
from gps_resilience.reports.drills import drill_sentences, score_drills
from gps_resilience.storage.user_files import parameter_file_text
from gps_resilience.tools.calibration.calibrate import calibrate, in_plain_words
from gps_resilience.tools.console import print_warning, print_warnings
from gps_resilience.tools.logs.flight_log import logs_in, read_log
from gps_resilience.tools.logs.kinds import Kind, kind_of

LEAST_TOLERANCE_M = 0.5


def run(arguments: argparse.Namespace) -> None:
    given, tolerance_m, out = arguments.logs, arguments.tolerance, arguments.out
    checked(Parameters, {"tolerance_m": tolerance_m}, "--tolerance")
    names = ["vehicle.yaml", *(f"vehicle-{number}.yaml" for number in range(2, 1000))]
    path = out or next(Path(name) for name in names if not Path(name).exists())
    if path.exists():
        raise UserError(f"{path}: exists already, and is left as it is; name another file")
    files = [file for each in given for file in sorted(each.glob("*.jsonl")) or logs_in(each)]
    records = [file for file in files if kind_of(file) is Kind.RECORD]
    values, sentences = _of_logs([file for file in files if file not in records], tolerance_m)
    if records:
        tolerance_m, said = _of_drills(records, tolerance_m)
        sentences += said
    path.write_text(parameter_file_text({"tolerance_m": tolerance_m, **values}))
    print(*sentences, f"Wrote {path}; give it to a launch file as params_file:={path}", sep="\n")


def _of_logs(paths: list[Path], tolerance_m: float) -> tuple[dict[str, Any], list[str]]:
    if not (logs := [read_log(path) for path in paths]):
        return {}, ["A flight record has no IMU samples; give PX4's logs too, to fit latency, noise and drag."]
    for log in logs:
        print_warnings(log.path, log.warnings)
    found = calibrate(logs, tolerance_m)
    for warning in found.warnings:
        print_warning(warning)
    return found.values, [in_plain_words(found, tolerance_m)]


def _of_drills(paths: list[Path], tolerance_m: float) -> tuple[float, list[str]]:
    """The deadline is when the bound passes the tolerance. So a bound that is too small calls for a smaller one."""
    if not (scores := [score for path in paths for score in score_drills(read_record(path), tolerance_m)]):
        raise UserError(f"{paths[0]}: a flight record is of use here only if it has a drill")
    sentences, worst = drill_sentences(scores, tolerance_m), max(score.error_over_bound for score in scores)
    if worst <= 1:
        return tolerance_m, sentences
    lowered_m = max(round(tolerance_m / worst, 1), LEAST_TOLERANCE_M)
    return lowered_m, [
        *sentences,
        f"Since the bound failed, tolerance_m is lowered to {lowered_m:g}, to escape in time.",
    ]
