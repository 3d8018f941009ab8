"""Workers and schedulers show that they are alive through Redis keys that soon expire."""

import socket
from typing import Literal

from redis import Redis

Part = Literal["worker", "scheduler"]

BEAT_SECONDS = 2.0
EXPIRY_SECONDS = 12


def beat(redis: Redis, part: Part) -> None:
    here = socket.gethostname()
    with redis.pipeline(transaction=False) as pipeline:
        for host in (None, here):
            pipeline.set(_key(part, host), here, ex=EXPIRY_SECONDS)
        pipeline.execute()


def forget(redis: Redis, part: Part) -> None:
    """Clear this host's last beat, which outlives its process. One that is alive beats again."""
    here = socket.gethostname()
    for key in (_key(part, None), _key(part, here)):
        if redis.get(key) == here.encode():
            redis.delete(key)


def is_alive(redis: Redis, part: Part, host: str | None = None) -> bool:
    """Whether such a process runs on `host`, or anywhere."""
    return bool(redis.exists(_key(part, host)))


def _key(part: Part, host: str | None) -> str:
    return f"wardwatch:alive:{part}" + (f":{host}" if host else "")
