"""A CSV file of numbers, as programs and spreadsheets save it."""

import csv
import io
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.storage.user_files import text_encoding
from gps_resilience.tools.logs.compressed import DAMAGE, open_any
from gps_resilience.tools.logs.tables import Table, Warn

WORDS = {"": math.nan, "true": 1.0, "false": 0.0, "#n/a": math.nan, "n/a": math.nan, "na": math.nan, "null": math.nan}


def read_table(path: Path, fields: list[str], warn: Warn) -> Table:
    """Those of the `fields` that it has. The first is its time, and marks the header."""
    try:
        return _read_table(path, fields, warn)
    except (csv.Error, *DAMAGE) as error:
        raise UserError(f"{path}: not a CSV file ({error})") from None


def _read_table(path: Path, fields: list[str], warn: Warn) -> Table:
    with open_any(path) as raw, io.TextIOWrapper(raw, text_encoding(raw.peek(4)), "replace") as file:
        header_line, delimiter, header = find_header(path, file, fields[0])
        places = {name: header.index(name) for name in fields if name in header}
        width = max(index for index, name in enumerate(header) if name) + 1
        values = array("d")
        short_line = None
        for line, row in enumerate(csv.reader(file, delimiter=delimiter, skipinitialspace=True), header_line + 1):
            if not any(cell.strip(" \x1a") for cell in row):
                continue
            if short_line or any(cell.strip() for cell in row[len(header) :]):
                raise UserError(f"{path}: line {short_line or line}: the number of values differs from the header's")
            if len(row) < width:
                short_line = line
                continue
            try:
                values.extend([float(row[place]) for place in places.values()])
            except ValueError:
                values.extend(
                    [
                        read_number(row[place], delimiter, f"{path}: line {line}: {name}")
                        for name, place in places.items()
                    ]
                )
            if "timestamp" in places and re.fullmatch(
                r"\s*\d[.,]\d{1,5}[eE]\+?\d+\s*", stamp := row[places["timestamp"]]
            ):
                raise UserError(
                    f"{path}: line {line}: a spreadsheet has rounded the timestamp to {stamp}; export it again"
                )
    if short_line:
        warn(f"{path.name} is truncated at line {short_line}; it was read as far as it goes")
    return dict(zip(places, np.frombuffer(values).reshape(-1, len(places)).T))


def find_header(path: Path, lines: Iterator[str], key: str) -> tuple[int, str, list[str]]:
    for number, line in zip(range(1, 20), lines):
        delimiter = max(",;\t|", key=line.count)
        names = [
            re.sub(r"[\s()]+", "_", name.lower()).strip("_")
            for name in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
        if key in names:
            return number, delimiter, names
    raise UserError(f"{path}: no header line with a {key} column")


def read_number(cell: str, delimiter: str, where: str) -> float:
    text = cell.strip().lower().replace("\u2212", "-")
    try:
        # Spreadsheets separate with something else exactly where the comma is the decimal mark.
        return WORDS[text] if text in WORDS else float(text if delimiter == "," else text.replace(",", "."))
    except ValueError:
        raise UserError(f"{where}: {cell[:40]!r} is not a plain number") from None
