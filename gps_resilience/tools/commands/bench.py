"""`bench`."""

import argparse
import json

from gps_resilience.errors import UserError
from gps_resilience.tools.bench.solver import measure


def run(arguments: argparse.Namespace) -> None:
    if not 0 <= arguments.flight_minutes <= 200:
        raise UserError("--flight-minutes must be between 0 and 200")
    if not 1 <= arguments.attacks <= 1000:
        raise UserError("--attacks must be between 1 and 1000")
    figures = measure()
    if arguments.nodes or arguments.flight_minutes:
        from gps_resilience.tools.bench.nodes import measure_nodes

        figures |= measure_nodes(arguments.flight_minutes, arguments.attacks)
    print(json.dumps(figures) if arguments.json else "\n".join(f"{name:28}{value}" for name, value in figures.items()))
