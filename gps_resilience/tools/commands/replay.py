"""`replay`, of a flight's log or of a receiver's own recording."""

import argparse
import json
import math
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.estimation.interface import make_estimator
from gps_resilience.parameters import Parameters
from gps_resilience.reports.sentences import before_fix_sentences
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.analysis import replay
from gps_resilience.tools.analysis.radio_replay import replay_radio
from gps_resilience.tools.console import print_warnings, progress
from gps_resilience.tools.logs.flight_log import read_log
from gps_resilience.tools.logs.receiver_log import is_recording, read_recording

PERIODS = {"alarms": "", "degraded": "degraded", "interference": "interference", "inertial_faults": "inertial fault"}


def run(arguments: argparse.Namespace) -> None:
    values = read_parameter_values(arguments.params)
    if not arguments.attack and (arguments.attack_start is not None or arguments.attack_end != math.inf):
        raise UserError("--attack-start and --attack-end need --attack")
    summary = (_of_receiver if is_recording(arguments.log) else _of_flight)(arguments, values)
    if arguments.json:
        print(json.dumps(summary))
        return
    print(
        f"{summary['airborne_s']:.0f} s in the air; " * bool(summary["airborne_s"])
        + f"alarms: {len(summary['alarms'])}"
    )
    for sentence in before_fix_sentences(summary):
        print(f"  {sentence}")
    periods = [(period, name or period["reason"]) for key, name in PERIODS.items() for period in summary[key]]
    for period, name in sorted(periods, key=lambda entry: entry[0]["start_s"]):
        end = "the end" if period["end_s"] is None else f"{period['end_s']:.1f} s"
        print(f"  {name:15} from {period['start_s']:.1f} s to {end}")


def _of_flight(arguments: argparse.Namespace, values: dict[str, Any]) -> dict[str, Any]:
    log = read_log(arguments.log)
    log = log if arguments.every_sample else log.at_dds_rate()
    parameters = replay.log_parameters(log, values)
    events, notes = log.events(parameters), [*log.warnings, *parameters.warnings]
    if arguments.attack:
        attack, start_s = replay.parse_attack(arguments.attack, log, arguments.attack_start, arguments.attack_end)
        events = replay.inject(events, attack, start_s, arguments.attack_end)
        notes.append(f"a simulated attack ({attack.kind}) was written in from {start_s:.2f} s")
    print_warnings(arguments.log, notes)
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    result = replay.replay(progress(events, total=log.event_count(), unit="step"), make_estimator(parameters))
    summary = replay.summary(log, result)
    if arguments.out:
        from gps_resilience.tools.analysis.replay_report import write_replay

        replay.write_estimates(arguments.out / "estimate.csv", result.estimates, log.origin)
        write_replay(arguments.out, f"Replay: {log.path.name}", notes, result, summary)
    return summary


def _of_receiver(arguments: argparse.Namespace, values: dict[str, Any]) -> dict[str, Any]:
    from gps_resilience.radio.ublox import Decoder

    if arguments.attack:
        raise UserError(f"{arguments.log}: --attack needs a flight's log, and this is a receiver's recording")
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
    parameters, notes = Parameters.of_file(values), list[str]()
    reports = read_recording(arguments.log, Decoder(parameters.agc_counts_per_db), notes.append)
    result = replay_radio(progress(reports, unit=" reports"), parameters)
    if not (result.signals or result.skies):
        notes.append("it has neither gain nor C/N0, so little can be seen; turn on MON-RF, and NAV-SAT or GSV")
    print_warnings(arguments.log, [*notes, *parameters.warnings])
    if arguments.out:
        from gps_resilience.tools.analysis.replay_report import write_radio

        write_radio(arguments.out, f"Receiver: {arguments.log.name}", notes, result)
    return result.summary(notes)
