"""What a process needs to reach Postgres and Redis. Making it connects to neither."""

from functools import cached_property
from typing import Self

from redis import Redis

from app.settings import Settings
from app.store.database import connect
from app.store.queue import ScoringQueue
from app.store.redis_url import redis_client


class Services:
    """Use `engine.begin()` for a transaction, and `autocommit.connect()` for single statements."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        url, seconds = settings.required("database_url"), settings.stall_seconds
        self.engine = connect(url, deadline_seconds=seconds)
        self.autocommit = connect(url, autocommit=True, deadline_seconds=seconds)

    @cached_property
    def redis(self) -> Redis:
        return redis_client(self.settings.required("redis_url"))

    @cached_property
    def queue(self) -> ScoringQueue:
        return ScoringQueue(self.settings.redis_url)

    def close(self) -> None:
        for name in ("queue", "redis"):
            if name in vars(self):
                getattr(self, name).close()
        self.engine.dispose()
        self.autocommit.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
