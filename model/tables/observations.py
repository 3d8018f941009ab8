"""Observations from a CSV file, long or wide.

A long table has a row for each value, with `patient_id`, `signal`, `value` and `time`. A wide one
has a row for each patient and time, and a column for each signal.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from itertools import chain, islice, starmap
from typing import NamedTuple

from model.errors import InputError, TooLargeError
from model.readings.dialect import STANDARD_DIALECT, Dialect
from model.readings.measures import gcs_total
from model.readings.terms import Gap, Untaught
from model.tables.cells import CellReader
from model.tables.columns import COVARIATE_COLUMNS, joined_time, lacks, lay_out, shows_day_fractions
from model.tables.leftovers import Leftovers
from model.tables.options import AmbiguousError, TableOptions
from model.tables.patients import PatientFacts
from model.tables.rows import Reading, RowReader, Subject
from model.tables.sheet import Block, open_sheet
from model.tables.stray_units import may_be_unit, with_stray_units

_BLOCK_CELLS = 200_000
_TIMES = ("date", "time", "available_at", "admitted_at")
_FACTS = ("admitted_at", "age", "sex", *COVARIATE_COLUMNS)


@dataclass(slots=True)
class Row:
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
    """`ambiguous` marks what an option would cure, and `gap` what a site file would."""

    position: int
    line: int
    reason: str
    ambiguous: bool = False
    gap: Gap | None = None


class ObservationReader:
    """Yields a file's values one by one, and gathers `patients` on the way.

    A bad value costs only itself; an unusable file raises InputError. With a site's `dialect`,
    what it does not explain is gathered in `leftovers`. `unit_cells` are those that may be units,
    by column: the excerpt of a table is given its whole table's.
    """

    def __init__(
        self,
        data: bytes,
        options: TableOptions,
        *,
        not_after: datetime | None = None,
        max_rows: int | None = None,
        dialect: Dialect = STANDARD_DIALECT,
        unit_cells: Mapping[int, Sequence[str]] | None = None,
        needs_signal: bool = True,
    ) -> None:
        if max_rows and max(data.count(b"\n"), data.count(b"\r")) > 4 * max_rows:
            raise TooManyRowsError(max_rows)
        self._sheet = open_sheet(
            data, options.encoding, partial(lacks, dialect=dialect, needs_signal=needs_signal)
        )
        self._dialect = dialect
        # What a row costs to read grows with the header, however few its values.
        max_rows = max_rows and min(max_rows, max_rows * 100 // len(self._sheet.header))
        self.layout = lay_out(self._sheet.header, dialect)
        first = next(self._sheet.rows(), None)
        with_units = first and self.layout.with_units_row(first[1])
        self.layout = with_units or self.layout
        self._skipped_rows = 1 if with_units else 0
        # A table of one block is split into cells once. A longer one, twice, to spare memory.
        self._whole: list[Block] = []
        self.unit_cells = {at: set(cells) for at, cells in (unit_cells or {}).items()}
        numbers, times = self._survey(max_rows)
        if self.unit_cells:
            header = self._sheet.header
            self.layout = with_stray_units(self.layout, header, self.unit_cells, dialect)
        self._cells = CellReader(self._sheet, options, numbers, times, self.layout.zones, not_after)
        self.decimal = self._cells.decimal
        self._rows = RowReader(self._sheet, self.layout, self._cells, dialect)
        self.doubts = self._rows.doubts
        units_row = first[1] if first and with_units else None
        self.leftovers = Leftovers(self._sheet, self.layout, units_row)
        self._facts = [name for name in _FACTS if name in self.layout.roles]
        self._facts_seen: set[tuple[str, str, str]] = set()
        self.patients: dict[str, PatientFacts] = {}

    def __iter__(self) -> Iterator[Row | Refusal]:
        gcs_parts: dict[tuple[str, datetime], list[tuple[str, Row]]] = {}
        has_total: set[tuple[str, datetime]] = set()
        rows = chain.from_iterable(map(self._read, self._whole or self._blocks()))
        keeps = self._dialect is not STANDARD_DIALECT
        keeps_any_row = keeps and self.leftovers.looks_at_every_row
        gaps: dict[int, Gap] = {}
        for position, (line, cells, subject, values) in enumerate(rows):
            if not isinstance(subject, tuple):
                self._check_not_a_header(line, cells)
                yield _refusal(position, line, subject)
                continue
            patient_id, (time, repeated, available_at), sender_id = subject
            if self._facts:
                errors = self._learn_facts(patient_id, cells)
                yield from (_refusal(position, line, error) for error in errors)
            for column, found in enumerate(values):
                if not isinstance(found, list):
                    if found is not None:
                        yield self._refused_value(_refusal(position, line, found), column)
                    if keeps and isinstance(found, Untaught):
                        gaps[self.layout.values[column].position] = found.gap
                    continue
                for measure, value, comparator in found:
                    row = Row(
                        position,
                        line,
                        patient_id,
                        measure.signal,
                        value,
                        time,
                        available_at,
                        sender_id,
                        repeated,
                        comparator,
                    )
                    if measure.gcs_part:
                        gcs_parts.setdefault((patient_id, time), []).append((measure.gcs_part, row))
                        continue
                    if measure.signal == "gcs":
                        has_total.add((patient_id, time))
                    yield row
            if gaps or keeps_any_row:
                self.leftovers.add(patient_id, subject[1], cells, gaps)
                gaps = {}
        for key, parts in gcs_parts.items():
            if key not in has_total:
                yield _summed(parts)

    def _read(self, block: Block) -> Iterator[tuple[int, list[str], Subject, Sequence[Reading]]]:
        """Each row's line, cells, subject and values."""
        reader = self._rows
        columns = [reader.values(block, column) for column in self.layout.values]
        values = zip(*columns, strict=True) if columns else [()] * len(block.rows)
        return zip(block.lines, block.rows, reader.subjects(block), values, strict=True)

    def _blocks(self, most: int | None = None) -> Iterator[Block]:
        rows = islice(self._sheet.rows(), self._skipped_rows, most and most + self._skipped_rows)
        while part := list(islice(rows, _BLOCK_CELLS // len(self._sheet.header))):
            yield Block(part)

    def _survey(self, max_rows: int | None) -> tuple[set[str], set[str]]:
        """The distinct numbers and times, from which the file's conventions are read."""
        numbers: set[str] = set()
        times: set[str] = set()
        timed = [self.layout.roles.get(role) for role in _TIMES]
        count = 0
        for block in self._blocks(max_rows and max_rows + 1):
            count += len(block.rows)
            if max_rows and count > max_rows:
                raise TooManyRowsError(max_rows)
            self._whole = [block] if count == len(block.rows) else []
            numbers.update(*(block.column(column.position) for column in self.layout.values))
            for at, name in self.layout.unread.items():
                cells = set(block.column(at))
                if units := {cell for cell in cells if may_be_unit(name, cell, self._dialect)}:
                    self.unit_cells.setdefault(at, set()).update(islice(units, 100))
            days, clocks, *others = map(block.column, timed)
            times.update(starmap(joined_time, set(zip(days, clocks, strict=True))), *others)
            if "date" in self.layout.roles and shows_day_fractions(set(clocks)):
                self.layout = replace(self.layout, day_fractions=True)
                times.update(days)
        return numbers, times

    def _check_not_a_header(self, line: int, cells: list[str]) -> None:
        """Below the header of an export with other columns, values would go to wrong signals."""
        header = self._sheet.header
        may_be_header = header[self.layout.roles["patient_id"]] in cells
        if not may_be_header or lacks(cells, self._dialect):
            return
        if lay_out(cells, self._dialect) != lay_out(header, self._dialect):
            raise InputError(f"line {line}: a second header has other columns; split the file here")

    def _refused_value(self, refusal: Refusal, column: int) -> Refusal:
        if self.layout.is_long:
            return refusal
        name = self._sheet.header[self.layout.values[column].position]
        return refusal._replace(reason=f"{refusal.reason} (column {name[:80]!r})")

    def _learn_facts(self, patient_id: str, cells: list[str]) -> Iterator[InputError]:
        for name in self._facts:
            cell = self.layout.cell(cells, name)
            if (patient_id, name, cell) not in self._facts_seen:
                self._facts_seen.add((patient_id, name, cell))
                facts = self.patients.setdefault(patient_id, PatientFacts())
                try:
                    facts.learn(name, cell, self._cells, self.layout.cell(cells, "timezone"))
                except InputError as error:
                    yield error


class TooManyRowsError(TooLargeError):
    """The table is longer than its reader was told to accept."""

    def __init__(self, limit: int, of: str = "rows") -> None:
        super().__init__(f"more than {limit:,} {of}: send the file in parts")


def _refusal(position: int, line: int, error: InputError) -> Refusal:
    gap = error.gap if isinstance(error, Untaught) else None
    return Refusal(position, line, str(error), isinstance(error, AmbiguousError), gap)


def _summed(parts: list[tuple[str, Row]]) -> Row | Refusal:
    last = parts[-1][1]
    try:
        total = gcs_total({part: row.value for part, row in parts})
    except InputError as error:
        return _refusal(last.position, last.line, error)
    known = [row.available_at for _, row in parts if row.available_at]
    return replace(last, value=total, available_at=max(known, default=None), derived=True)
