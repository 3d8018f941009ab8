"""One resource or segment of a feed: the records it gave, and what became of them."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from app.ingest.records import Observation, Rank, Record, Refusal, Status, Version
from model.readings.terms import Gap, LeftOut, NotUnderstood, Term, Untaught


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


@dataclass(frozen=True)
class Link:
    """A row of `result_names`."""

    name: str
    identity: str
    patient_id: str
    time: datetime | None = None
    issued: datetime | None = None
    rank: int = Rank.FINAL


@dataclass(frozen=True)
class Excerpt:
    """Enough of a request to read again one patient's `count` items that lacked a mapping."""

    patient_id: str
    source: str
    content: dict[str, Any]
    count: int = 1


@dataclass
class Item:
    """`skipped` says why something was left out that is no fault of the sender's.

    `notices` are for the admin's list of problems, and `gaps` what the site file could fill.
    """

    where: str
    source: str = ""
    records: list[Record] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    # The withdrawal of a result that may be held, under a code that is not listed again for it.
    awaits_mapping: bool = False
    excerpt: Excerpt | None = None
    gcs_parts: dict[str, Observation] = field(default_factory=dict)
    names: list[ResultName] = field(default_factory=list)
    # Of a FHIR resource.
    resource_id: str = ""
    patient_id: str = ""
    is_create: bool = False
    dated: ResultName | None = None
    links: list[Link] = field(default_factory=list)
    # Filled in on delivery.
    is_new: bool = False
    notes: list[str] = field(default_factory=list)
    statuses: list[Status] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)

    def refuse(self, reason: object) -> None:
        if isinstance(reason, Untaught):
            self.gaps.append(reason.gap)
        if isinstance(reason, LeftOut):
            self.skipped.append(str(reason))
            self.notices.append(str(reason))
        else:
            self.records.append(Refusal(str(reason)))

    def let_pass(self, doubt: NotUnderstood) -> None:
        self.notices.append(let_pass(doubt))

    @property
    def unmapped(self) -> list[Term]:
        return [gap.term for gap in self.gaps if gap.section == "codes"]

    @property
    def is_stored(self) -> bool:
        return any(s in (Status.CREATED, Status.CHANGED, Status.DUPLICATE) for s in self.statuses)


def let_pass(doubt: NotUnderstood) -> str:
    return f"{doubt}; until then it is taken all the same"


def digest(*parts: object) -> str:
    """A name of fixed length for any text, storable or not."""
    return hashlib.blake2b(ascii(parts).encode(), digest_size=16).hexdigest()


def storable(name: str) -> str:
    """The name itself, unless it is too long for an index or holds control characters."""
    return name if len(name) <= 200 and name.isprintable() else digest(name)
