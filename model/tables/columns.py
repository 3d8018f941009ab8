"""What each column of an observations table holds."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from model.errors import InputError
from model.measures import Measure, measure_named, plain_name
from model.tables.numbers import is_absent
from model.units import knows_unit

# Each role's names, the preferred one first.
PATIENT_ROLES = {
    "patient_id": "patientid patient mrn subjectid stayid",
    "admitted_at": "admittedat admitted admissiontime",
    "age": "age",
    "sex": "sex gender",
}
COVARIATE_COLUMNS = ("hours_before_icu", "medical_icu", "surgical_icu")
_ROLES = PATIENT_ROLES | {
    "time": "time timestamp datetime measuredat charttime",
    "date": "date",
    "signal": "signal",
    "value": "value result",
    "unit": "unit units uom valueunit resultunit unitofmeasure valueuom",
    "id": "id observationid",
    "available_at": "availableat storetime",
    "comparator": "comparator",
    "status": "status",
    "specimen": "specimen",
    "period_hours": "periodhours",
    **{name: plain_name(name) for name in COVARIATE_COLUMNS},
}
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]", re.DOTALL)


@dataclass(frozen=True)
class ValueColumn:
    """`measure` is None in a long table, where each row names its own."""

    position: int
    measure: Measure | None
    unit: str = ""
    unit_position: int | None = None


@dataclass(frozen=True)
class Layout:
    roles: Mapping[str, int]
    values: tuple[ValueColumn, ...]
    ignored: tuple[str, ...]

    @property
    def is_long(self) -> bool:
        return "signal" in self.roles and "value" in self.roles

    def cell(self, cells: list[str], role: str) -> str:
        position = self.roles.get(role)
        return "" if position is None else cells[position]

    def with_units_row(self, cells: list[str]) -> "Layout | None":
        """The layout with these cells as its units, or None if they are a row of data."""
        units = [_unbracketed(cells[column.position]) for column in self.values]
        names_signal = self.is_long and measure_named(self.cell(cells, "signal"))
        has_number = any(re.fullmatch(r"[\d\s.,<>=+-]+", unit) and unit != "-" for unit in units)
        time = joined_time(self.cell(cells, "date"), self.cell(cells, "time"))
        if names_signal or has_number or not any(units) or re.search(r"\d", time):
            return None
        values = tuple(
            column
            if is_absent(unit) or (self.is_long and "unit" in self.roles)
            else replace(column, unit=unit)
            for column, unit in zip(self.values, units, strict=True)
        )
        return replace(self, values=values)


def joined_time(day: str, clock: str) -> str:
    """The cells of the `date` and `time` columns as one text. The latter may be whole already."""
    if day and clock and not re.match(r"\d\d?[:.h]\d\d(?![./]\d{4})", clock):
        return clock
    return f"{day} {clock}".strip()


def find_roles(header: list[str], roles: Mapping[str, str]) -> dict[str, int]:
    names = [plain_name(_split_unit(name)[0]) for name in header]
    found = {}
    for role, spellings in roles.items():
        name = next((name for name in spellings.split() if name in names), None)
        if name is not None:
            if names.count(name) > 1:
                raise InputError(f"the header has more than one column for {role}")
            found[role] = names.index(name)
    return found


def lacks(header: list[str]) -> list[str]:
    """The columns that keep a line from being the header of a long or a wide table."""
    roles = find_roles(header, _ROLES)
    missing = [] if "patient_id" in roles else ["patient_id"]
    if "time" not in roles and "date" not in roles:
        missing.append("time")
    if "signal" in roles or not any(map(_signal_column, header)):
        missing += [role for role in ("signal", "value") if role not in roles]
    return missing


def lay_out(header: list[str]) -> Layout:
    roles = find_roles(header, _ROLES)
    if "signal" in roles:
        position = roles["value"]
        values = [ValueColumn(position, None, _split_unit(header[position])[1], roles.get("unit"))]
    else:
        names = [plain_name(name) for name in header]
        values = [
            ValueColumn(position, *found, _unit_position(names, names[position]))
            for position, name in enumerate(header)
            if (found := _signal_column(name))
        ]
        # Beside several signals, a column called "unit" is more likely the ward.
        shared_unit = roles.pop("unit", None)
        if len(values) == 1 and values[0].unit_position is None:
            values = [replace(values[0], unit_position=shared_unit)]
    used = {*roles.values(), *(c.position for c in values), *(c.unit_position for c in values)}
    ignored = [name for position, name in enumerate(header) if name and position not in used]
    return Layout(roles, tuple(values), tuple(ignored))


def _split_unit(name: str) -> tuple[str, str]:
    match = _BRACKETED.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, "")


def _unbracketed(unit: str) -> str:
    return unit[1:-1] if unit.startswith("(") and unit.endswith(")") else unit


def _signal_column(name: str) -> tuple[Measure, str] | None:
    """Read `temperature`, `Temperature (°F)` or `temp_f`."""
    signal, unit = _split_unit(name)
    if measure := measure_named(signal):
        return measure, unit
    signal, _, unit = name.replace("_", " ").rpartition(" ")
    measure = measure_named(signal)
    is_unit = measure and not unit.lower().startswith("unit") and knows_unit(measure.signal, unit)
    return (measure, unit) if measure and is_unit else None


def _unit_position(names: list[str], signal: str) -> int | None:
    companions = (f"{signal}{suffix}" for suffix in ("unit", "units", "uom"))
    return next((names.index(name) for name in companions if name in names), None)
