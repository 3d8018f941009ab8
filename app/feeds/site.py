"""The site file: what a hospital's feeds leave unsaid."""

import tomllib
import unicodedata
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from app.feeds.codes import Code, system_name
from app.settings import Settings
from model.errors import InputError
from model.readings.measures import MEASURES, Measure
from model.readings.units import knows_unit
from model.tables.options import load_zone
from model.tables.stays import reading
from model.tables.text import decode_text

IGNORE = "ignore"
_Zone = Annotated[str, AfterValidator(lambda name: load_zone(name).key)]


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
    timezone: _Zone | None = None
    patients: Patients = Patients()
    senders: dict[str, Sender] = {}
    units: dict[str, str] = {}
    codes: tuple[LocalCode, ...] = ()

    @model_validator(mode="after")
    def _no_code_twice(self) -> Self:
        for entry in self.codes:
            if self._by_code[_key(entry)] != entry:
                raise ValueError(f"the code {entry.code!r} is mapped twice")
        return self

    @cached_property
    def _by_code(self) -> dict[tuple[str, str, str], LocalCode]:
        return {_key(entry): entry for entry in self.codes}

    def sender(self, source: str) -> Sender:
        known = (self.senders[name] for name in _names_of(source) if name in self.senders)
        return next(known, _ANY_SENDER)

    def zone(self, source: str = "") -> ZoneInfo | None:
        name = self.sender(source).timezone or self.timezone
        return load_zone(name) if name else None

    def local_code(self, code: Code, source: str) -> LocalCode | None:
        """The most specific entry: one that names the sender, then one that names the system."""
        if self.codes:
            for sender in (*_names_of(source), ""):
                for system in (system_name(code.system), ""):
                    if entry := self._by_code.get((sender, system, code.code)):
                        return entry
        return None


_ANY_SENDER = Sender()


def load_site(settings: Settings) -> Site:
    """The file is read once, so that every request of a process sees the same one."""
    return _load_once(settings.site_file)


@lru_cache(maxsize=8)
def _load_once(name: str | None) -> Site:
    if name is None:
        return Site()
    with reading(Path(name)) as data:
        return parse_site(unicodedata.normalize("NFC", decode_text(data, "utf-8")))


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
