"""Queues whatever is behind or has aged, in the backlog, which workers take after new readings.

This one mechanism makes up for a killed worker, a lost message and an emptied Redis.
"""

from typing import cast

from sqlalchemy import select

from app.scoring.staleness import has_aged, is_overdue
from app.services import Services
from app.store.queue import BACKLOG, QUEUE
from app.store.tables.core import is_current, stays

SWEEP_SECONDS = 1.0
# Two seconds' tasks from a busy API process. Older ones are no longer news, and their stays are
# still owed, so they come back through the backlog.
NEWEST_TASKS = 40


def sweep(services: Services) -> None:
    # Tasks join a list on the left, and leave on the right.
    with services.redis.pipeline() as pipeline:
        pipeline.ltrim(QUEUE, 0, NEWEST_TASKS - 1)
        pipeline.llen(QUEUE)
        _, waiting = pipeline.execute()
    # Some of the backlog goes to the very front, and more of it the further the workers are behind.
    # Otherwise the stays whose tasks were dropped above would wait for as long as the rush lasts.
    if oldest := cast(list, services.redis.rpop(BACKLOG, 1 + waiting // 3)):
        services.redis.rpush(QUEUE, *reversed(oldest))
    else:
        # Not before, since until it has been worked through most of what is due is in it already.
        services.backlog.request(_due(services))


def _due(services: Services) -> list[int]:
    query = select(stays.c.id).where(is_current, is_overdue | has_aged(services.settings))
    with services.autocommit.connect() as connection:
        return list(connection.scalars(query.order_by(stays.c.owed_since, stays.c.scored_at)))
