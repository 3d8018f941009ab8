"""One resource or segment of a feed: the records it gave, and what became of them."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime

from app.feeds.codes import Code
from app.ingest.records import Observation, Record, Refusal, Status, Version


@dataclass(frozen=True)
class ResultName:
    """A name that a later version of a result may share, though its identity differs.

    `amends` says that the sender declares this a correction or a withdrawal.
    """

    patient_id: str
    name: str
    identity: str
    time: datetime | None
    version: Version
    amends: bool


@dataclass
class Item:
    """`skipped` says why something was left out that is no fault of the sender's."""

    where: str
    source: str = ""
    records: list[Record] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    unmapped: list[Code] = field(default_factory=list)
    gcs_parts: dict[str, Observation] = field(default_factory=dict)
    names: list[ResultName] = field(default_factory=list)
    # Filled in on delivery.
    statuses: list[Status] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

    def refuse(self, reason: object) -> None:
        self.records.append(Refusal(str(reason)))

    @property
    def is_stored(self) -> bool:
        return any(s in (Status.CREATED, Status.CHANGED, Status.DUPLICATE) for s in self.statuses)


def digest(*parts: object) -> str:
    """A name of fixed length for any text, storable or not."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).hexdigest()


def storable(name: str) -> str:
    """The name itself, unless it is too long for an index or holds control characters."""
    return name if len(name) <= 200 and name.isprintable() else digest(name)
