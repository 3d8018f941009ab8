"""The caller of one request, and the patients that the request has dealt with."""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from app.store.reach import EVERYWHERE, Reach


class Role(StrEnum):
    """Among the readers, each may do all that the one before it may."""

    INGEST = "ingest"
    READ = "read"
    CLINICIAN = "clinician"
    ADMIN = "admin"


INGESTERS = frozenset({Role.INGEST, Role.ADMIN})
READERS = frozenset({Role.READ, Role.CLINICIAN, Role.ADMIN})
CLINICIANS = frozenset({Role.CLINICIAN, Role.ADMIN})
ADMINS = frozenset({Role.ADMIN})
# A feed names patients before they have a ward, and moves them between wards. An admin's audit
# trail, webhooks and models take in the whole site. So neither can be held to some wards.
LIMITABLE = frozenset({Role.READ, Role.CLINICIAN})

INTERNAL_KEY_ID = "internal"
# Where the middlewares find the caller, once there is one.
PRINCIPAL_IN_SCOPE = "wardwatch.principal"


class Opening(NamedTuple):
    """A patient opened in an emergency. `ids` holds the merged ones too."""

    patient_key: int
    patient_id: str
    ids: frozenset[str]
    expires_at: datetime


@dataclass(eq=False)
class Principal:
    """A key has one role. An account has `grants`, from which `act_as` takes its role and reach."""

    name: str
    role: Role | None
    key_id: str
    action: str = ""
    address: str | None = None
    reach: Reach = EVERYWHERE
    openings: tuple[Opening, ...] = ()
    grants: Mapping[Role, Reach] | None = None
    # Why an account has no grant.
    refusal: str = ""
    # Both are None until first used: an entry that names no patient is an entry all the same.
    _touched: set[str] | None = field(default=None, repr=False)
    _recorded: set[str] | None = field(default=None, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    @classmethod
    def internal(cls, name: str, action: str) -> "Principal":
        """A caller that holds no key, such as a command."""
        return cls(name, Role.ADMIN, INTERNAL_KEY_ID, action)

    @property
    def is_limited_clinician(self) -> bool:
        """The one kind of caller who has a use for emergency access."""
        own = self.grants.get(Role.CLINICIAN, EVERYWHERE) if self.grants else self.reach
        return self.role == Role.CLINICIAN and own.is_limited

    def act_as(self, allowed: frozenset[Role]) -> None:
        """A role that a route does not admit lends it none of its wards."""
        if self.grants:
            held = [role for role in Role if role in self.grants]
            fitting = [role for role in held if role in allowed]
            self.role = (fitting or held)[-1]
            self.reach = Reach.of(ward for role in fitting for ward in self.grants[role].names)

    def touched(self, patient_ids: Iterable[str]) -> None:
        """Have these patients entered in the audit trail before any more of the reply is sent."""
        named = {patient_ids} if isinstance(patient_ids, str) else set(patient_ids)
        with self._lock:
            self._touched = named.union(self._touched or ())

    def mark_recorded(self, patient_ids: Iterable[str]) -> None:
        with self._lock:
            self._recorded = set(patient_ids).union(self._recorded or ())

    def take_unrecorded(self) -> set[str] | None:
        """The patients for the next audit entry, or None when no entry is owed."""
        with self._lock:
            touched, self._touched = self._touched, None
            if touched is None:
                return None
            if self._recorded is None:
                self._recorded = set(touched)
                return touched
            owed = touched - self._recorded
            self._recorded |= owed
            return owed or None
