"""Stores readings and retractions. The caller holds the lock on each patient."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from operator import attrgetter

from sqlalchemy import Connection, bindparam, select, text, update

from app.ingest.ledger import Entry, Ledger, Result
from app.ingest.records import Observation, Status, Version
from app.ingest.statements import run
from app.store.database import driver
from app.store.tables.core import observations, patients
from app.store.times import EARLIEST

# COPY is the faster for each row, but takes one more round trip.
MOST_INSERTED = 20

_COLUMNS = {
    "patient_key": "int8",
    "time": "timestamptz",
    "signal": "text",
    "value": "float8",
    "available_at": "timestamptz",
    "source": "text",
    "identity": "text",
    "flags": "int2",
    "superseded_at": "timestamptz",
    "version_number": "int8",
    "version_issued": "timestamptz",
    "version_rank": "int2",
}
# In the order of Entry's fields. The last three columns are its version.
_COPIED_FIELDS = attrgetter(*list(_COLUMNS)[:-3])
_NAMES = ", ".join(_COLUMNS)
# All but the patient's key.
_FIELD_NAMES = list(_COLUMNS)[1:]
FIELDS = ", ".join(_FIELD_NAMES)
_COPY = f"COPY observations ({_NAMES}) FROM STDIN (FORMAT BINARY)"
_INSERT = f"""
    INSERT INTO observations ({_NAMES})
    SELECT {_NAMES} FROM json_populate_recordset(NULL::observations, %(rows)s)
"""
# OFFSET 0 keeps each lookup an index probe, whatever the planner believes of a growing table.
_RELATED = f"""
    SELECT found.*
    FROM json_to_recordset(%(sent)s) AS sent (key bigint, moments timestamptz[], names text[]),
    LATERAL (
        SELECT found.* FROM unnest(moments) AS moment,
        LATERAL (SELECT {_NAMES}, id FROM observations
                 WHERE patient_key = key AND time = moment OFFSET 0) AS found
        UNION
        SELECT found.* FROM unnest(names) AS name,
        LATERAL (SELECT {_NAMES}, id FROM observations
                 WHERE patient_key = key AND identity = name OFFSET 0) AS found
    ) AS found
"""
_REVISE = update(observations).where(
    observations.c.patient_key == bindparam("key"),
    observations.c.time == bindparam("moment"),
    observations.c.id == bindparam("row_id"),
)
# Identities are unique only within a patient, so two rows are versions of one result only if
# they also agree on signal and time.
_RECONCILE = text("""
    UPDATE observations AS old SET superseded_at = :never
    FROM observations AS new
    WHERE old.patient_key IN (:key, :other) AND new.patient_key IN (:key, :other)
      AND old.patient_key <> new.patient_key
      AND old.identity = new.identity AND old.source = new.source
      AND old.value IS NOT NULL AND old.superseded_at IS NULL AND new.superseded_at IS NULL
      AND coalesce(new.signal, old.signal) = old.signal
      AND CASE WHEN new.value IS NULL
          THEN coalesce(old.version_issued <= new.version_issued, true)
          ELSE old.time = new.time
           AND (coalesce(old.version_issued, old.received_at), old.version_rank, old.id)
             < (coalesce(new.version_issued, new.received_at), new.version_rank, new.id)
          END
""")


def store_results(
    connection: Connection,
    results: Mapping[int, Collection[Result]],
    now: datetime,
    report: Callable[[int, list[Status], list[Entry]], None],
) -> None:
    """Takes a patient at a time, so that Postgres stores one's rows while the next's are judged.

    `report` is given each patient's key, each result's status, and the entries that came into the
    data or left it. It must not use the connection, which is busy.
    """
    stored = _related_entries(connection, results)
    revised: list[Entry] = []

    def added() -> Iterator[Entry]:
        for key, theirs in results.items():
            ledger = Ledger(key, stored.get(key, ()))
            statuses = ledger.enter(theirs, now, _overtaken(theirs) if stored else ())
            yield from ledger.added
            revised.extend(entry for entry in ledger.revised if entry.id is not None)
            report(key, statuses, ledger.changed)

    add = _insert if sum(map(len, results.values())) <= MOST_INSERTED else _copy
    add(connection, (_COPIED_FIELDS(entry) + entry.version for entry in added()))
    _revise(connection, revised)


def stated_fields(entry: Entry) -> dict[str, object]:
    """Those of FIELDS that are not null."""
    fields = zip(_FIELD_NAMES, _COPIED_FIELDS(entry)[1:] + entry.version, strict=True)
    return {name: value for name, value in fields if value is not None}


def holders_of(connection: Connection, result: Result) -> Sequence[str]:
    """The ids of up to two patients who have a result of this identity."""
    return connection.scalars(
        select(patients.c.id)
        .join_from(observations, patients)
        .where(observations.c.identity == result.identity)
        .where(observations.c.source == result.source)
        .distinct()
        .limit(2)
    ).all()


def move_results(connection: Connection, other: int, key: int) -> None:
    """Give the results of patient `other` to patient `key`."""
    connection.execute(_RECONCILE, {"key": key, "other": other, "never": EARLIEST})
    connection.execute(
        update(observations).where(observations.c.patient_key == other).values(patient_key=key)
    )


def _overtaken(results: Iterable[Result]) -> set[int]:
    """The positions of results that a later one in the batch corrects."""
    named = {
        position: (result.source, result.identity, result.signal)
        for position, result in enumerate(results)
        if result.identity is not None
    }
    return named.keys() - {name: position for position, name in named.items()}.values()


def _related_entries(
    connection: Connection, results: Mapping[int, Collection[Result]]
) -> dict[int, list[Entry]]:
    sent = [
        {
            "key": key,
            "moments": [*{result.time for result in theirs if isinstance(result, Observation)}],
            "names": [*{result.identity for result in theirs} - {None}],
        }
        for key, theirs in results.items()
    ]
    entries = defaultdict(list)
    for *fields, number, issued, rank, row_id in run(connection, _RELATED, sent=sent):
        fields += [Version(number, issued, rank), row_id]
        entry = Entry(*fields)
        entries[entry.patient_key].append(entry)
    return entries


def _revise(connection: Connection, entries: list[Entry]) -> None:
    rows = [
        {
            "key": entry.patient_key,
            "moment": entry.time,
            "row_id": entry.id,
            "superseded_at": entry.superseded_at,
            "version_number": entry.version.number,
            "version_issued": entry.version.issued,
            "version_rank": int(entry.version.rank),
        }
        for entry in entries
    ]
    if rows:
        connection.execute(_REVISE, rows)


def _insert(connection: Connection, rows: Iterable[Sequence[object]]) -> None:
    if named := [dict(zip(_COLUMNS, row, strict=True)) for row in rows]:
        run(connection, _INSERT, rows=named)


def _copy(connection: Connection, rows: Iterable[Sequence[object]]) -> None:
    with driver(connection).cursor() as cursor, cursor.copy(_COPY) as copy:
        copy.set_types(list(_COLUMNS.values()))
        for row in rows:
            copy.write_row(row)
