"""What a worker does at the bell: it takes stays in batches, until none has come for a while."""

import time
from collections.abc import Callable

import structlog
from redis import RedisError

from app.runtime.watchdog import Watchdog
from app.scoring.scorer import score_stays
from app.services import Services
from app.store.database import UNAVAILABLE

# Beyond this a batch saves little more, and holds its stays' locks for longer.
MOST_STAYS = 100
FEWEST_OF_BACKLOG = 8
# A new reading has to wait for the batch in progress, so one of the backlog aims at this long.
_BACKLOG_SECONDS = 0.15
# A bell costs the API and the worker more than several seconds of waiting for the next stay do.
_IDLE_SECONDS = 10

log = structlog.get_logger()


def work(services: Services, watchdog: Watchdog, is_over: Callable[[], bool]) -> None:
    """News and backlog take turns. While news is left waiting, the backlog's turns are short."""
    queue, affordable = services.queue, FEWEST_OF_BACKLOG
    try:
        queue.answer()
        worked_at = time.monotonic()
        while not is_over():
            news, backlog = queue.take(MOST_STAYS)
            if news or backlog is not None:
                worked_at = time.monotonic()
            elif time.monotonic() - worked_at > _IDLE_SECONDS:
                return
            _score(services, watchdog, news)
            if backlog is not None:
                count = FEWEST_OF_BACKLOG if len(news) == MOST_STAYS else affordable
                backlog += queue.take_backlog(count)
                began = time.perf_counter()
                _score(services, watchdog, backlog)
                fitting = len(backlog) * _BACKLOG_SECONDS / (time.perf_counter() - began)
                affordable = max(FEWEST_OF_BACKLOG, min(int(fitting), 2 * count, MOST_STAYS))
    except RedisError as error:
        log.warning("waiting_for_redis", error=type(error).__name__)


def _score(services: Services, watchdog: Watchdog, stay_ids: list[int]) -> None:
    if not stay_ids:
        return
    try:
        with watchdog.task(stay_ids):
            score_stays(services, stay_ids, on_progress=watchdog.advance)
    except UNAVAILABLE as error:
        log.warning("scoring_deferred", stays=len(stay_ids), error=type(error).__name__)
        # Another worker may still reach Postgres, and this one must not swallow the queue.
        services.queue.request(stay_ids)
        time.sleep(1)
    except Exception:
        log.error("scoring_failed", stay_id=stay_ids[0], exc_info=True)
