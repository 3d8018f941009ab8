"""Decides what a reading or a retraction means, given what is already stored.

The outcome is meant not to depend on the order of arrival, wherever senders give the means to
tell the order in which they wrote.
"""

from collections import defaultdict
from collections.abc import Container, Iterable
from dataclasses import dataclass
from datetime import datetime

from app.ingest.records import Observation, Rank, Retraction, Status, Version
from app.store.times import EARLIEST

Result = Observation | Retraction


@dataclass(slots=True, eq=False)
class Entry:
    """A row of `observations`. It has no `id` until stored. A retraction has no `value`."""

    patient_key: int
    time: datetime
    signal: str | None
    value: float | None
    available_at: datetime | None
    source: str
    identity: str | None
    flags: int
    superseded_at: datetime | None
    version: Version
    id: int | None = None

    @property
    def live(self) -> bool:
        return self.value is not None and self.superseded_at is None


class Ledger:
    """Holds one patient's stored entries that share a time or an identity with those to come."""

    def __init__(self, patient_key: int, stored: Iterable[Entry]) -> None:
        self._patient_key = patient_key
        self.added: list[Entry] = []
        self.revised: set[Entry] = set()
        # Entries that came into the stay's data or left it.
        self.changed: list[Entry] = []
        self._at_moment: dict[tuple[datetime, str | None], list[Entry]] = defaultdict(list)
        self._of_result: dict[tuple[str, str], list[Entry]] = defaultdict(list)
        for entry in stored:
            self._at_moment[entry.time, entry.signal].append(entry)
            if entry.identity is not None:
                self._of_result[entry.source, entry.identity].append(entry)

    def enter(
        self, results: Iterable[Result], now: datetime, overtaken: Container[int]
    ) -> list[Status]:
        """`overtaken` are the positions of the results that a later one corrects."""
        return [
            self._observe(result, position not in overtaken)
            if isinstance(result, Observation)
            else self._retract(result, now)
            for position, result in enumerate(results)
        ]

    def _observe(self, record: Observation, final: bool) -> Status:
        entry = Entry(
            self._patient_key,
            record.time,
            record.signal,
            record.value,
            record.available_at,
            record.source,
            record.identity,
            record.flags,
            None,
            record.version,
        )
        peers = self._at_moment[record.time, record.signal]
        history = []
        if record.identity is not None:
            history = self._of_result[record.source, record.identity]
        status = Status.CREATED
        if peers or history:
            versions = [other for other in history if other.signal in (None, record.signal)]
            if self._is_known(entry, peers, versions, final):
                return Status.DUPLICATE
            status = self._place(entry, peers, versions)
        peers.append(entry)
        history.append(entry)
        self.added.append(entry)
        if status is not Status.DUPLICATE:
            self.changed.append(entry)
        return status

    def _retract(self, record: Retraction, now: datetime) -> Status:
        history = self._of_result[record.source, record.identity]
        withdrew = False
        for entry in history:
            covered = entry.value is not None and record.signal in (None, entry.signal)
            if covered and _by_date(entry.version, record.version) <= 0:
                withdrew |= entry.live
                self._supersede(entry, None)
        repeated = any(
            entry.value is None
            and entry.signal in (None, record.signal)
            and _by_date(record.version, entry.version) <= 0
            for entry in history
        )
        if repeated and not withdrew:
            return Status.DUPLICATE
        # Dated, so that a version issued after it can still bring the result back.
        version = record.version._replace(issued=record.version.issued or now)
        key, named = self._patient_key, (record.source, record.identity)
        marker = Entry(key, now, record.signal, None, None, *named, 0, None, version)
        history.append(marker)
        self.added.append(marker)
        return Status.CHANGED

    def _is_known(
        self, entry: Entry, peers: list[Entry], versions: list[Entry], final: bool
    ) -> bool:
        """Whether the entry is a resend, or a version that has been retracted."""
        if entry.identity is None:
            return any(p.value == entry.value and (p.live or p.identity is None) for p in peers)
        retractions = [version for version in versions if version.value is None]
        if any(_by_date(entry.version, marker.version) <= 0 for marker in retractions):
            return True
        current = next((version for version in versions if version.live), None)
        for same in versions:
            if (same.time, same.value, same.flags) != (entry.time, entry.value, entry.flags):
                continue
            order = entry.version.compare(same.version)
            if same.live and order > 0:
                same.version = entry.version
                self.revised.add(same)
            if same.live or order < 0 or (order == 0 and not (final and _reverts(entry, current))):
                return True
            # Interface engines put a new date on a message when they send it again.
            restamped = entry.version.number == same.version.number
            if (
                restamped
                and entry.version.rank < Rank.CORRECTED
                and retractions
                and current is None
            ):
                return True
        return False

    def _place(self, entry: Entry, peers: list[Entry], versions: list[Entry]) -> Status:
        """Let the entry supersede what is older, and be superseded by what is newer."""
        rivals = [version for version in versions if version.value is not None]
        if not rivals:
            rivals = [peer for peer in peers if _is_renamed_version(entry, peer)]
        replaced = False
        for rival in rivals:
            if entry.version.compare(rival.version) >= 0:
                replaced |= rival.live
                self._supersede(rival, entry.available_at)
            else:
                self._supersede(entry, rival.available_at)
        if replaced:
            return Status.CHANGED
        if not entry.live or any(peer.live and peer.value == entry.value for peer in peers):
            return Status.DUPLICATE
        return Status.CREATED

    def _supersede(self, entry: Entry, since: datetime | None) -> None:
        """With no `since`, the entry is treated as never having held."""
        since = since or EARLIEST
        if entry.superseded_at is None or since < entry.superseded_at:
            entry.superseded_at = since
            self.revised.add(entry)
            self.changed.append(entry)


def _by_date(version: Version, other: Version) -> int:
    """Compares without rank, which says nothing of whether a retraction came before or after."""
    return version._replace(rank=other.rank).compare(other)


def _reverts(entry: Entry, current: Entry | None) -> bool:
    """An earlier value, sent again, corrects the current one unless a date says otherwise."""
    if current is None or entry.version.number is not None or entry.version.issued is not None:
        return False
    known, current_known = entry.available_at, current.available_at
    return not (known and current_known and known < current_known)


def _is_renamed_version(entry: Entry, peer: Entry) -> bool:
    """Some senders give a correction a new identity, leaving only its signal and time to go by."""
    if peer.source != entry.source or peer.value in (None, entry.value):
        return False
    if entry.version.rank == Rank.CORRECTED:
        return True
    return peer.version.rank == Rank.CORRECTED and _by_date(entry.version, peer.version) < 0
