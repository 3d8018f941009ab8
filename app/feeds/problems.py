"""Counts of unmapped codes and refusals, so that a misconfigured feed shows at once."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from app.feeds.items import digest
from app.services import Services
from app.store.tables.feeds import feed_problems
from model.readings.terms import Term

MAX_ROWS = 5000
_MAX_KINDS_AT_ONCE = 500
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NUMBER = r"(?<![\w*/-])[-+]?\d(?:[\d.:+eET-]*\d)?Z?(?![\w*])"
# What these fields quote comes from a sender's vocabulary, not from a patient.
_VOCABULARY = ("unit:", "signal:", "code:", "status:", "MSH-", "site:", "specimen:", "visit class:")


class Problem(NamedTuple):
    sender: str
    system: str | None = None
    code: str | None = None
    display: str | None = None
    reason: str | None = None


_OTHERS = Problem("", reason="further kinds of problem, past the limit of this list")


def refusal(reason: str, sender: str = "") -> Problem:
    """The cause alone: values, times and identifiers are blanked."""
    keeps_quotes = reason.startswith(_VOCABULARY)
    cause = re.sub(
        f"({_QUOTED})|{_NUMBER}",
        lambda found: found[0] if found[1] and keeps_quotes else "…",
        reason[:400],
    )
    return Problem(_clean(sender), reason=_clean(cause))


def unmapped(code: Term, sender: str = "") -> Problem:
    return Problem(_clean(sender), *map(_clean, code))


def count_problems(
    services: Services, format: str, refusals: Iterable[str] = (), others: Iterable[Problem] = ()
) -> None:
    counts = Counter(others)
    for reason, count in Counter(refusals).items():
        counts[refusal(reason)] += count
    if counts:
        # Outside the data's transaction, where these few rows would make all feeds queue.
        with services.autocommit.connect() as connection:
            _add(connection, format, counts)


def list_problems(services: Services) -> dict[str, list[dict[str, Any]]]:
    """The most frequent first."""
    query = select(feed_problems).order_by(feed_problems.c["count"].desc(), feed_problems.c.key)
    with services.autocommit.connect() as connection:
        rows = connection.execute(query).mappings().all()
    return {
        "unmapped_codes": [dict(row) for row in rows if row["reason"] is None],
        "refusals": [dict(row) for row in rows if row["reason"] is not None],
    }


def clear_problems(services: Services) -> None:
    with services.autocommit.connect() as connection:
        connection.execute(delete(feed_problems))


def _add(connection: Connection, format: str, counts: Counter[Problem]) -> None:
    def key(problem: Problem) -> str:
        return digest(format, *problem._replace(display=None))

    commonest = counts.most_common(_MAX_KINDS_AT_ONCE)
    listed = feed_problems.c.key.in_([key(problem) for problem, _ in commonest])
    present = set(connection.scalars(select(feed_problems.c.key).where(listed)))
    room = 0
    if len(present) < len(commonest):
        room = MAX_ROWS - (connection.scalar(select(func.count()).select_from(feed_problems)) or 0)
    rows: dict[str, dict[str, Any]] = {}
    for problem, count in [*commonest, (_OTHERS, counts.total() - sum(n for _, n in commonest))]:
        if key(problem) not in present and (room := room - 1) < 0:
            problem = _OTHERS
        if count:
            row = rows.setdefault(key(problem), problem._asdict() | {"count": 0})
            row["count"] += count
    seen = {"format": format, "first_seen": func.now(), "last_seen": func.now()}
    # In order of key, so that two feeds cannot deadlock.
    statement = insert(feed_problems).values([{"key": k, **rows[k], **seen} for k in sorted(rows)])
    total = feed_problems.c["count"] + statement.excluded["count"]
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=["key"], set_={"count": total, "last_seen": func.now()}
        )
    )


def _clean(text: str) -> str:
    return "".join(c if c.isprintable() else "\ufffd" for c in text[:300])
