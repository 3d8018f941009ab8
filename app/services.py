"""What a process needs to reach Postgres and Redis. Making it connects to neither."""

from functools import cached_property
from typing import Self

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.settings import Settings
from app.store.database import connect
from app.store.deadlines import with_deadline
from app.store.queue import BACKLOG, ScoringQueue
from model.errors import InputError


class Services:
    """Use `engine.begin()` for a transaction, and `autocommit.connect()` for single statements."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        url, seconds = settings.required("database_url"), settings.stall_seconds
        self.engine = with_deadline(connect(url), seconds)
        self.autocommit = with_deadline(connect(url, autocommit=True), seconds)

    @cached_property
    def redis(self) -> Redis:
        try:
            return Redis.from_url(
                self.settings.required("redis_url"),
                socket_timeout=2,
                socket_connect_timeout=2,
                retry=Retry(NoBackoff(), 1),
            )
        except InputError:
            raise
        except ValueError:
            raise InputError("WARDWATCH_REDIS_URL must look like redis://host:6379/0.") from None

    @cached_property
    def queue(self) -> ScoringQueue:
        return ScoringQueue(self.settings.redis_url)

    @cached_property
    def backlog(self) -> ScoringQueue:
        return ScoringQueue(self.settings.redis_url, BACKLOG)

    def close(self) -> None:
        for name in ("queue", "backlog", "redis"):
            if name in vars(self):
                getattr(self, name).close()
        self.engine.dispose()
        self.autocommit.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
