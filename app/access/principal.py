"""The caller of one request, and the patients that the request has dealt with."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum


class Role(StrEnum):
    INGEST = "ingest"
    READ = "read"
    CLINICIAN = "clinician"
    ADMIN = "admin"


INGESTERS = frozenset({Role.INGEST, Role.ADMIN})
READERS = frozenset({Role.READ, Role.CLINICIAN, Role.ADMIN})
CLINICIANS = frozenset({Role.CLINICIAN, Role.ADMIN})
ADMINS = frozenset({Role.ADMIN})

INTERNAL_KEY_ID = "internal"


@dataclass(eq=False)
class Principal:
    name: str
    role: Role
    key_id: str
    action: str = ""
    address: str | None = None
    _touched: set[str] = field(default_factory=set, repr=False)
    _recorded: set[str] = field(default_factory=set, repr=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, repr=False)

    @classmethod
    def internal(cls, name: str, action: str) -> "Principal":
        """A caller that holds no key, such as a command or an MLLP sender."""
        return cls(name, Role.ADMIN, INTERNAL_KEY_ID, action)

    def touched(self, patient_ids: Iterable[str]) -> None:
        """Have these patients entered in the audit trail before any more of the reply is sent."""
        with self._lock:
            self._touched.update([patient_ids] if isinstance(patient_ids, str) else patient_ids)

    def mark_recorded(self, patient_ids: Iterable[str]) -> None:
        with self._lock:
            self._recorded.update(patient_ids)

    def take_unrecorded(self) -> set[str]:
        with self._lock:
            owed = self._touched - self._recorded
            self._recorded |= owed
            return owed
