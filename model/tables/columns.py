"""What each column of an observations table holds."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from model.errors import InputError
from model.readings.measures import Measure, measure_named, plain_name
from model.readings.units import knows_unit
from model.tables.numbers import is_absent
from model.tables.zones import states_zone

# Each role's names, the preferred one first.
PATIENT_ROLES = {
    "patient_id": "patientid patient mrn subjectid stayid",
    "admitted_at": "admittedat admitted admissiontime",
    "age": "age",
    "sex": "sex gender",
    "timezone": "timezone tz utcoffset tzoffset timezoneoffset",
}
COVARIATE_COLUMNS = ("hours_before_icu", "medical_icu", "surgical_icu")
UNIT_NAMES = (
    *("unit", "units", "uom", "valueunit", "resultunit", "unitofmeasure", "valueuom"),
    *("valueunits", "resultunits", "unitsofmeasure", "unitofmeasurement", "ucum"),
)
_ROLES = PATIENT_ROLES | {
    "time": "time timestamp datetime measuredat charttime timeutc timestamputc datetimeutc",
    "date": "date",
    "signal": "signal",
    "value": "value result",
    "unit": " ".join(UNIT_NAMES),
    "id": "id observationid",
    "available_at": "availableat storetime",
    "comparator": "comparator",
    "status": "status",
    "specimen": "specimen",
    "period_hours": "periodhours",
    **{name: plain_name(name) for name in COVARIATE_COLUMNS},
}
_UNIT_SUFFIXES = ("unit", "units", "uom")
# Spreadsheets and databases put a bare time of day on their day zero, and a date at midnight.
_DAY_ZERO = re.compile(
    r"(?:1899-12-3[01]|(?:1900|1970)-01-01|(?:12.3[01]|3[01].12).1899|0?1.0?1.(?:1900|1970))[T ]"
)
_MIDNIGHT = re.compile(r"[T ](?:00?:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$")
_DAY_FRACTION = re.compile(r"0(?:[.,]\d+)?", re.ASCII)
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
    zones: Mapping[str, str]
    # Whether `time` holds the time of day as a spreadsheet does, with 0.5 for noon.
    day_fractions: bool = False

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
        zones = _zones({role: _unbracketed(cells[at]) for role, at in self.roles.items()})
        return replace(self, values=values, zones={**self.zones, **zones})


def joined_time(day: str, clock: str) -> str:
    """The cells of the `date` and `time` columns as one text. The latter may be whole already."""
    if day and (placeholder := _DAY_ZERO.match(clock)):
        clock = clock[placeholder.end() :]
    if day and clock and not re.match(r"\d\d?[:.h]\d\d(?![./]\d{4})", clock):
        return clock
    return f"{_MIDNIGHT.sub('', day)} {clock}" if day and clock else day or clock


def shows_day_fractions(clocks: Iterable[str]) -> bool:
    """0.25 alone shows nothing, since some countries write 00:25 so."""
    return any(_DAY_FRACTION.fullmatch(clock) and len(clock) not in (1, 4) for clock in clocks)


def fraction_as_clock(cell: str) -> str:
    if not _DAY_FRACTION.fullmatch(cell):
        return cell
    minutes, seconds = divmod(min(round(float(cell.replace(",", ".")) * 86400), 86399), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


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


def header_zones(header: list[str], roles: Mapping[str, int]) -> dict[str, str]:
    """By role, the zones that names such as `Time (UTC)` and `time_utc` state."""
    names = {role: header[position] for role, position in roles.items()}
    in_utc = {role: "UTC" for role, name in names.items() if plain_name(name).endswith("utc")}
    return _zones({role: _split_unit(name)[1] for role, name in names.items()} | in_utc)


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
        found = {at: column for at, name in enumerate(header) if (column := _signal_column(name))}
        counts = Counter(measure for measure, _ in found.values())
        names = [plain_name(name) for name in header]
        values = [
            ValueColumn(at, measure, unit, _unit_position(names, at, measure, counts[measure] == 1))
            for at, (measure, unit) in found.items()
        ]
        # Beside several signals, a column called "unit" is more likely the ward.
        shared_unit = roles.pop("unit", None)
        if len(values) == 1 and values[0].unit_position is None:
            values = [replace(values[0], unit_position=shared_unit)]
    used = {*roles.values(), *(c.position for c in values), *(c.unit_position for c in values)}
    ignored = [name for position, name in enumerate(header) if name and position not in used]
    return Layout(roles, tuple(values), tuple(ignored), header_zones(header, roles))


def _zones(notes: Mapping[str, str]) -> dict[str, str]:
    zones = {role: note for role, note in notes.items() if states_zone(note)}
    if "date" in zones:
        zones.setdefault("time", zones["date"])
    return zones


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


def _unit_position(names: list[str], position: int, measure: Measure, only: bool) -> int | None:
    """A signal's `only` column may have its unit under another name: `temp`, `temperature_unit`."""
    for suffix in _UNIT_SUFFIXES:
        if (companion := names[position] + suffix) in names:
            return names.index(companion)
    for at, name in enumerate(names) if only else ():
        if any(
            name.endswith(s) and measure_named(name[: -len(s)]) == measure for s in _UNIT_SUFFIXES
        ):
            return at
    return None
