"""The pipe-separated files of the 2019 sepsis challenge, as tables of numbers."""

import codecs
import csv
import re
from dataclasses import dataclass

import numpy as np

from model.arrays import Floats
from model.errors import InputError

_SEPARATORS = "|\t;,"
_MISSING = frozenset({"", "na", "n/a", "null"})
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """`columns` are in lower case. A missing value is NaN."""

    columns: tuple[str, ...]
    values: Floats

    def column(self, name: str) -> Floats | None:
        return self.values[:, self.columns.index(name)] if name in self.columns else None


def parse_table(content: bytes, name: str) -> Table:
    """Read the rows under the first line that names ICULOS. `name` is for error messages."""
    lines = _decode(content).splitlines()
    top = next((i for i, line in enumerate(lines) if "iculos" in line.lower()), None)
    if top is None:
        raise InputError(f"{name} is not a 2019 challenge file: it has no ICULOS column.")
    separator = max(_SEPARATORS, key=lines[top].count)
    header = [cell.strip().strip('"').strip().lower() for cell in lines[top].split(separator)]
    while not header[-1]:
        header.pop()
    named = [column for column in header if column]
    if len(set(named)) < len(named):
        twice = next(column for column in named if named.count(column) > 1)
        raise InputError(f"{name} has two columns named {twice}.")

    filler = separator + ' \t"'
    rows = [(n, line) for n, line in enumerate(lines[top + 1 :], top + 2) if line.strip(filler)]
    if not rows:
        raise InputError(f"{name} has no rows.")
    try:
        values = np.loadtxt([line for _, line in rows], delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        values = None
    if values is None or values.shape[1] != len(header):
        values = np.array(
            [_parse_row(line, separator, header, f"{name}, line {n}") for n, line in rows]
        )
    return Table(tuple(header), values)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    return content.decode("utf-8-sig", errors="replace")


def _parse_row(line: str, separator: str, header: list[str], place: str) -> list[float]:
    """The slow path, for what a spreadsheet leaves: empty cells, quotes and decimal commas."""
    try:
        cells = [c.strip() for c in next(csv.reader([line], delimiter=separator))]
    except csv.Error as error:
        raise InputError(f"{place} cannot be read: {error}.") from None
    if len(cells) < len(header) or any(cells[len(header) :]):
        raise InputError(f"{place} has {len(cells)} values under {len(header)} columns.")
    numbers = []
    for column, cell in zip(header, cells, strict=False):
        if _THOUSANDS_OR_DECIMAL.fullmatch(cell):
            raise InputError(
                f"{place}: {cell!r} under {column} could be thousands or a decimal; "
                "write it with a decimal point and no comma."
            )
        try:
            numbers.append(np.nan if cell.lower() in _MISSING else float(cell.replace(",", ".")))
        except ValueError:
            raise InputError(f"{place}: {cell[:40]!r} under {column} is not a number.") from None
    return numbers
