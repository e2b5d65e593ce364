"""Folders written by ulog2csv."""

import re
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.tools.logs.csv_table import read_table
from gps_resilience.tools.logs.tables import FIELDS, Tables, Warn


def read_csv_folder(folder: Path, warn: Warn) -> Tables:
    tables = {}
    for topic, fields in FIELDS.items():
        paths = [path for path in folder.iterdir() if re.fullmatch(rf"(.*_)?{topic}_0\.csv", path.name, re.IGNORECASE)]
        if len(paths) > 1:
            raise UserError(f"{folder}: holds {topic} files of {len(paths)} logs; give each log a folder of its own")
        if paths:
            tables[topic] = read_table(paths[0], fields, warn)
    return tables
