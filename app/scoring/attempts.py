"""Finds the stay whose fit kills or hangs the worker, by counting fits that began and never ended.

The counts are in Redis. Without it fits go uncounted, and emptying it only starts the count again.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import structlog
from redis import RedisError

from app.observability import metrics
from app.scoring.verdicts import Verdict
from app.services import Services

# A worker may be killed from outside, so fewer than this prove nothing about the stay.
UNFINISHED_FITS = 3
_SET_ASIDE_SECONDS = 3600
_REMEMBERED_SECONDS = 2 * _SET_ASIDE_SECONDS

log = structlog.get_logger()


class _Keys(NamedTuple):
    unfinished: str
    running: str
    set_aside: str


@contextmanager
def in_hand(
    services: Services, stay_ids: Sequence[int], model_ids: Sequence[str]
) -> Iterator[set[int]]:
    """Gives the stays a count of 0 during the block, which a worker that dies leaves behind.

    Yields the suspects: those that had a count already.
    """
    fits = {_keys(stay, model).unfinished: stay for stay in stay_ids for model in model_ids}
    marked: dict[str, bool] = {}
    with suppress(RedisError):
        if fits and services.settings.redis_url:
            pipeline = services.redis.pipeline(transaction=False)
            for count in fits:
                pipeline.set(count, 0, nx=True, ex=_REMEMBERED_SECONDS)
            marked = dict(zip(fits, pipeline.execute(), strict=True))
    try:
        yield {fits[count] for count, is_new in marked.items() if not is_new}
    finally:
        with suppress(RedisError):
            if own := [count for count, is_new in marked.items() if is_new]:
                services.redis.delete(*own)


def is_set_aside(services: Services, stay_id: int, model_id: str) -> bool:
    """For an API process that is about to fit the stay itself, and would die of it too."""
    with suppress(RedisError):
        if services.settings.redis_url:
            return bool(services.redis.exists(_keys(stay_id, model_id).set_aside))
    return False


def attempt(
    services: Services,
    stay_id: int,
    model_id: str,
    fit: Callable[[], Verdict],
    abstain: Callable[[], Verdict],
) -> Verdict | None:
    """The fit's verdict, or the abstention while the stay is set aside.

    None while an earlier fit may still be running: one stay must not hang every worker at once.
    """
    if not services.settings.redis_url:
        return fit()
    redis = services.redis
    count, running, set_aside = _keys(stay_id, model_id)
    with suppress(RedisError):
        limit = round(services.settings.stall_seconds * 1000)
        pipeline = redis.pipeline(transaction=False)
        pipeline.set(running, 1, nx=True, px=limit)
        pipeline.mget(set_aside, count)
        claimed, (held_back, unfinished) = pipeline.execute()
        if not claimed:
            return None
        if held_back:
            redis.delete(running)
            log.warning("fit_set_aside", stay_id=stay_id, model=model_id)
            metrics.count_fit_failure()
            return abstain()
        # Written as if this fit will never end, since then there will be nobody to write it.
        unfinished = int(unfinished or 0) + 1
        pipeline.set(count, unfinished, ex=_REMEMBERED_SECONDS)
        if unfinished >= UNFINISHED_FITS:
            pipeline.set(set_aside, 1, ex=_SET_ASIDE_SECONDS)
        pipeline.execute()
    try:
        return fit()
    finally:
        with suppress(RedisError):
            redis.delete(count, running, set_aside)


def _keys(stay_id: int, model_id: str) -> _Keys:
    return _Keys(*(f"wardwatch:fit:{stay_id}:{model_id}:{name}" for name in _Keys._fields))
