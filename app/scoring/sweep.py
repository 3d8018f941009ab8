"""Queues whatever is behind or has aged.

This one mechanism makes up for a killed worker, a lost message and an emptied Redis.
"""

from datetime import timedelta

from sqlalchemy import func, select

from app.scoring.queue import QUEUE, STAYS_PER_TASK
from app.scoring.staleness import has_aged, is_stale
from app.services import Services
from app.store.tables import is_current, stays

SWEEP_SECONDS = 1.0
# A score owed for less than this is presumed to be on its way.
_GRACE = timedelta(seconds=1)
_SHORT_QUEUE = 8
# The part of the rescoring interval over which a crowd of ageing stays is spread.
_SPREAD = 0.08


def sweep(services: Services) -> None:
    due = _due(services)
    # With a backlog, most of these are in the queue already. Adding them again would only grow it.
    if due and services.redis.llen(QUEUE) < _SHORT_QUEUE + len(due) / STAYS_PER_TASK / 2:
        services.queue.request(due)


def _due(services: Services) -> list[int]:
    settings = services.settings
    overdue = (stays.c.owed_since < func.now() - _GRACE) | has_aged(settings)
    query = select(stays.c.id, is_stale(settings).label("stale")).where(is_current, overdue)
    with services.autocommit.connect() as connection:
        rows = connection.execute(query.order_by(stays.c.owed_since, stays.c.scored_at)).all()
    # Stays that were scored together age together. While there is time they go a few at once, so
    # that a new reading does not queue behind them all.
    ageing = [row.id for row in rows if not row.stale]
    sweeps = max(_SPREAD * settings.rescore_seconds / SWEEP_SECONDS, 1)
    share = STAYS_PER_TASK + int(len(ageing) / sweeps)
    return [row.id for row in rows if row.stale] + ageing[:share]
