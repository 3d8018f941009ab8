"""The columns, or JSON fields, that say where a value was taken."""

import re
from collections.abc import Iterable
from functools import lru_cache

from model.readings.measures import plain_name
from model.readings.origins import Origin
from model.readings.terms import Term
from model.tables.numbers import is_absent

_NAMES = {
    "specimens": r"(?:lab)?(?:specimen|sampletype|fluid|material)(?:type|source|name|category)?",
    "sites": r"(?:body|measurement|anatomic|anatomical|observation)site",
    # A "site" may be the hospital, and a "sample" its number.
    "remarks": r"site|(?:lab)?(?:specimen|sample).*",
}


@lru_cache(maxsize=1024)
def origin_part(name: str) -> str | None:
    """The part of an Origin that a column or field of this name gives."""
    plain = plain_name(name[:80])
    return next((part for part, names in _NAMES.items() if re.fullmatch(names, plain)), None)


def origin_of(cells: Iterable[tuple[str, str]]) -> Origin:
    """From each cell, after the part that it gives."""
    stated = [(part, text) for part, text in cells if not is_absent(text)]

    def terms(wanted: str) -> tuple[Term, ...]:
        return tuple(Term("", text) for part, text in stated if part == wanted)

    remarks = tuple(term.code for term in terms("remarks"))
    return Origin(terms("sites"), terms("specimens"), remarks=remarks)
