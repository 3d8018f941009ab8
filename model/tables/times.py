"""Times as people and machines write them. A missing part is refused, never assumed."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple

from model.errors import InputError
from model.tables.options import AmbiguousError, DateOrder

CLOCK_SKEW = timedelta(minutes=5)

_MAX_LENGTH = 64
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_OFFSET = r" ?(?:(?P<utc>z|utc|gmt)?(?P<offset>[+-]\d\d?(?::?\d\d)?)?)"
_CLOCK = (
    r"(?:(?:t|,? | at |:|_)(?P<hour>\d\d?)[:.h](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?:(?P<half>[ap])\.?m\.?)?)?"
)
_COMPACT = (
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[t ]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:\.(?P<fraction>\d+))?)?)?)?"
)
_SPELLINGS = [
    re.compile(_WEEKDAY + spelling + _OFFSET, re.ASCII)
    for spelling in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _CLOCK,
        _COMPACT,
        r"(?P<first>\d\d?)(?P<between>[-/.]) ?(?P<other>\d\d?)[-/.] ?" + _YEAR + _CLOCK,
        r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<name>[a-z]{3,9})\.?,?[- /]?" + _YEAR + _CLOCK,
        r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? " + _YEAR + _CLOCK,
        r"(?P<serial>[3-6]\d{4})(?= \d\d?:)" + _CLOCK,
    )
]
# Days since 1899-12-30, as a spreadsheet holds a time: 1982 to 2091.
_SERIAL = re.compile(r"[3-6]\d{4}(?:[.,]\d+)?", re.ASCII)
_SERIAL_ZERO = date(1899, 12, 30)
_UNIX = re.compile(r"1\d{9}(?:\d{3})?", re.ASCII)


class Written(NamedTuple):
    """What a text says. `clock` is None for a bare date, and `offset` for a local time."""

    day: date
    clock: time | None
    offset: tzinfo | None


class Placed(NamedTuple):
    """An instant in UTC. `repeated` says that it was chosen from two."""

    instant: datetime
    repeated: bool = False


def parse_time(
    text: str, zone: tzinfo | None = None, field: str = "time", not_after: datetime | None = None
) -> Placed:
    return place(read_time(text, field=field), zone, not_after=not_after, field=field)


def read_time(
    text: str, order: DateOrder | None = None, field: str = "time", *, year_may_lead: bool = False
) -> Written:
    if not text.strip():
        raise InputError(f"{field}: missing")
    try:
        written = _read(text, order, field, year_may_lead)
        if not 1850 <= written.day.year <= 2999:
            raise ValueError
    except AmbiguousError:
        raise
    except (ValueError, OverflowError):
        shown = text[:_MAX_LENGTH]
        raise InputError(f"{field}: {shown!r} is not a time such as 2026-03-01T10:15:00Z") from None
    return written


def place(
    written: Written, zone: tzinfo | None, *, not_after: datetime | None = None, field: str = "time"
) -> Placed:
    """The instant meant. In a repeated hour that is the latest that is not after `not_after`."""
    if written.clock is None:
        raise InputError(f"{field}: {written.day} is a date without a time of day")
    zone = written.offset or zone
    local = datetime.combine(written.day, written.clock, zone)
    if zone is None:
        raise AmbiguousError(
            f"{field}: {local} has no time zone: add an offset such as Z, or set the timezone"
        )
    first, second = local.astimezone(UTC), local.replace(fold=1).astimezone(UTC)
    if first == second:
        return Placed(first)
    if first > second:
        skipped = f"{written.day} {written.clock}"
        raise InputError(f"{field}: {skipped} does not exist in {zone}: the clocks skip that hour")
    too_late = not_after is not None and second > not_after + CLOCK_SKEW
    return Placed(first if too_late else second, repeated=True)


def date_orders(cells: Iterable[str]) -> set[DateOrder]:
    """The orders that some cell proves, by a day past the twelfth."""
    orders: set[DateOrder] = set()
    for cell in cells:
        match = _SPELLINGS[2].fullmatch(_tidy(cell))
        if match and not _could_be_year_first(match.groupdict()):
            first, other = int(match["first"]), int(match["other"])
            if min(first, other) <= 12 < max(first, other) <= 31:
                orders.add("dmy" if first > 12 else "mdy")
    return orders


def seem_year_first(cells: Iterable[str]) -> bool:
    """Whether dates such as 26/03/01 and 26/03/14 lie closer together with the year read first."""
    matches = (_SPELLINGS[2].fullmatch(_tidy(cell)) for cell in cells)
    dates = [(int(m["first"]), int(m["other"]), int(m["year"])) for m in matches if m]
    if not dates or any(month > 12 or not 1 <= last <= 31 for _, month, last in dates):
        return False
    firsts, _, lasts = zip(*dates, strict=True)
    return max(firsts) - min(firsts) < max(lasts) - min(lasts)


def read_offset(text: str) -> tzinfo:
    """Such as +2, -0500 or +05:30. Raises ValueError if no place has it."""
    digits = text[1:].replace(":", "")
    hours, minutes = (int(digits), 0) if len(digits) <= 2 else divmod(int(digits), 100)
    if hours > 14 or minutes > 59:
        raise ValueError
    return timezone((-1 if text[0] == "-" else 1) * timedelta(hours=hours, minutes=minutes))


def hours_since_epoch(instant: datetime) -> float:
    return instant.timestamp() / 3600


def _tidy(text: str) -> str:
    return " ".join(text.split()).lower() if len(text) <= _MAX_LENGTH else ""


def _read(text: str, order: DateOrder | None, field: str, year_may_lead: bool) -> Written:
    tidy = _tidy(text)
    if _SERIAL.fullmatch(tidy):
        days, seconds = divmod(round(float(tidy.replace(",", ".")) * 86400), 86400)
        clock = time(seconds // 3600, seconds // 60 % 60, seconds % 60)
        return Written(_SERIAL_ZERO + timedelta(days), None if tidy.isdigit() else clock, None)
    if _UNIX.fullmatch(tidy) and tidy < "19":
        instant = datetime.fromtimestamp(int(tidy) / 10 ** (len(tidy) - 10), UTC)
        return Written(instant.date(), instant.time(), UTC)
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(tidy):
            parts = {key: part for key, part in match.groupdict().items() if part}
            day = _day(parts, order, f"{field}: {text!r}", year_may_lead)
            return Written(day, _clock(parts), _offset(parts))
    raise ValueError


def _day(parts: dict[str, str], order: DateOrder | None, subject: str, year_may_lead: bool) -> date:
    if "serial" in parts:
        return _SERIAL_ZERO + timedelta(int(parts["serial"]))
    if order == "ymd" and "first" in parts:
        return date(_year(parts["first"]), int(parts["other"]), int(parts["year"]))
    year = _year(parts["year"])
    if "name" in parts:
        month = [name.startswith(parts["name"]) for name in _MONTHS].index(True) + 1
        return date(year, month, int(parts["day"]))
    if "month" in parts:
        return date(year, int(parts["month"]), int(parts["day"]))
    first, other = int(parts["first"]), int(parts["other"])
    either = first != other and 1 <= min(first, other) <= max(first, other) <= 12
    if order is None and (either or year_may_lead or _could_be_year_first(parts)):
        raise AmbiguousError(
            f"{subject} can be read as more than one date: set the date order to dmy, mdy or ymd"
        )
    day_first = order == "dmy" if order else first > 12
    return date(year, other, first) if day_first else date(year, first, other)


def _year(digits: str) -> int:
    year = int(digits)
    return year + (2000 if year < 69 else 1900) if len(digits) == 2 else year


def _could_be_year_first(parts: dict[str, str]) -> bool:
    return parts["between"] == "-" and len(parts["year"]) == 2


def _clock(parts: dict[str, str]) -> time | None:
    if "hour" not in parts:
        return None
    hour, minute, second = (int(parts.get(key, 0)) for key in ("hour", "minute", "second"))
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    microsecond = int(parts.get("fraction", "").ljust(6, "0")[:6])
    # RFC 3339 and FHIR allow a leap second.
    return time(hour, minute, 59 if second == 60 else second, microsecond)


def _offset(parts: dict[str, str]) -> tzinfo | None:
    if "offset" not in parts:
        return UTC if "utc" in parts else None
    return read_offset(parts["offset"])
