"""What every input format is turned into. All datetimes carry a time zone."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum, IntFlag, StrEnum
from typing import Literal, NamedTuple, TypedDict


class Flag(IntFlag):
    """Caveats stored with a value. The numbers are part of the stored format."""

    NONE = 0
    BELOW = 1  # The true value is at most the one given.
    ABOVE = 2  # The true value is at least the one given.
    DERIVED = 4  # Computed from other values, such as a coma score from its parts.
    TIME_AMBIGUOUS = 8  # A local time in the hour that a clock change repeats.


BOUNDS = {None: Flag.NONE, "<": Flag.BELOW, "<=": Flag.BELOW, ">": Flag.ABOVE, ">=": Flag.ABOVE}


class Rank(IntEnum):
    PRELIMINARY = 0
    FINAL = 1
    CORRECTED = 2


class Version(NamedTuple):
    """Orders the versions of one result, whatever order they arrive in.

    The first field that both versions have, and that differs, decides. On a tie the later arrival
    replaces a value, but does not undo a retraction.
    """

    number: int | None = None
    issued: datetime | None = None
    rank: int = Rank.FINAL

    def compare(self, other: "Version") -> int:
        """Positive if this is the newer version, negative if the older, else zero."""
        if self.number is not None and other.number is not None and self.number != other.number:
            return self.number - other.number
        if self.issued and other.issued and self.issued != other.issued:
            return 1 if self.issued > other.issued else -1
        return self.rank - other.rank


UNVERSIONED = Version()


@dataclass(slots=True)
class Observation:
    """One value of one signal, in the catalogue's unit.

    `identity` is the sender's name for the result, unique within `source` and the patient. The
    components of a panel may share one. Another value under the same identity and signal is a
    correction. A version ranked CORRECTED under a new identity replaces what the same source sent
    for that signal and time. Whatever its identity, a repeat of a stored signal, time and value
    counts once.

    `available_at` is when the value became known; None means as soon as it was measured.
    """

    patient_id: str
    signal: str
    value: float
    time: datetime
    available_at: datetime | None = None
    identity: str | None = None
    source: str = ""
    version: Version = UNVERSIONED
    flags: int = Flag.NONE


@dataclass(frozen=True, slots=True)
class Retraction:
    """Withdraws the result `identity`: the one `signal` of it, or all. It may arrive first.

    Without a `patient_id`, it withdraws the result from whichever single patient has it. If none
    does, it is remembered until the result comes.
    """

    patient_id: str | None
    identity: str
    source: str = ""
    version: Version = UNVERSIONED
    signal: str | None = None


class StayFacts(TypedDict, total=False):
    """A key that is left out keeps its stored value; None clears it.

    In `covariates`, a number or boolean is a covariate and an RFC 3339 string a milestone.
    """

    admitted_at: datetime | None
    discharged_at: datetime | None
    age: float | None
    sex: Literal["female", "male", "other", "unknown"] | None
    name: str | None
    spo2_scale: Literal[1, 2] | None
    ward: str | None
    bed: str | None
    covariates: dict[str, float | bool | str]


EventKind = Literal[
    "admit",
    "transfer",
    "discharge",
    "update",
    "mention",
    "demographics",
    "cancel_admit",
    "cancel_transfer",
    "cancel_discharge",
]
Setting = Literal["inpatient", "emergency", "minor", "unknown"]


@dataclass(frozen=True, slots=True)
class PatientEvent:
    """A change to a stay. The stay is found by `visit`, else by its times, and made if need be.

    `at` is when the event happened, and stands in for the `admitted_at` of an admission or the
    `discharged_at` of a discharge where `facts` has none. `sent_at` is when the sender issued the
    message: an event issued before the stay's latest one only fills in what is still unknown.
    So does a mention, which is what a result says of its patient in passing.
    Demographics are of the person, and never open a stay. With `adds_covariates`, stored
    covariates that the event does not name are kept. `setting` limits what the event may do to an
    open stay of another visit: see `is_beside`.
    """

    kind: EventKind
    patient_id: str
    facts: StayFacts = field(default_factory=lambda: StayFacts())
    visit: str | None = None
    at: datetime | None = None
    sent_at: datetime | None = None
    adds_covariates: bool = False
    setting: Setting = "inpatient"
    # The time of the admission that is cancelled, which only tells whose it is.
    cancelled_start: datetime | None = None


@dataclass(frozen=True, slots=True)
class Merge:
    """`other_id` is the same person as `patient_id`: its data moves, and it stays as an alias.

    Neither needs to exist yet, so this also declares an alias or changes an identifier.
    """

    patient_id: str
    other_id: str


@dataclass(frozen=True, slots=True)
class Refusal:
    """An item that could not be read. `reason` names the field and the cause."""

    reason: str
    # By a site file.
    is_curable: bool = False


Record = Observation | Retraction | PatientEvent | Merge | Refusal


class Status(StrEnum):
    CREATED = "created"
    CHANGED = "changed"  # A correction, retraction, event or merge that took effect.
    DUPLICATE = "duplicate"  # Already stored, or older than what is stored.
    REFUSED = "refused"
    ABORTED = "aborted"  # Sound, but part of an atomic batch in which another was refused.


@dataclass(frozen=True)
class Receipt:
    """What became of each record, by its position. Whatever it reports as stored is committed.

    `notes` say why a record that is neither refused nor a repeat has had no effect.
    """

    statuses: list[Status]
    reasons: dict[int, str]
    patient_ids: set[str]
    notes: dict[int, str] = field(default_factory=dict)

    @property
    def accepted(self) -> int:
        return self.statuses.count(Status.CREATED) + self.statuses.count(Status.CHANGED)

    @property
    def duplicates(self) -> int:
        return self.statuses.count(Status.DUPLICATE)
