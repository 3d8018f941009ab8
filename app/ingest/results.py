"""Stores readings and retractions. The caller holds the lock on each patient."""

from collections.abc import Sequence
from datetime import datetime
from operator import attrgetter

from sqlalchemy import Connection, bindparam, select, text, update

from app.ingest.ledger import Entry, Ledger
from app.ingest.records import Observation, Retraction, Status, Version
from app.store.database import driver
from app.store.tables import observations, patients
from app.store.times import EARLIEST

Result = Observation | Retraction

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
_COPY = f"COPY observations ({_NAMES}) FROM STDIN (FORMAT BINARY)"
# OFFSET 0 keeps each lookup an index probe, whatever the planner believes of a growing table.
_RELATED = f"""
    SELECT found.* FROM unnest(%b::bigint[], %b::timestamptz[]) AS sent (key, moment),
    LATERAL (SELECT {_NAMES}, id FROM observations
             WHERE patient_key = key AND time = moment OFFSET 0) AS found
    UNION
    SELECT found.* FROM unnest(%b::bigint[], %b::text[]) AS sent (key, name),
    LATERAL (SELECT {_NAMES}, id FROM observations
             WHERE patient_key = key AND identity = name OFFSET 0) AS found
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
    connection: Connection, results: Sequence[Result], keys: Sequence[int], now: datetime
) -> tuple[list[Status], list[Entry]]:
    """The status of each result, and the entries that came into the data or left it."""
    stored = _related_entries(connection, results, keys)
    ledger = Ledger(stored)
    overtaken = _overtaken(results, keys) if stored else set()
    statuses = [
        ledger.observe(key, result, position not in overtaken)
        if isinstance(result, Observation)
        else ledger.retract(key, result, now)
        for position, (key, result) in enumerate(zip(keys, results, strict=True))
    ]
    _revise(connection, [entry for entry in ledger.revised if entry.id is not None])
    _copy(connection, ledger.added)
    return statuses, ledger.changed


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


def _overtaken(results: Sequence[Result], keys: Sequence[int]) -> set[int]:
    """The positions of results that a later one in the batch corrects."""
    named = {
        position: (key, result.source, result.identity, result.signal)
        for position, (key, result) in enumerate(zip(keys, results, strict=True))
        if result.identity is not None
    }
    return named.keys() - {name: position for position, name in named.items()}.values()


def _related_entries(
    connection: Connection, results: Sequence[Result], keys: Sequence[int]
) -> list[Entry]:
    moments, names = set(), set()
    for key, result in zip(keys, results, strict=True):
        if isinstance(result, Observation):
            moments.add((key, result.time))
        if result.identity is not None:
            names.add((key, result.identity))
    columns = tuple([pair[side] for pair in sent] for sent in (moments, names) for side in (0, 1))
    entries = []
    for *fields, number, issued, rank, row_id in connection.exec_driver_sql(_RELATED, columns):
        fields += [Version(number, issued, rank), row_id]
        entries.append(Entry(*fields))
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


def _copy(connection: Connection, entries: list[Entry]) -> None:
    if not entries:
        return
    with driver(connection).cursor() as cursor, cursor.copy(_COPY) as copy:
        copy.set_types(list(_COLUMNS.values()))
        for entry in entries:
            copy.write_row(_COPIED_FIELDS(entry) + entry.version)
