"""`report`."""

import argparse
import hashlib
from contextlib import suppress
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.recording.reader import newest_record, read_record
from gps_resilience.reports.incident import write_incident
from gps_resilience.reports.pages import write_record
from gps_resilience.reports.sentences import bearing_sentences
from gps_resilience.storage.user_files import read_parameter_values
from gps_resilience.tools.analysis.history import read_history
from gps_resilience.tools.analysis.locate import locate
from gps_resilience.tools.logs.kinds import Kind, kind_of


def run(arguments: argparse.Namespace) -> None:
    path, folder, warnings = arguments.record or newest_record(), arguments.out, list[str]()
    parameters = Parameters.of_file(read_parameter_values(arguments.params))
    incident, signal = read_history(path, parameters, warnings.append)
    if not incident.points:
        raise UserError(f"{path}: it has no report of a fix, or of the lack of one")
    incident.file = {"file": path.name, "sha256": _sha256(path)}
    incident.warnings[:0] = [f"{warning.capitalize()}." for warning in warnings]
    with suppress(UserError):  # most files have too little signal strength for it
        found = locate(path, signal, parameters, lambda _: None)
        incident.transmitter = bearing_sentences(found.bearing, found.origin, found.transmitter)
    folder.mkdir(parents=True, exist_ok=True)
    if kind_of(path) is Kind.RECORD:
        record = read_record(path)
        sentences = write_record(folder, f"Flight: {path.stem}, {record.started}", record, parameters.tolerance_m)
        print(*sentences, f"See {folder / 'report.html'}.", sep="\n")
    print(*write_incident(folder, incident), f"For the authorities, see {folder / 'incident.html'}.", sep="\n")


def _sha256(path: Path) -> str:
    """For a folder, the hash is of its files one after the other, by name."""
    digest = hashlib.sha256()
    for each in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        with each.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()
