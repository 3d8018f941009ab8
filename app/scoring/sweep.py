"""Puts in the backlog whatever is due and is not on its way.

This one mechanism makes up for a killed worker, a lost message and an emptied Redis.
"""

from functools import lru_cache

from sqlalchemy import Double, Select, bindparam, func, select

from app.scoring import attempts
from app.scoring.staleness import has_aged, is_overdue, is_owed
from app.services import Services
from app.settings import Settings
from app.store.queue import BACKLOG, NEWS
from app.store.tables.core import is_current, stays

SWEEP_SECONDS = 1.0
_SWEPT = "wardwatch:swept"


def sweep_in_turn(services: Services) -> None:
    """However many workers call this, about one sweep is made in each period."""
    if services.redis.set(_SWEPT, 1, nx=True, px=round(900 * SWEEP_SECONDS)):
        sweep(services)


def sweep(services: Services) -> None:
    queue = services.queue
    # Until the backlog has been worked through, most of what is due is in it already.
    if queue.oldest(BACKLOG) is not None:
        return
    # News is taken oldest first, so only a stay that fell due before the first can be missing.
    # This keeps the sweep small however far the workers are behind.
    before = (queue.oldest(NEWS) or float("inf")) - 1
    with services.autocommit.connect() as connection:
        rows = connection.execute(_due(services.settings), {"before": before}).all()
    if rows:
        busy = attempts.being_scored(services)
        if due := {stay_id: since for stay_id, since in rows if stay_id not in busy}:
            queue.add(BACKLOG, due)


@lru_cache(maxsize=4)
def _due(settings: Settings) -> Select:
    since = func.date_part("epoch", func.coalesce(stays.c.owed_since, stays.c.scored_at))
    is_missing = is_overdue & (
        stays.c.owed_since < func.to_timestamp(bindparam("before", type_=Double))
    )
    is_due = is_missing | (~is_owed & has_aged(settings))
    return select(stays.c.id, since).where(stays.c.in_use, is_current, is_due)
