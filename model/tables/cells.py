"""Reading a file's cells by the conventions that the file as a whole follows."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from model.errors import InputError
from model.readings.measures import Measure
from model.tables.numbers import (
    ambiguous_number,
    decimal_marks,
    has_two_readings,
    is_absent,
    parse_value,
)
from model.tables.options import AmbiguousError, DecimalMark, TableOptions
from model.tables.sheet import Sheet
from model.tables.times import Placed, date_orders, place, read_time, seem_year_first
from model.tables.written import split_unit
from model.tables.zones import abbreviations, zone_meant


class CellReader:
    """One `14/03/2026` settles what `01/03/2026` means, and one `38,4` what `1.234` does."""

    def __init__(
        self,
        sheet: Sheet,
        options: TableOptions,
        numbers: Iterable[str],
        times: Collection[str],
        zones: Mapping[str, str],
        not_after: datetime | None = None,
    ) -> None:
        self._zone = options.zone
        self._stated_zones = zones
        self._not_after = not_after
        self._order = options.date_order
        self._year_may_lead = self._order is None and seem_year_first(times)
        is_open = self._order is None and not self._year_may_lead
        if is_open and len(orders := date_orders(times)) == 1:
            self._order = orders.pop()
        self._decimal = options.decimal
        marks = decimal_marks(
            cell if cell[-1] in "0123456789" else split_unit(cell)[0] for cell in numbers if cell
        )
        self._shown_mark = next(iter(marks)) if len(marks) == 1 else None
        # Spreadsheets separate with commas only where the decimal mark is a point.
        self._point_is_decimal = sheet.separator == "," and "comma" not in marks
        self.time = lru_cache(maxsize=65536)(self._time)

    def number(self, cell: str, field: str) -> float:
        value, comparator = self._value(cell, field)
        if comparator:
            raise InputError(f"{field}: {cell!r} is a bound, not a number")
        return value

    @property
    def decimal(self) -> DecimalMark | None:
        return self._decimal or self._shown_mark

    def measurement(
        self, measure: Measure, cell: str, unit: str, arterial: bool, period: float | None
    ) -> tuple[float, str | None]:
        """The number in the catalogue's unit, and its comparator."""
        try:
            value, comparator = self._value(cell, "value")
        except AmbiguousError:
            # A pH of 7.351 is not seven thousand.
            possible = []
            for mark in ("point", "comma"):
                with suppress(InputError):
                    value, comparator = parse_value(cell, mark)
                    measure.convert(value, unit, arterial=arterial, period_hours=period)
                    possible.append((value, comparator))
            if len(possible) != 1:
                raise
            value, comparator = possible[0]
        return measure.convert(value, unit, arterial=arterial, period_hours=period), comparator

    def _value(self, cell: str, field: str) -> tuple[float, str | None]:
        if self._decimal or not has_two_readings(cell):
            return parse_value(cell, self._decimal, field)
        if self._shown_mark is None and not (self._point_is_decimal and "." in cell):
            raise ambiguous_number(cell, field)
        return parse_value(cell, self._shown_mark, field)

    def _time(self, cell: str, field: str, row_zone: str = "") -> Placed:
        """The zone is the cell's own, else its column's, its row's, or the option."""
        written = read_time(cell, self._order, field, year_may_lead=self._year_may_lead)
        note = self._stated_zones.get(field) or ("" if is_absent(row_zone) else row_zone)
        zone = zone_meant(note, self._zone) if note and not written.offset else self._zone
        placed = place(written, zone, not_after=self._not_after, field=field)
        # A row's EDT or EST tells the two halves of a repeated hour apart.
        if placed.repeated and zone and (half := abbreviations(zone).get(row_zone.upper())):
            return place(written, half, not_after=self._not_after, field=field)
        return placed
