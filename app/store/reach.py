"""Which patients a caller may know of: the one condition that every reading of them passes.

A patient is on the ward of their latest stay, and their whole record goes with them. So a ward
sees the earlier stays of those it cares for, and nothing more of those who have moved on.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Text,
    any_,
    bindparam,
    case,
    func,
    literal,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import ARRAY

from app.store.patients import latest_first, text_problem
from app.store.tables.core import is_current, patients, stays
from app.store.wards import EVERY_WARD

_latest = stays.alias("latest")
_PATIENTS_WARD = case(
    (is_current, stays.c.ward),
    else_=select(_latest.c.ward)
    .where(_latest.c.patient_key == stays.c.patient_key)
    .order_by(*latest_first(_latest))
    .limit(1)
    .correlate(stays)
    .scalar_subquery(),
)


def _in_reach(wards: list[str], opened: list[int], *, unique: bool) -> ColumnElement[bool]:
    names = bindparam("reach_wards", wards, ARRAY(Text), unique=unique)
    keys = bindparam("reach_opened", opened, ARRAY(BigInteger), unique=unique)
    return (any_(names) == _PATIENTS_WARD) | (any_(keys) == stays.c.patient_key)


# For statements that are compiled once, and run with `Reach.parameters`.
IN_REACH = _in_reach([], [], unique=False)


@dataclass(frozen=True)
class Reach:
    """`wards` is None for every ward, which alone takes in the patients who have none.

    `opened` holds the keys of patients elsewhere, opened in an emergency.
    """

    wards: frozenset[str] | None
    opened: frozenset[int] = frozenset()

    @classmethod
    def of(cls, wards: Iterable[str] | None) -> Self:
        names = frozenset([EVERY_WARD] if wards is None else wards)
        return cls(None if EVERY_WARD in names else names)

    @property
    def is_limited(self) -> bool:
        return self.wards is not None

    @property
    def wards_alone(self) -> "Reach":
        """For a ward's figures, which a patient opened elsewhere is no part of."""
        return Reach(self.wards)

    @property
    def names(self) -> list[str]:
        return [EVERY_WARD] if self.wards is None else sorted(self.wards)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"reach_wards": self.names, "reach_opened": sorted(self.opened)}

    @property
    def condition(self) -> ColumnElement[bool]:
        """For any query that selects from `stays`."""
        return (
            _in_reach(self.names, sorted(self.opened), unique=True) if self.is_limited else true()
        )

    def has_ward(self, ward: str | None) -> bool:
        """Whether a ward's name and settings may be shown. Those of `*` hold for everyone."""
        return self.wards is None or ward == EVERY_WARD or ward in self.wards

    def stay_ids(self, connection: Connection) -> list[int] | None:
        """For statements written as text, with `among`. None stands for every stay."""
        chosen = select(stays.c.id).where(self.condition)
        return list(connection.scalars(chosen)) if self.is_limited else None


EVERYWHERE = Reach(None)


def among(stay_id: str) -> str:
    """SQL that holds a column to the parameter `stay_ids`."""
    return f"(CAST(:stay_ids AS bigint[]) IS NULL OR {stay_id} = ANY(CAST(:stay_ids AS bigint[])))"


def within(connection: Connection, reach: Reach, patient_ids: Iterable[str]) -> list[str]:
    """Those of the ids that are not out of reach. To a limited caller, an unknown id is."""
    patient_ids = list(patient_ids)
    if not reach.is_limited:
        return patient_ids
    sound = [each for each in patient_ids if not text_problem("patient_id", each)]
    theirs = stays.c.patient_key == func.coalesce(patients.c.merged_into, patients.c.key)
    query = select(patients.c.id).where(
        patients.c.id == any_(literal(sound, ARRAY(Text))), theirs, reach.condition
    )
    found = set(connection.scalars(query))
    return [each for each in patient_ids if each in found]
