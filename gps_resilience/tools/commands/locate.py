"""`locate`."""

import argparse
import json

from gps_resilience.parameters import Parameters
from gps_resilience.recording.reader import newest_record
from gps_resilience.reports.sentences import bearing_sentences
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.analysis.history import read_history
from gps_resilience.tools.analysis.locate import locate
from gps_resilience.tools.console import print_warnings
from gps_resilience.tools.logs.kinds import Kind, kind_of
from gps_resilience.tools.logs.signal_track import read_signal_table


def run(arguments: argparse.Namespace) -> None:
    parameters = Parameters.of_file(read_parameter_values(arguments.params))
    path, warnings = arguments.file or newest_record(), list[str]()
    track = read_signal_table(path, warnings.append) if kind_of(path) is Kind.OTHER else None
    found = locate(path, track or read_history(path, parameters, warnings.append).signal, parameters, warnings.append)
    print_warnings(path, warnings)
    sentences = bearing_sentences(found.bearing, found.origin, found.transmitter)
    if arguments.out:
        from gps_resilience.reports.transmitter import write_transmitter

        arguments.out.mkdir(parents=True, exist_ok=True)
        write_transmitter(arguments.out, f"Transmitter: {path.name}", sentences, warnings, *found[:3])
    print(json.dumps(found.summary(warnings)) if arguments.json else "\n".join(sentences))
