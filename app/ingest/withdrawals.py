"""Withdrawals that name only a result's id, and arrive before the result does."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from sqlalchemy import Connection, Text, any_, delete, func, literal, select, tuple_
from sqlalchemy.dialects.postgresql import ARRAY, insert

from app.ingest.ledger import Result
from app.ingest.records import Observation, Rank, Record, Retraction, Version
from app.store.tables.feeds import early_withdrawals

KEPT_FOR = timedelta(days=90)
_LOCK = 0x7769746864726177  # "withdraw"
_early = early_withdrawals.c


def take_turn(connection: Connection, records: Iterable[Record]) -> None:
    """A withdrawal and its result that were stored at once would each miss the other."""
    withdraws = any(type(r) is Retraction and r.patient_id is None for r in records)
    lock = func.pg_advisory_xact_lock if withdraws else func.pg_advisory_xact_lock_shared
    connection.execute(select(lock(_LOCK)))


def remember(connection: Connection, withdrawal: Result, now: datetime) -> None:
    number, issued, _ = withdrawal.version
    version = {"version_number": number, "version_issued": issued or now}
    row = insert(early_withdrawals).values(
        identity=withdrawal.identity, source=withdrawal.source, **version
    )
    is_later = _early.version_issued < row.excluded.version_issued
    connection.execute(
        row.on_conflict_do_update(
            index_elements=["identity", "source"], set_=version, where=is_later
        )
    )


def put_first(connection: Connection, results: Mapping[str, dict[int, Result]]) -> list[int]:
    """Put each remembered withdrawal, at a negative position, before its patient's results.

    Returns the positions of the results that they are about.
    """
    names = {r.identity for theirs in results.values() for r in theirs.values() if r.identity}
    wanted = _early.identity == any_(literal(list(names), ARRAY(Text)))
    found = connection.execute(select(early_withdrawals).where(wanted)).all() if names else []
    by_name = {(row.identity, row.source): row for row in found}
    positions, used = [], set()
    for owner, theirs in results.items() if found else ():
        first: dict[int, Result] = {}
        for position, result in theirs.items():
            # A deletion does not say which server's result it means.
            sources = (result.source, result.source.partition(" ")[0])
            row = next(filter(None, (by_name.get((result.identity, s)) for s in sources)), None)
            if row and type(result) is Observation:
                version = Version(row.version_number, row.version_issued, Rank.CORRECTED)
                first[-1 - position] = Retraction(owner, row.identity, result.source, version)
                positions.append(position)
                used.add((row.identity, row.source))
        merged = first | theirs
        theirs.clear()
        theirs.update(merged)
    if used:
        is_used = tuple_(_early.identity, _early.source).in_(used)
        connection.execute(delete(early_withdrawals).where(is_used))
    return positions


def forget_old(connection: Connection) -> None:
    connection.execute(delete(early_withdrawals).where(_early.received_at < func.now() - KEPT_FOR))
