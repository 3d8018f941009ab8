"""Workers and schedulers show that they are alive through Redis keys that soon expire."""

import socket
from typing import Literal

from redis import Redis

Part = Literal["worker", "scheduler"]

BEAT_SECONDS = 2.0
EXPIRY_SECONDS = 12


def beat(redis: Redis, part: Part) -> None:
    with redis.pipeline(transaction=False) as pipeline:
        for host in (None, socket.gethostname()):
            pipeline.set(_key(part, host), 1, ex=EXPIRY_SECONDS)
        pipeline.execute()


def is_alive(redis: Redis, part: Part, host: str | None = None) -> bool:
    """Whether such a process runs on `host`, or anywhere."""
    return bool(redis.exists(_key(part, host)))


def _key(part: Part, host: str | None) -> str:
    return f"wardwatch:alive:{part}" + (f":{host}" if host else "")
