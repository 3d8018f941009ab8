"""The site file: what a hospital's feeds leave unsaid, and its own text for the pages."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from app.feeds.codes import system_name
from app.feeds.visits import CLASSES
from model.errors import InputError
from model.readings.dialect import Dialect
from model.readings.measures import MEASURES, Measure, measure_named
from model.readings.origins import is_understood
from model.readings.signals import CATALOGUE
from model.readings.terms import LeftOut, Term, folded
from model.readings.units import knows_unit
from model.tables.options import load_zone

IGNORE = "ignore"
# The senders of the formats that name none.
JSON, CSV = "json", "csv"


def _place(meaning: str) -> str:
    if not is_understood(meaning):
        raise ValueError(f"{meaning!r} is not 'usual', 'other' or a word such as 'arm' or 'serum'")
    return meaning


def _visit_class(meaning: str) -> str:
    if meaning not in CLASSES:
        raise ValueError(f"{meaning!r} is not one of {', '.join(CLASSES)}")
    return meaning


_Zone = Annotated[str, AfterValidator(lambda name: load_zone(name).key)]
_Term = Annotated[str, AfterValidator(folded)]
_Places = dict[_Term, Annotated[str, AfterValidator(_place)]]


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, str_strip_whitespace=True, coerce_numbers_to_str=True
    )


class Patients(_Section):
    """Which of a patient's identifiers is the one to go by."""

    authority: str | None = None
    identifier_type: str | None = None
    fhir_system: str | None = None


class Sender(_Section):
    timezone: _Zone | None = None
    original_acknowledgements: bool = False
    accept_refusals: bool = False
    accept_training: bool | None = None


class Holding(_Section):
    """For how long, and within what size, items that lack a mapping are kept."""

    days: float = Field(default=7, ge=0, le=3650)
    megabytes: float = Field(default=256, gt=0, le=1_000_000)


class LocalCode(_Section):
    code: str = Field(min_length=1)
    signal: str
    system: str = ""
    sender: str = ""
    unit: str | None = None
    period_hours: float | None = Field(None, gt=0)

    @field_validator("signal")
    @classmethod
    def _is_known(cls, signal: str) -> str:
        signal = "blood_pressure" if signal == "bp" else signal
        if signal != IGNORE and signal not in MEASURES:
            raise ValueError(f"{signal!r} is not in the catalogue")
        return signal

    @model_validator(mode="after")
    def _unit_fits(self) -> Self:
        if self.unit and self.measure and not knows_unit(self.measure.signal, self.unit):
            raise ValueError(f"{self.unit!r} is not a known unit of {self.signal}")
        return self

    @property
    def measure(self) -> Measure | None:
        if self.signal == IGNORE:
            return None
        return replace(MEASURES[self.signal], unit=self.unit, period_hours=self.period_hours)


class Site(_Section):
    """An `accept_` setting that is left out is off, unless the database has been upgraded."""

    timezone: _Zone | None = None
    accept_training: bool | None = None
    accept_unknown_terms: bool | None = None
    held: Holding = Holding()
    patients: Patients = Patients()
    senders: dict[str, Sender] = {}
    units: dict[str, str] = {}
    sites: _Places = {}
    specimens: _Places = {}
    visit_classes: dict[_Term, Annotated[str, AfterValidator(_visit_class)]] = {}
    codes: tuple[LocalCode, ...] = ()
    names_on_wall_screens: bool = False
    next_steps: dict[str, str] = {}
    _upgraded: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _no_code_twice(self) -> Self:
        for entry in self.codes:
            if self._by_code[_key(entry)] != entry:
                raise ValueError(f"the code {entry.code!r} is mapped twice")
        return self

    @cached_property
    def _by_code(self) -> dict[tuple[str, str, str], LocalCode]:
        return {_key(entry): entry for entry in self.codes}

    @cached_property
    def as_upgraded(self) -> "Site":
        site = Site(**{name: getattr(self, name) for name in Site.model_fields})
        site._upgraded = True
        return site

    @property
    def is_lenient(self) -> bool:
        return self._upgraded if self.accept_unknown_terms is None else self.accept_unknown_terms

    def takes_training(self, source: str) -> bool | None:
        """None where it takes them only because it always has."""
        for decided in (self.sender(source).accept_training, self.accept_training):
            if decided is not None:
                return decided
        return None if self._upgraded else False

    def dialect(self, source: str) -> Dialect:
        return self._dialects[CSV if source == CSV else JSON]

    @cached_property
    def _dialects(self) -> dict[str, Dialect]:
        units = {folded(local): known for local, known in self.units.items()} | self.units
        dialects = {}
        for format in (JSON, CSV):
            measure = _remembering(partial(self._named, format))
            dialects[format] = Dialect(measure, units, self.sites, self.specimens, self.is_lenient)
        return dialects

    @cached_property
    def _by_name(self) -> dict[tuple[str, str], list[LocalCode]]:
        entries: dict[tuple[str, str], list[LocalCode]] = {}
        for entry in self.codes:
            entries.setdefault((entry.sender, folded(entry.code)), []).append(entry)
        return entries

    def _named(self, format: str, name: str) -> Measure | None:
        """A signal's name in a table or in JSON, which has no system to tell two codes apart."""
        standard = measure_named(name) if format == CSV or name in MEASURES else None
        entries = self._by_name.get((format, folded(name)), [])
        # An entry meant for a v2 feed must not change the unit of what the catalogue names.
        if not entries and name not in CATALOGUE:
            entries = self._by_name.get(("", folded(name)), [])
            entries = [e for e in entries if not standard or (e.code == name and not e.system)]
        entries = [e for e in entries if e.code == name and not e.system] or entries
        if len({entry.measure for entry in entries}) != 1:
            return standard
        if entries[0].measure is None:
            raise LeftOut(f"signal: the site file ignores {name[:80]!r}")
        return entries[0].measure

    def sender(self, source: str) -> Sender:
        known = (self.senders[name] for name in _names_of(source) if name in self.senders)
        return next(known, _ANY_SENDER)

    def zone(self, source: str = "") -> ZoneInfo | None:
        name = self.sender(source).timezone or self.timezone
        return load_zone(name) if name else None

    def local_code(self, code: Term, source: str) -> LocalCode | None:
        """The most specific entry: one that names the sender, then one that names the system."""
        if self.codes:
            for sender in (*_names_of(source), ""):
                for system in (system_name(code.system), ""):
                    if entry := self._by_code.get((sender, system, code.code)):
                        return entry
        return None


_ANY_SENDER = Sender()


def _remembering(measure: Callable[[str], Measure | None]) -> Callable[[str], Measure | None]:
    """A sender's text can be of any length, so only short names are kept."""
    remembered = lru_cache(maxsize=1024)(measure)
    return lambda name: remembered(name) if len(name) <= 80 else measure(name)


def parse_site(text: str) -> Site:
    try:
        return Site.model_validate(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        cause = first["msg"].removeprefix("Value error, ").removeprefix("timezone: ")
        if first["type"] == "extra_forbidden":
            cause = "not a setting of this section"
        raise InputError(f"{where or 'codes'}: {cause}") from None


def _key(entry: LocalCode) -> tuple[str, str, str]:
    return entry.sender, system_name(entry.system), entry.code


def _names_of(source: str) -> tuple[str, str]:
    """A v2 sender is `APPLICATION@FACILITY`, and the file may give the application alone."""
    return source, source.partition("@")[0]
