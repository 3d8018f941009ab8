"""A name from its parts, and an age from a birth date, which is itself never stored."""

import re
from datetime import date, datetime

from app.store.patients import MAX_ID_LENGTH
from model.errors import InputError
from model.tables.numbers import is_absent

_BIRTH_DATE = re.compile(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d).*)?)?", re.ASCII | re.DOTALL)


def full_name(*parts: str) -> str:
    """Always storable, since an odd name must not cost an admission."""
    if all(map(is_absent, parts)):
        return ""
    printable = "".join(
        c if c.isprintable() or c in "\u200c\u200d" else " " for c in " ".join(parts)
    )
    return " ".join(printable.split())[:MAX_ID_LENGTH]


def age_at(birth_date: str, moment: datetime, field: str) -> int:
    """Whole years. A bare year or month counts from its middle."""
    match = _BIRTH_DATE.fullmatch(birth_date)
    try:
        if match is None:
            raise ValueError
        year, month, day = match.groups()
        born = date(int(year), int(month or 7), int(day or (15 if month else 1)))
    except ValueError:
        raise InputError(f"{field}: not a date") from None
    age = moment.year - born.year - ((moment.month, moment.day) < (born.month, born.day))
    if not (born.year <= moment.year and age <= 125):
        raise InputError(f"{field}: gives an impossible age")
    return max(age, 0)
