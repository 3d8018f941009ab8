"""The one way in: records are checked, stored and committed, and then their stays are queued."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from app.access import audit
from app.access.principal import Principal
from app.alerts import tracking
from app.ingest import withdrawals
from app.ingest.checks import refusals
from app.ingest.episode import OtherVisit
from app.ingest.ledger import Entry, Result
from app.ingest.patients import Roster
from app.ingest.records import Merge, Observation, PatientEvent, Receipt, Record, Retraction, Status
from app.ingest.results import holders_of, store_results
from app.ingest.stays import StayKeeper
from app.observability import metrics
from app.services import Services
from app.store.database import committed
from app.store.times import utc_now
from model.errors import InputError

_FEW_STAYS, _LIVE_PER_STAY = 24, 50
OTHER_VISIT = "it is news of another visit, which neither ends nor moves the open stay"
REMEMBERED = "no result has this id yet, so the withdrawal is remembered"
WITHDRAWN = "the result was withdrawn before it came"


def ingest(
    services: Services,
    records: Sequence[Record],
    *,
    format: str,
    atomic: bool = False,
    caller: Principal | None = None,
) -> Receipt:
    """Store the records in one transaction, with their audit entry.

    Events and merges take effect in order, and then the results do. A refused record costs no
    other, unless the batch is `atomic`. Sending any batch again is harmless.
    """
    now = utc_now()
    reasons = refusals(records, now)

    def store(connection: Connection) -> _Batch:
        batch = _Batch(connection, records, dict(reasons), now, format == "fhir")
        batch.store(atomic)
        if caller and batch.patient_ids:
            audit.record(connection, caller, batch.patient_ids)
        return batch

    batch = committed(services.engine, store)
    # A load of history is left to the sweep, whose queue waits behind live readings.
    if len(batch.owed) <= _FEW_STAYS or len(records) <= _LIVE_PER_STAY * len(batch.owed):
        services.queue.request(batch.owed)
    reasons = dict(sorted(batch.reasons.items()))
    receipt = Receipt(batch.statuses, reasons, batch.patient_ids, batch.notes)
    _count(format, records, receipt)
    return receipt


class _Batch:
    def __init__(
        self,
        connection: Connection,
        records: Sequence[Record],
        reasons: dict[int, str],
        now: datetime,
        withdraws_by_id: bool,
    ) -> None:
        self._connection = connection
        self._records = records
        self._now = now
        self._withdraws_by_id = withdraws_by_id
        self.reasons = reasons
        self.notes: dict[int, str] = {}
        self.statuses = [Status.ABORTED] * len(records)
        self.patient_ids: set[str] = set()
        self.owed: set[int] = set()

    def store(self, atomic: bool) -> None:
        if not (atomic and self.reasons):
            self._write()
        if atomic and self.reasons:
            self._connection.rollback()
            self.statuses = [Status.ABORTED] * len(self._records)
            self.patient_ids, self.owed = set(), set()
        for position in self.reasons:
            self.statuses[position] = Status.REFUSED

    def _write(self) -> None:
        changes: dict[int, PatientEvent | Merge] = {}
        results: dict[str, dict[int, Result]] = defaultdict(dict)
        if self._withdraws_by_id:
            withdrawals.take_turn(self._connection, self._records)
        for position, record in enumerate(self._records):
            if position in self.reasons:
                continue
            if isinstance(record, (Observation, Retraction)):
                if owner := record.patient_id or self._holder(position, record):
                    results[owner][position] = record
            elif isinstance(record, (PatientEvent, Merge)):
                changes[position] = record
                self.patient_ids.add(record.patient_id)
                if isinstance(record, Merge):
                    self.patient_ids.add(record.other_id)
        self.patient_ids.update(results)
        overtaken = (
            withdrawals.put_first(self._connection, results) if self._withdraws_by_id else ()
        )

        roster = Roster(self._connection, self.patient_ids)
        keeper = StayKeeper(self._connection, self._now)
        for position, change in changes.items():
            try:
                changed = _apply(change, roster, keeper)
                self.statuses[position] = Status.CHANGED if changed else Status.DUPLICATE
            except OtherVisit:
                self.statuses[position], self.notes[position] = Status.DUPLICATE, OTHER_VISIT
            except InputError as error:
                self.reasons[position] = str(error)
        if results:
            self._write_results(_by_key(results, roster), keeper)
        self.notes |= {at: WITHDRAWN for at in overtaken if self.statuses[at] is Status.DUPLICATE}
        if keeper.closed:
            tracking.on_stays_closed(self._connection, keeper.closed)
        self.owed = keeper.newly_owed

    def _write_results(self, results: dict[int, dict[int, Result]], keeper: StayKeeper) -> None:
        def report(key: int, statuses: list[Status], changed: list[Entry]) -> None:
            for position, status in zip(results[key], statuses, strict=True):
                if position >= 0:
                    self.statuses[position] = status
            keeper.note_readings(key, changed)

        listed = {key: theirs.values() for key, theirs in results.items()}
        store_results(self._connection, listed, self._now, report)
        keeper.save_readings()

    def _holder(self, position: int, result: Result) -> str | None:
        """The one patient who has the result that a retraction names."""
        holders = holders_of(self._connection, result)
        if len(holders) == 1:
            return holders[0]
        if holders:
            self.reasons[position] = "id: several patients have a result with this id"
        else:
            withdrawals.remember(self._connection, result, self._now)
            self.statuses[position], self.notes[position] = Status.DUPLICATE, REMEMBERED
        return None


def _by_key(results: dict[str, dict[int, Result]], roster: Roster) -> dict[int, dict[int, Result]]:
    """What was sent under several ids of one patient is put back in its order."""
    keyed: dict[int, dict[int, Result]] = {}
    for owner, theirs in results.items():
        key = roster.keys[owner]
        keyed[key] = dict(sorted((keyed[key] | theirs).items())) if key in keyed else theirs
    return keyed


def _apply(change: PatientEvent | Merge, roster: Roster, keeper: StayKeeper) -> bool:
    key = roster.keys[change.patient_id]
    if isinstance(change, PatientEvent):
        return keeper.apply(key, change)
    other = roster.keys[change.other_id]
    if other == key:
        return False
    roster.merge(other, key)
    keeper.merge(other, key)
    return True


def _count(format: str, records: Sequence[Record], receipt: Receipt) -> None:
    """Events and merges that were applied are not observations, and are left out."""
    statuses = [
        status
        for record, status in zip(records, receipt.statuses, strict=True)
        if type(record) is Observation or type(record) is Retraction
    ]
    metrics.count_ingest(
        format,
        accepted=statuses.count(Status.CREATED) + statuses.count(Status.CHANGED),
        duplicates=statuses.count(Status.DUPLICATE),
        rejected=len(receipt.reasons),
    )
