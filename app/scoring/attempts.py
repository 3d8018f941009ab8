"""Finds the stay whose fit kills or hangs the worker, by counting fits that began and never ended.

The counts are in Redis. Without it fits go uncounted, and emptying it only starts the count again.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, cast

import structlog
from redis import RedisError

from app.observability import metrics
from app.scoring.verdicts import Verdict
from app.services import Services

# A worker may be killed from outside, so fewer than this prove nothing about the stay.
UNFINISHED_FITS = 3
_SET_ASIDE_SECONDS = 3600
_REMEMBERED_SECONDS = 2 * _SET_ASIDE_SECONDS

# The stays that workers have taken, by Redis's time of the taking.
IN_HAND = "wardwatch:fit:in-hand"
_IN_HAND_SECONDS = 2
_MARK = """
    local now, marked_before = redis.call('TIME')[1], {}
    for stay in string.gmatch(ARGV[1], '%d+') do
        if redis.call('ZADD', KEYS[1], now, stay) == 0 then table.insert(marked_before, stay) end
    end
    return marked_before
"""

log = structlog.get_logger()


class _Keys(NamedTuple):
    unfinished: str
    running: str
    set_aside: str


@contextmanager
def in_hand(
    services: Services, stay_ids: Sequence[int], model_ids: Sequence[str]
) -> Iterator[set[int]]:
    """Marks the stays during the block. A worker that dies leaves its marks behind.

    Yields the suspects: those that were marked already.
    """
    marked, suspects = list[int](), set[int]()
    with suppress(RedisError):
        if stay_ids and services.settings.redis_url:
            found = services.redis.eval(_MARK, 1, IN_HAND, ",".join(map(str, stay_ids)))
            suspects = set(map(int, cast(list, found)))
            marked = [stay_id for stay_id in stay_ids if stay_id not in suspects]
    try:
        yield suspects
    finally:
        with suppress(RedisError):
            # A suspect is cleared by a turn of its own, unless an earlier fit of it has not ended.
            if suspects and len(stay_ids) == 1:
                running = (_keys(stay_ids[0], model_id).running for model_id in model_ids)
                marked = [] if services.redis.exists(*running) else list(suspects)
            if marked:
                services.redis.zrem(IN_HAND, *marked)


def being_scored(services: Services) -> set[int]:
    """The stays that a worker has only just taken, and so is presumed to be alive with."""
    now, _ = services.redis.time()
    pipeline = services.redis.pipeline(transaction=False)
    pipeline.zremrangebyscore(IN_HAND, "-inf", now - _REMEMBERED_SECONDS)
    pipeline.zrangebyscore(IN_HAND, now - _IN_HAND_SECONDS, "+inf")
    return set(map(int, pipeline.execute()[1]))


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
