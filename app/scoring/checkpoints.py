"""Loads what a worker's fit starts from, and keeps the checkpoints that it leaves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection, Row, text

from app.scoring.verdicts import Verdict
from app.store.database import driver
from app.store.readings import Span, load_stays
from app.store.times import EARLIEST, LATEST, from_hours, to_hours
from model.rules.review import LOOKBACK_HOURS

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle
    from model.prediction.checkpoint import Checkpoint
    from model.readings.stay import Stay

_CHECKPOINTS = """
    SELECT stay_id, model_id, state
    FROM unnest(%s::bigint[], %s::timestamptz[]) AS stay (stay_id, untouched_until)
    JOIN checkpoints USING (stay_id) WHERE cut < untouched_until
"""
_CHECKPOINT = text("""
    INSERT INTO checkpoints (stay_id, model_id, cut, state)
    VALUES (:stay_id, :model_id, :cut, :state)
    ON CONFLICT (stay_id, model_id) DO UPDATE SET cut = excluded.cut, state = excluded.state
""")
_DROP_CHECKPOINTS = text("""
    DELETE FROM checkpoints WHERE stay_id = ANY(CAST(:ids AS bigint[]))
    AND model_id IN (SELECT id FROM models WHERE role IS NULL)
""")
_DROP_CHECKPOINT = text("DELETE FROM checkpoints WHERE stay_id = :stay_id AND model_id = :model_id")
_DROP_OUTDATED = text("""
    DELETE FROM checkpoints USING stays
    WHERE stay_id = ANY(CAST(:ids AS bigint[])) AND stays.id = stay_id AND cut >= changed_from
""")


class Loaded(NamedTuple):
    """`stay` is for the fits, each from its model's checkpoint, and `chart` for the rules."""

    span: Span
    stay: Stay
    chart: Stay
    checkpoints: dict[str, Checkpoint | None]


class Fitted(NamedTuple):
    """A stay's row as read for the fit and as locked since. `moved` have a new checkpoint."""

    read: Row
    locked: Row
    verdicts: Sequence[Verdict]
    moved: Sequence[Verdict]


def load(
    connection: Connection, spans: Sequence[Span], bundles: Sequence[Bundle], afresh: bool = False
) -> list[Loaded]:
    saved = {} if afresh else _valid_checkpoints(connection, [span.stay for span in spans])
    held = [{b.id: saved.get((span.stay.id, b.id)) for b in bundles} for span in spans]
    recent = []
    for span, own in zip(spans, held, strict=True):
        # A little early, since an instant and its hours may round apart.
        since = min(from_hours(c.cut - 1e-6) if c else EARLIEST for c in own.values())
        recent.append(span._replace(since=min(since, span.at - timedelta(hours=LOOKBACK_HOURS))))
    return [
        Loaded(span, stay, _with_earlier(stay, span, own[bundles[0].id]), own)
        for span, stay, own in zip(recent, load_stays(connection, recent), held, strict=True)
    ]


def save(connection: Connection, fits: Sequence[Fitted]) -> None:
    """Call with the stays locked, and before their `changed_from` is cleared."""
    connection.execute(_DROP_OUTDATED, {"ids": [fit.read.id for fit in fits]})
    fits = [fit for fit in fits if fit.locked.status == "open"]
    moved = [
        {
            "stay_id": fit.read.id,
            "model_id": verdict.bundle.id,
            "cut": from_hours(verdict.checkpoint.cut),
            "state": verdict.checkpoint.to_bytes(),
        }
        for fit in fits
        for verdict in fit.moved
        if verdict.checkpoint
    ]
    if moved:
        connection.execute(_CHECKPOINT, moved)
        connection.execute(_DROP_CHECKPOINTS, {"ids": [row["stay_id"] for row in moved]})
    # With no checkpoint the next fit is a counted one, so a stay that was set aside remains so.
    failed = [
        {"stay_id": fit.read.id, "model_id": verdict.bundle.id}
        for fit in fits
        for verdict in fit.verdicts
        if verdict.assessments is None
    ]
    if failed:
        connection.execute(_DROP_CHECKPOINT, failed)


def _with_earlier(stay: Stay, span: Span, checkpoint: Checkpoint | None) -> Stay:
    """With each signal's last readings before the span, which a checkpoint keeps."""
    if checkpoint is None:
        return stay
    earlier = checkpoint.tail.select(checkpoint.tail.time < to_hours(span.since))
    return replace(stay, readings=earlier.followed_by(stay.readings))


def _valid_checkpoints(
    connection: Connection, rows: Sequence[Row]
) -> dict[tuple[int, str], Checkpoint | None]:
    from model.prediction.checkpoint import Checkpoint

    ids, untouched_until = [row.id for row in rows], [row.changed_from or LATEST for row in rows]
    # In binary: as text, each would cross as twice as many hexadecimal digits.
    with driver(connection).cursor(binary=True) as cursor:
        cursor.execute(_CHECKPOINTS, (ids, untouched_until))
        found = cursor.fetchall()
    return {(stay_id, model_id): Checkpoint.from_bytes(state) for stay_id, model_id, state in found}
