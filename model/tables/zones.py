"""Time zones as a file states them: beside a column's name, or in a column of their own."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from model.errors import InputError
from model.tables.options import AmbiguousError, load_zone
from model.tables.times import read_offset

# Three digits are left out: -300 is more likely a count of minutes than three hours.
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-](?:\d\d?(?::\d\d){0,2}|\d{4}))|UTC|GMT|Z|0", re.ASCII)
_WINTER_AND_SUMMER = [datetime(2025, month, 15, tzinfo=UTC) for month in (1, 7)]


def states_zone(note: str) -> bool:
    """Whether a note on a column is meant as a zone, even a misspelt one."""
    word = note.upper().partition("/")[0]
    return bool(note) and bool(_OFFSET.fullmatch(note.upper()) or word in _zone_words())


@lru_cache(maxsize=256)
def zone_meant(note: str, setting: tzinfo | None) -> tzinfo:
    """An abbreviation such as CST has several meanings, so it can only confirm the setting."""
    if offset := _OFFSET.fullmatch(note.upper()):
        try:
            return read_offset((offset[1] or "+0").removesuffix(":00"))
        except ValueError:
            raise InputError(f"timezone: {note!r} is not an offset such as +02:00") from None
    if "/" in note or note.upper() not in _zone_words():
        return load_zone(note)
    if setting is None or note.upper() not in abbreviations(setting):
        fault = f"is not used in {setting}" if setting else "does not name one zone"
        raise AmbiguousError(f"timezone: {note!r} {fault}: set the timezone to the file's own")
    return setting


@lru_cache(maxsize=64)
def abbreviations(zone: tzinfo) -> dict[str, tzinfo]:
    """What each stands for: a fixed offset, or the zone itself for a name such as ET."""
    meanings: dict[str, tzinfo] = {}
    for season in _WINTER_AND_SUMMER:
        local = season.astimezone(zone)
        name = (local.tzname() or "").upper()
        meanings[name] = timezone(local.utcoffset() or timedelta())
        if re.fullmatch(r"[ECMP][SD]T", name):
            meanings[name[0] + "T"] = zone
    return meanings


@cache
def _zone_words() -> frozenset[str]:
    """Every abbreviation in use, and the areas with which IANA names begin."""
    names = [name for name in available_timezones() if "/" in name]
    areas = {name.partition("/")[0].upper() for name in names}
    return frozenset(areas.union(*(abbreviations(ZoneInfo(name)) for name in names)))
