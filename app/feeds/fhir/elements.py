"""Reading elements out of JSON that may have any shape."""

from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from app.feeds.codes import TEXT
from model.errors import InputError
from model.readings.terms import Term
from model.tables.times import Placed, place, read_time

Element = Mapping[str, Any]

MAX_REPEATS = 200
# No code, id or reference comes near this.
_TEXT_READ = 2048
# Systems whose codes only say why there is none.
_NO_CODE = ("NullFlavor", "data-absent-reason")


def child(element: Element, name: str) -> Element:
    found = element.get(name)
    return found if isinstance(found, dict) else {}


def children(element: Element, name: str) -> list[Element]:
    """A repeating element. Converters from XML give a single one without its list."""
    found = element.get(name)
    if isinstance(found, list):
        if len(found) > MAX_REPEATS:
            raise InputError(f"{name}: repeats more than {MAX_REPEATS} times")
        return [each for each in found if isinstance(each, dict)]
    return [found] if isinstance(found, dict) else []


def text(element: Element, name: str) -> str:
    found = element.get(name)
    return str(found)[:_TEXT_READ].strip() if type(found) in (str, int) else ""


def texts(element: Element, name: str) -> list[str]:
    found = element.get(name)
    listed = found[:MAX_REPEATS] if isinstance(found, list) else [found]
    return [each[:_TEXT_READ] for each in listed if isinstance(each, str)]


def codings(concept: Element) -> list[Term]:
    return [
        Term(text(coding, "system"), code, text(coding, "display") or text(concept, "text"))
        for coding in children(concept, "coding")
        if (code := text(coding, "code"))
    ]


def terms(concept: Element) -> list[Term]:
    """A concept's codings, and then its texts that have no code. A lone coding will do too."""
    if "coding" not in concept and ("code" in concept or "display" in concept):
        concept = {"coding": [concept]}
    coded = [c for c in codings(concept) if not c.system.endswith(_NO_CODE)]
    uncoded = [text(c, "display") for c in children(concept, "coding") if not text(c, "code")]
    named = dict.fromkeys([text(concept, "text"), *uncoded])
    return coded + [Term(TEXT, name, name) for name in named if name]


def instant(
    element: Element, name: str, zone: tzinfo | None, not_after: datetime, field: str = ""
) -> Placed | None:
    if element.get(name) in (None, ""):
        return None
    field = field or name
    written = read_time(text(element, name) or "not text", field=field)
    return place(written, zone, not_after=not_after, field=field)


def stamp(element: Element, name: str, zone: tzinfo | None, now: datetime) -> datetime | None:
    """A time that only orders versions, and whose loss is not worth a result."""
    try:
        placed = instant(element, name, zone, now)
    except InputError:
        return None
    return placed.instant if placed else None
