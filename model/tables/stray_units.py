"""Units in a column or field under a name of the sender's own, which must not be passed over."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from model.errors import InputError
from model.readings.dialect import Dialect
from model.readings.measures import Measure, plain_name
from model.readings.origins import is_blood_test
from model.readings.signals import CATALOGUE
from model.readings.units import knows_unit, looks_like_unit, same_unit
from model.tables.columns import Layout, Stray, ValueColumn
from model.tables.numbers import is_absent

_NAMES_A_UNIT = re.compile("unit|uom|ucum|einheit|unidad|eenheid|enhet", re.IGNORECASE)


def may_be_unit(name: str, text: str, dialect: Dialect) -> bool:
    """A lone `F` or `L` counts only under a name that speaks of units."""
    if looks_like_unit(dialect.unit(text)):
        return True
    return len(text) == 1 and text.isalpha() and bool(_NAMES_A_UNIT.search(name))


def stray_unit(measure: Measure, found: Iterable[tuple[Stray, str]], dialect: Dialect) -> str:
    """The unit of a value that states none. Raises if some other cell may be meant as one."""
    signal, stated = measure.signal, [(s, text) for s, text in found if not is_absent(text)]
    unit = next((text for stray, text in stated if stray.certain), "")
    assumed = dialect.unit(unit) or measure.unit or CATALOGUE[signal].unit
    for stray, text in stated:
        other = dialect.unit(text)
        fits = knows_unit(signal, other) or (is_blood_test(signal) and looks_like_unit(other))
        if fits and not same_unit(signal, other, assumed):
            raise InputError(
                f"unit: {stray.name[:60]!r} holds {text[:40]!r}, which may be the unit of {signal}:"
                " give the unit under the name 'unit', or in the value's header"
            )
    return unit


def with_stray_units(
    layout: Layout, header: list[str], units: Mapping[int, set[str]], dialect: Dialect
) -> Layout:
    """`units` holds, for each unread column that has any, the cells that may be units."""
    plain = {at for at in units if any(looks_like_unit(dialect.unit(u)) for u in units[at])}

    def fits(column: ValueColumn, at: int) -> bool:
        signal = column.measure.signal if column.measure else ""
        known = (knows_unit(signal, dialect.unit(unit)) for unit in units[at])
        return not column.unit and column.unit_position is None and any(known)

    def strays(column: ValueColumn) -> Iterable[Stray]:
        for at in units:
            if layout.is_long:
                yield Stray(at, header[at], at in plain)
            elif (owner := _owner(header, at, units)) == column.position and not column.unit:
                yield Stray(at, header[at], at in plain or fits(column, at))
            elif owner is None and fits(column, at):
                rivals = [other for other in layout.values if fits(other, at)]
                follows = len(rivals) == 1 and at == column.position + 1
                yield Stray(at, header[at], follows)

    values = tuple(replace(column, strays=tuple(strays(column))) for column in layout.values)
    used = {stray.position for column in values for stray in column.strays if stray.certain}
    unread = {at: name for at, name in layout.unread.items() if at not in used}
    return replace(layout, values=values, unread=unread)


def _owner(header: list[str], at: int, units: Mapping[int, set[str]]) -> int | None:
    """The column whose name this one's starts with, else its neighbour where they come in pairs."""
    name = plain_name(header[at])
    others = {plain_name(other): n for n, other in enumerate(header) if n not in units}
    if start := max((other for other in others if name.startswith(other)), key=len, default=""):
        return others[start]
    return at - 1 if at - 2 in units or at + 2 in units else None
