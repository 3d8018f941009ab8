"""Facts about a patient, from the columns of any table that has them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from model.errors import InputError
from model.readings.stay import Readings, Stay
from model.tables.cells import CellReader
from model.tables.numbers import is_absent, parse_value
from model.tables.times import hours_since_epoch

Sex = Literal["female", "male"]

_SEXES: dict[str, Sex | None] = {
    **dict.fromkeys(["m", "male", "man"], "male"),
    **dict.fromkeys(["f", "female", "woman"], "female"),
    **dict.fromkeys(["u", "unknown", "o", "other", "x"]),
}
_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}


@dataclass
class PatientFacts:
    admitted_at: datetime | None = None
    age: float | None = None
    sex: Sex | None = None
    covariates: dict[str, float] = field(default_factory=dict)
    milestones: dict[str, datetime] = field(default_factory=dict)

    def learn(self, name: str, cell: str, reader: CellReader, zone: str) -> None:
        """Take one cell. The first value of each fact stands."""
        if is_absent(cell):
            return
        if name == "admitted_at":
            admitted_at = reader.time(cell, name, zone).instant
            if self.admitted_at not in (None, admitted_at):
                raise InputError("admitted_at: differs between rows; give each stay its own id")
            self.admitted_at = admitted_at
        elif name == "age":
            # De-identified data gives the oldest patients as ">89".
            age = parse_value(cell, field=name)[0] if ">" in cell else reader.number(cell, name)
            if not 0 <= age <= 125:
                raise InputError(f"age: {cell!r} is not an age in years")
            self.age = age if self.age is None else self.age
        elif name == "sex":
            if cell.lower() not in _SEXES:
                raise InputError(f"sex: {cell[:40]!r} is not male, female, other or unknown")
            self.sex = self.sex or _SEXES[cell.lower()]
        else:
            value = truth(cell)
            self.covariates.setdefault(name, reader.number(cell, name) if value is None else value)

    def stay(self, readings: Readings, origin: float = 0.0) -> Stay:
        """The stay with `readings`, on an axis of hours from `origin` hours past the Unix epoch."""
        covariates = dict(self.covariates)
        if self.age is not None:
            covariates["age"] = self.age
        if self.sex is not None:
            covariates["male"] = float(self.sex == "male")
        admitted = hours_since_epoch(self.admitted_at) - origin if self.admitted_at else None
        milestones: Mapping[str, float] = {
            name: hours_since_epoch(time) - origin for name, time in self.milestones.items()
        }
        return Stay(readings, admitted, covariates, milestones)


def truth(cell: str) -> float | None:
    return _TRUTHS.get(cell.lower())
