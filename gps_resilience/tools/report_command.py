"""`report`."""

from contextlib import suppress
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.files import read_parameter_values
from gps_resilience.flight_record import newest_record, read_record
from gps_resilience.parameters import Parameters
from gps_resilience.reports.incident import write_incident
from gps_resilience.reports.pages import write_record
from gps_resilience.reports.story import bearing_sentences
from gps_resilience.tools.locate import locate
from gps_resilience.tools.logs.incident import read_incident
from gps_resilience.tools.logs.kinds import Kind, kind_of


def run_report(given: Path | None, parameter_file: Path | None, folder: Path) -> None:
    path, values = given or newest_record(), read_parameter_values(parameter_file) if parameter_file else {}
    incident = read_incident(path, values)
    parameters = Parameters.model_validate({**values, "control": True})
    with suppress(UserError):  # most files have too little signal strength for it
        found = locate(path, parameters, lambda _: None)
        incident.transmitter = bearing_sentences(found.bearing, found.origin, found.transmitter)
    folder.mkdir(parents=True, exist_ok=True)
    if kind_of(path) is Kind.RECORD:
        record = read_record(path)
        told = write_record(folder, f"Flight: {path.stem}, {record.started}", record, parameters.tolerance_m)
        print(*told, f"See {folder / 'report.html'}.", sep="\n")
    print(*write_incident(folder, incident), f"For the authorities, see {folder / 'incident.html'}.", sep="\n")
