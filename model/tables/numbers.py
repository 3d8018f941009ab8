"""Numbers as people and machines write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from model.errors import InputError
from model.tables.options import AmbiguousError, DecimalMark

_MAX_LENGTH = 64
_SYMBOLS = str.maketrans({"−": "-", "≤": "<=", "≥": ">=", "’": "'"})
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_USUAL = re.compile(r"\d{1,15}(?:\.\d{1,15})?", re.ASCII)
_TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_MARK: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*(?:[{sign}]\d*)?", re.ASCII
    )
    for (mark, sign), other in zip(_MARK.items(), ",.", strict=True)
}
_ABSENT = frozenset({"", '""', "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "--", "."})
_NO_ID = frozenset(
    {
        "nil",
        "nat",
        "n.a.",
        "n.a",
        "n\\a",
        "undefined",
        "missing",
        "unknown",
        "unk",
        "blank",
        "empty",
    }
    | {"not available", "#na", "#nv", "#n/d", "#null!", "#value!", "#ref!", "#name?", "#div/0!"}
    | {"#num!"}
)
LONGEST_ABSENT = max(map(len, _ABSENT))


def is_absent(text: str) -> bool:
    """Whether a cell is one of the usual ways of writing that there is no value."""
    text = text.strip()
    return len(text) <= LONGEST_ABSENT and text.lower() in _ABSENT


def is_missing_id(text: str) -> bool:
    """Whether an id is only an export's word for having none, which many people would share."""
    word = text.strip().lower().strip("<>()[]{}'\" ")
    return word in _ABSENT or word in _NO_ID or not word.strip("-?._*#")


def parse_value(
    text: str, decimal: DecimalMark | None = None, field: str = "value"
) -> tuple[float, str | None]:
    """A finite number, and its comparator where it is a bound such as `<0.2`.

    Without `decimal` either mark is read as decimal, but `1,234` is refused as ambiguous.
    """
    if decimal != "comma" and _USUAL.fullmatch(text):
        return float(text), None
    comparator, digits = _split(text)
    number = _read(digits, decimal or "point")
    if decimal is None and (number is None or "," in digits):
        with_comma = _read(digits, "comma")
        if number is None:
            number = with_comma
        elif with_comma not in (None, number):
            raise ambiguous_number(text, field)
    if number is None or not math.isfinite(number):
        raise InputError(f"{field}: {text[:_MAX_LENGTH]!r} is not a number")
    return number, comparator


def with_comparator(cell: str, comparator: str) -> str:
    """The cells of a value and of its comparator as one text. The value may have it already."""
    bound, rest = _split(comparator)
    if rest:
        raise InputError(f"comparator: {comparator[:40]!r} is not <, <=, =, >= or >")
    return cell if bound and bound == _split(cell)[0] else comparator + cell


def has_two_readings(text: str) -> bool:
    """True of `1.234` and `1,234`, whose mark may be decimal or set off thousands."""
    return len(text) > 4 and bool(_TWO_READINGS.fullmatch(_split(text)[1]))


def ambiguous_number(text: str, field: str = "value") -> AmbiguousError:
    return AmbiguousError(
        f"{field}: {text.strip()!r} could have a decimal mark or a thousands separator:"
        " set the decimal option to point or comma"
    )


def decimal_marks(cells: Iterable[str]) -> set[DecimalMark]:
    """The decimal marks in the cells that can only be read one way."""
    marks: set[DecimalMark] = set()
    for cell in cells:
        if "," in cell or ("." in cell and "point" not in marks):
            digits = _split(cell)[1]
            readable = [mark for mark in _MARK if _read(digits, mark) is not None]
            if len(readable) == 1:
                marks.update(readable)
    return marks


def _split(text: str) -> tuple[str | None, str]:
    if len(text) > _MAX_LENGTH:
        return None, ""
    if not text.isascii():
        # Superscripts would fold into ordinary digits, and 10³ into 103.
        if any(unicodedata.category(character) == "No" for character in text):
            return None, ""
        text = unicodedata.normalize("NFKC", text).translate(_SYMBOLS)
    text = text.strip()
    if not text.startswith(("<", ">", "=")):
        return None, text
    sign = text[:2] if text.startswith(("<=", ">=")) else text[0]
    return (None if sign == "=" else sign), text[len(sign) :].lstrip()


def _read(digits: str, decimal: DecimalMark) -> float | None:
    if grouped := _GROUPED[decimal].fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    if decimal == "comma":
        if "." in digits:
            return None
        digits = digits.replace(",", ".")
    return float(digits) if _PLAIN.fullmatch(digits) else None
