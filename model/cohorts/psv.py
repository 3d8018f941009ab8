"""The pipe-separated files of the 2019 sepsis challenge, as tables of numbers."""

import codecs
import csv
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from model.errors import InputError
from model.numerics.arrays import Floats

_SEPARATORS = "|\t;,"
_MISSING = frozenset({"", "na", "n/a", "null"})
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Table:
    """Column names are reduced to lower-case letters and digits. A missing value is NaN."""

    columns: tuple[str, ...]
    values: Floats
    ignored: tuple[str, ...]

    def column(self, name: str) -> Floats | None:
        return self.values[:, self.columns.index(name)] if name in self.columns else None


def parse_table(content: bytes, name: str, wanted: frozenset[str]) -> Table:
    """Read the `wanted` columns under the first line that names ICULOS. `name` is for errors."""
    lines = _decode(content).splitlines()
    top = next((i for i, line in enumerate(lines) if "iculos" in _plain(line)), None)
    if top is None:
        raise InputError(f"{name} is not a 2019 challenge file: it has no ICULOS column.")
    separator = max(_SEPARATORS, key=lines[top].count)
    header = [_plain(cell) for cell in lines[top].split(separator)]
    while not header[-1]:
        header.pop()
    columns = tuple(column for column in header if column in wanted)
    if len(set(columns)) < len(columns):
        twice = next(column for column in columns if columns.count(column) > 1)
        raise InputError(f"{name} has two columns named {twice}.")

    filler = separator + ' \t"'
    rows = [(n, line) for n, line in enumerate(lines[top + 1 :], top + 2) if line.strip(filler)]
    if not rows:
        raise InputError(f"{name} has no rows.")
    try:
        values = np.loadtxt([line for _, line in rows], delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        values = None
    if values is None or not values.shape[1] == len(header) == len(columns):
        values = np.array(
            [_parse_row(row, separator, header, wanted, f"{name}, line {n}") for n, row in rows]
        )
    return Table(columns, values, tuple(c for c in header if c and c not in wanted))


@lru_cache(maxsize=256)
def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    return content.decode("utf-8-sig", errors="replace")


def _parse_row(
    line: str, separator: str, header: list[str], wanted: frozenset[str], place: str
) -> list[float]:
    """The slow path, for what a spreadsheet leaves: empty cells, quotes and decimal commas."""
    try:
        cells = [c.strip() for c in next(csv.reader([line], delimiter=separator))]
    except csv.Error as error:
        raise InputError(f"{place} cannot be read: {error}.") from None
    if len(cells) < len(header) or any(cells[len(header) :]):
        raise InputError(f"{place} has {len(cells)} values under {len(header)} columns.")
    numbers = []
    for column, cell in zip(header, cells, strict=False):
        if column not in wanted:
            continue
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
