"""What holds for a whole message: its sender, its time zone, and how it names patients."""

from contextlib import suppress
from datetime import datetime, tzinfo

from app.feeds.hl7.message import Message, Segment, Value
from app.feeds.items import storable
from app.feeds.site import Site
from model.errors import InputError
from model.tables.numbers import is_missing_id
from model.tables.times import Placed, place, read_time


class Envelope:
    def __init__(self, message: Message, site: Site, now: datetime) -> None:
        self.site = site
        self.now = now
        self.source = storable(message.sender)
        self._zone: tzinfo | None = site.zone(self.source)
        self.sent_at: datetime | None = None
        with suppress(InputError):
            self._zone = read_time(message.header.get(7)).offset or self._zone
        self.sent_at = self.stamp(message.header, 7)

    def time(self, segment: Segment, field: int) -> Placed | None:
        """By its own offset, else that of MSH-7, else in the sender's zone."""
        if not (text := segment.get(field)):
            return None
        name = f"{segment.name}-{field}"
        written = read_time(text, field=name)
        return place(written, self._zone, not_after=self.sent_at or self.now, field=name)

    def stamp(self, segment: Segment, field: int) -> datetime | None:
        """A time whose loss is not worth a result."""
        try:
            placed = self.time(segment, field)
        except InputError:
            return None
        return placed.instant if placed else None

    def patient(self, segment: Segment | None, field: int = 3, like: Value | None = None) -> Value:
        """The site's identifier in PID-3 or MRG-1, else the one of the same kind as `like`."""
        if segment is None:
            raise InputError("PID: missing, and a patient is never guessed from the bed")
        name, wanted = f"{segment.name}-{field}", self.site.patients
        stated = [value for value in segment.repeats(field) if not is_missing_id(value.get())]
        if not stated:
            cause = "only a word for a missing id" if segment.get(field) else "empty"
            raise InputError(f"{name}: {cause}, and a patient is never guessed from the bed")
        fitting = [
            value
            for value in stated
            if wanted.authority in (None, *value.parts(4)[:2])
            and wanted.identifier_type in (None, value.get(5))
        ]
        if not fitting:
            raise InputError(f"{name}: no identifier has the site's authority and type")
        alike = (v for v in fitting if like and (v.get(4), v.get(5)) == (like.get(4), like.get(5)))
        return next(alike, fitting[0])
