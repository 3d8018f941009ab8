"""What the cells of an observations table say, a block of rows and a column at a time.

Patients, times and values recur all through a file, so each distinct one is read once.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

from model.errors import InputError
from model.readings.dialect import Dialect
from model.readings.measures import plain_name
from model.readings.origins import judge
from model.readings.terms import Gap, NotUnderstood, Term, Untaught
from model.tables.cells import CellReader
from model.tables.columns import Layout, ValueColumn, fraction_as_clock, joined_time
from model.tables.numbers import LONGEST_ABSENT, is_absent, with_comparator
from model.tables.origin_fields import origin_of
from model.tables.sheet import Block, Sheet
from model.tables.stray_units import stray_unit
from model.tables.written import Value, take_apart

_WITHDRAWN = {
    *("enteredinerror", "cancelled", "canceled", "deleted", "error", "invalid"),
    *("inerror", "void", "voided", "withdrawn", "retracted", "d", "w", "x"),
}
Meaning = TypeVar("Meaning")

# Plain tuples, which unpack much faster than named ones.
# When it was measured, whether a change of the clocks repeats that time, and when it was known.
Timing = tuple[datetime, bool, datetime | None]
# A row's patient, its times and the sender's id for it.
Subject = tuple[str, Timing, str | None] | InputError
# None stands for a gap in a wide table.
Reading = list[Value] | InputError | None


def unknown_signal(name: str) -> InputError:
    reason = f"signal: {name[:80]!r} is not in the catalogue"
    return Untaught(reason, Gap("codes", Term("", name[:200]))) if name else InputError(reason)


class RowReader:
    """Each method gives one item for each row: what its cells mean, or why they cannot be read."""

    def __init__(self, sheet: Sheet, layout: Layout, cells: CellReader, dialect: Dialect) -> None:
        self._sheet = sheet
        self._layout = layout
        self._cells = cells
        self._has_met_a_fault = False
        self._measure = lru_cache(maxsize=1024)(dialect.measure)
        self._dialect = dialect
        self.doubts: list[NotUnderstood] = []

    def subjects(self, block: Block) -> list[Subject]:
        identifier = partial(self._sheet.identifier, field="patient_id")
        patient_ids = self._read_distinct(identifier, *self._columns(block, "patient_id"))
        times = self._columns(block, "status", "date", "time", "available_at", "timezone")
        timings = self._read_distinct(self._timing, *times)
        sender_ids, widths = self._sender_ids(block), self._widths(block)
        subjects: list[Any] = list(zip(patient_ids, timings, sender_ids, strict=True))
        # Of several faults in a row, the one set last is reported.
        for meanings in (sender_ids, timings, patient_ids, widths) if self._has_met_a_fault else ():
            for row, meaning in enumerate(meanings):
                if isinstance(meaning, InputError):
                    subjects[row] = meaning
        return subjects

    def values(self, block: Block, column: ValueColumn) -> list[Reading]:
        own = block.column(column.position), block.column(column.unit_position)
        shared = self._columns(block, "signal", "comparator", "period_hours")
        others = [block.column(at) for at, _ in column.origin]
        others += [block.column(stray.position) for stray in column.strays]
        return self._read_distinct(partial(self._value, column), *own, *shared, *others)

    def _columns(self, block: Block, *roles: str) -> list[Sequence[str]]:
        return [block.column(self._layout.roles.get(role)) for role in roles]

    def _widths(self, block: Block) -> Sequence[InputError | None]:
        if max(map(len, block.rows)) <= self._sheet.named_width:
            return []
        return [self._attempt(self._sheet.check_width, cells) for cells in block.rows]

    def _timing(self, status: str, day: str, clock: str, available: str, zone: str) -> Timing:
        if plain_name(status) in _WITHDRAWN:
            raise InputError(f"status: {status[:40]!r} marks the row as withdrawn")
        if self._layout.day_fractions:
            clock = fraction_as_clock(clock)
        time, repeated = self._cells.time(joined_time(day, clock), "time", zone)
        if is_absent(available):
            return time, repeated, None
        return time, repeated, self._cells.time(available, "available_at", zone).instant

    def _sender_ids(self, block: Block) -> Sequence[str | InputError | None]:
        if (position := self._layout.roles.get("id")) is None:
            return [None] * len(block.rows)
        cells = block.column(position)
        # Ids are all distinct, so the usual column is passed as a whole.
        if min(map(len, cells)) > LONGEST_ABSENT and self._sheet.are_plain("".join(cells)):
            return cells
        sender_ids: list[str | InputError | None] = []
        for cell in cells:
            try:
                sender_ids.append(None if is_absent(cell) else self._sheet.identifier(cell, "id"))
            except InputError as error:
                sender_ids.append(self._fault(error))
        return sender_ids

    def _value(
        self,
        column: ValueColumn,
        cell: str,
        unit: str,
        name: str,
        comparator: str,
        period: str,
        *others: str,
    ) -> list[Value] | None:
        measure = column.measure or self._measure(name)
        if measure is None:
            raise unknown_signal(name)
        if is_absent(cell):
            if column.measure:
                return None
            raise InputError("value: missing")
        arterial = False
        if column.origin:
            origin = origin_of(zip((part for _, part in column.origin), others, strict=False))
            arterial, doubt = judge(measure.signal, origin, self._dialect)
            self.doubts += [doubt] if doubt else []
        if (answer := measure.answer(cell)) is not None:
            return [(measure, answer, None)]
        if comparator and not is_absent(comparator):
            cell = with_comparator(cell, comparator)
        unit = column.unit if not unit or is_absent(unit) else unit
        if column.strays and not unit:
            strays = zip(column.strays, others[len(column.origin) :], strict=True)
            unit = stray_unit(measure, strays, self._dialect)
        hours = (
            None if not period or is_absent(period) else self._cells.number(period, "period_hours")
        )
        if not measure.pair and cell.replace(".", "").isdecimal():
            unit = self._dialect.unit(unit) or measure.unit or ""
            return [(measure, *self._cells.measurement(measure, cell, unit, arterial, hours))]
        written = take_apart(measure, cell, unit, self._dialect)
        return written.values(
            lambda part, text: self._cells.measurement(part, text, written.unit, arterial, hours)
        )

    def _read_distinct(
        self, read: Callable[..., Meaning], *columns: Sequence[str]
    ) -> list[Meaning | InputError]:
        """`read` is given one cell of each column."""
        return list(map(cache(partial(self._attempt, read)), *columns))

    def _attempt(self, read: Callable[..., Meaning], *cells: object) -> Meaning | InputError:
        try:
            return read(*cells)
        except InputError as error:
            return self._fault(error)

    def _fault(self, error: InputError) -> InputError:
        self._has_met_a_fault = True
        # A copy, since a traceback would keep every frame alive.
        return type(error)(*error.args)
