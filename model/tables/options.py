"""What a user can say about a file that the file itself leaves open."""

from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from model.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


class AmbiguousError(InputError):
    """The input has two readings, and an option would settle which is meant."""


@dataclass(frozen=True)
class TableOptions:
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"date order: expected dmy, mdy or ymd, not {self.date_order!r}")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"decimal: expected point or comma, not {self.decimal!r}")
        if self.timezone is not None:
            load_zone(self.timezone)

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else load_zone(self.timezone)


def load_zone(name: str) -> ZoneInfo:
    problem = InputError(f"timezone: {name[:80]!r} is not an IANA name such as Europe/London")
    # The system's database lists the machine's own zone as "localtime".
    if name == "localtime":
        raise problem
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise problem from None
