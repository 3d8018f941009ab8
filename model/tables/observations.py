"""Observations from a CSV file, long or wide.

A long table has a row for each value, with `patient_id`, `signal`, `value` and `time`. A wide one
has a row for each patient and time, and a column for each signal.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from model.errors import InputError
from model.measures import Measure, gcs_total, is_arterial, measure_named, plain_name
from model.tables.cells import CellReader
from model.tables.columns import COVARIATE_COLUMNS, ValueColumn, lacks, lay_out
from model.tables.numbers import is_absent
from model.tables.options import AmbiguousError, TableOptions
from model.tables.patients import PatientFacts
from model.tables.sheet import open_sheet

_WITHDRAWN = {
    "enteredinerror",
    "cancelled",
    "canceled",
    "deleted",
    "error",
    "invalid",
    "d",
    "w",
    "x",
}
_FACTS = ("admitted_at", "age", "sex", *COVARIATE_COLUMNS)


class Row(NamedTuple):
    """A value in the catalogue's unit. `position` counts the rows of data from 0."""

    position: int
    line: int
    patient_id: str
    signal: str
    value: float
    time: datetime
    available_at: datetime | None
    id: str | None
    time_repeated: bool
    comparator: str | None = None
    derived: bool = False


class Refusal(NamedTuple):
    """`ambiguous` marks what an option would cure."""

    position: int
    line: int
    reason: str
    ambiguous: bool = False


@dataclass(frozen=True)
class ObservationTable:
    rows: list[Row]
    refused: list[Refusal]
    patients: dict[str, PatientFacts]
    ignored_columns: tuple[str, ...]


def read_observations(data: bytes, options: TableOptions | None = None) -> ObservationTable:
    """Read a whole file. A bad value costs only itself; an unusable file raises InputError."""
    reader = ObservationReader(data, options or TableOptions())
    items = list(reader)
    rows = [item for item in items if isinstance(item, Row)]
    refused = [item for item in items if isinstance(item, Refusal)]
    return ObservationTable(rows, refused, reader.patients, reader.layout.ignored)


