"""Queues whatever is behind or has aged.

This one mechanism makes up for a killed worker, a lost message and an emptied Redis.
"""

from datetime import timedelta

from sqlalchemy import func, select

from app.scoring.queue import QUEUE, STAYS_PER_TASK
from app.scoring.staleness import has_aged
from app.services import Services
from app.store.tables import is_current, stays

SWEEP_SECONDS = 1.0
# A score owed for less than this is presumed to be on its way.
_GRACE = timedelta(seconds=1)
_SHORT_QUEUE = 8


def sweep(services: Services) -> None:
    overdue = (stays.c.owed_since < func.now() - _GRACE) | has_aged(services.settings)
    query = select(stays.c.id).where(is_current, overdue)
    with services.autocommit.connect() as connection:
        due = connection.scalars(query.order_by(stays.c.owed_since, stays.c.scored_at)).all()
    # With a backlog, most of these are in the queue already. Adding them again would only grow it.
    if due and services.redis.llen(QUEUE) < _SHORT_QUEUE + len(due) / STAYS_PER_TASK / 2:
        services.queue.request(due)