class ObservationReader:
    """Yields a file's values one by one, and gathers `patients` on the way."""

    def __init__(
        self,
        data: bytes,
        options: TableOptions,
        *,
        not_after: datetime | None = None,
        max_rows: int | None = None,
    ) -> None:
        if max_rows and max(data.count(b"\n"), data.count(b"\r")) > 4 * max_rows:
            raise TooManyRowsError(max_rows)
        self._sheet = open_sheet(data, options.encoding, lacks)
        # What a row costs to read grows with the header, however few its values.
        max_rows = max_rows and min(max_rows, max_rows * 100 // len(self._sheet.header))
        self.layout = lay_out(self._sheet.header)
        first = next(self._sheet.rows(), None)
        with_units = first and self.layout.with_units_row(first[1])
        self.layout = with_units or self.layout
        self._skipped_rows = 1 if with_units else 0
        self._cells = CellReader(self._sheet, options, *self._survey(max_rows), not_after)
        self._measure = lru_cache(maxsize=1024)(measure_named)
        self._facts = [name for name in _FACTS if name in self.layout.roles]
        self._facts_seen: set[tuple[str, str, str]] = set()
        self.patients: dict[str, PatientFacts] = {}

    def __iter__(self) -> Iterator[Row | Refusal]:
        gcs_parts: dict[tuple[str, datetime], list[tuple[str, Row]]] = {}
        has_total: set[tuple[str, datetime]] = set()
        for position, (line, cells) in enumerate(self._rows()):
            try:
                base = self._row_without_value(position, line, cells)
            except InputError as error:
                yield _refusal(position, line, error)
                continue
            yield from self._learn_facts(base, cells)
            for column in self.layout.values:
                if column.measure and is_absent(cells[column.position]):
                    continue
                try:
                    measure, row = self._value(base, cells, column)
                except InputError as error:
                    yield self._refused_value(base, column, error)
                    continue
                if measure.gcs_part:
                    gcs_parts.setdefault((row.patient_id, row.time), []).append(
                        (measure.gcs_part, row)
                    )
                    continue
                if row.signal == "gcs":
                    has_total.add((row.patient_id, row.time))
                yield row
        for key, parts in gcs_parts.items():
            if key not in has_total:
                yield _summed(parts)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        return islice(self._sheet.rows(), self._skipped_rows, None)

    def _survey(self, max_rows: int | None) -> tuple[set[str], set[str]]:
        """The distinct numbers and times, from which the file's conventions are read."""
        numbers: set[str] = set()
        times: set[str] = set()
        layout = self.layout
        for count, (_, cells) in enumerate(self._rows(), 1):
            if max_rows is not None and count > max_rows:
                raise TooManyRowsError(max_rows)
            numbers.update([cells[column.position] for column in layout.values])
            times.add(layout.time(cells))
            times.update([layout.cell(cells, "available_at"), layout.cell(cells, "admitted_at")])
        return numbers, times

    def _row_without_value(self, position: int, line: int, cells: list[str]) -> Row:
        layout, sheet = self.layout, self._sheet
        sheet.check_width(cells)
        patient_id = sheet.identifier(layout.cell(cells, "patient_id"), "patient_id")
        status = layout.optional(cells, "status")
        if status and plain_name(status) in _WITHDRAWN:
            raise InputError(f"status: {status[:40]!r} marks the row as withdrawn")
        time, repeated = self._cells.time(layout.time(cells), "time")
        available = layout.optional(cells, "available_at")
        available_at = self._cells.time(available, "available_at").instant if available else None
        identity = layout.optional(cells, "id")
        sender_id = sheet.identifier(identity, "id") if identity else None
        return Row(position, line, patient_id, "", 0.0, time, available_at, sender_id, repeated)

    def _value(self, base: Row, cells: list[str], column: ValueColumn) -> tuple[Measure, Row]:
        layout, cell = self.layout, cells[column.position]
        name = layout.cell(cells, "signal")
        measure = column.measure or self._measure(name)
        if measure is None:
            raise InputError(f"signal: {name[:80]!r} is not in the catalogue")
        if is_absent(cell):
            raise InputError("value: missing")
        stated = "" if column.unit_position is None else cells[column.unit_position]
        specimen, period = (
            layout.optional(cells, "specimen"),
            layout.optional(cells, "period_hours"),
        )
        value, comparator = self._cells.measurement(
            measure,
            layout.optional(cells, "comparator") + cell,
            column.unit if is_absent(stated) else stated,
            is_arterial(specimen) if specimen else None,
            self._cells.number(period, "period_hours") if period else None,
        )
        return measure, base._replace(signal=measure.signal, value=value, comparator=comparator)

    def _refused_value(self, base: Row, column: ValueColumn, error: InputError) -> Refusal:
        refusal = _refusal(base.position, base.line, error)
        if column.measure is None:
            return refusal
        name = self._sheet.header[column.position]
        return refusal._replace(reason=f"{error} (column {name[:80]!r})")

    def _learn_facts(self, row: Row, cells: list[str]) -> Iterator[Refusal]:
        for name in self._facts:
            cell = self.layout.cell(cells, name)
            if (row.patient_id, name, cell) not in self._facts_seen:
                self._facts_seen.add((row.patient_id, name, cell))
                facts = self.patients.setdefault(row.patient_id, PatientFacts())
                try:
                    facts.learn(name, cell, self._cells)
                except InputError as error:
                    yield _refusal(row.position, row.line, error)


class TooManyRowsError(InputError):
    """The table is longer than its reader was told to accept."""

    def __init__(self, limit: int, of: str = "rows") -> None:
        super().__init__(f"more than {limit:,} {of}: send the file in parts")


def _refusal(position: int, line: int, error: InputError) -> Refusal:
    return Refusal(position, line, str(error), isinstance(error, AmbiguousError))


def _summed(parts: list[tuple[str, Row]]) -> Row | Refusal:
    last = parts[-1][1]
    try:
        total = gcs_total({part: row.value for part, row in parts})
    except InputError as error:
        return _refusal(last.position, last.line, error)
    known = [row.available_at for _, row in parts if row.available_at]
    return last._replace(value=total, available_at=max(known, default=None), derived=True)
