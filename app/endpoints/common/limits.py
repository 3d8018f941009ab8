"""Bounds on how much one caller may send, and how often."""

import math
import time
from collections.abc import Callable

from fastapi import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access.principal import PRINCIPAL_IN_SCOPE

BURST_SECONDS = 10
# FastAPI parses a declared body before it checks the key. Bulk routes read theirs afterwards.
MAX_BYTES_BEFORE_KEY = 4 * 2**20


class RateLimit:
    """A token bucket for each key, kept in this process so that it costs no round trip."""

    def __init__(self, per_second: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._per_second = per_second
        self._capacity = max(per_second * BURST_SECONDS, 1.0)
        self._clock = clock
        self._buckets: dict[str, tuple[float, float]] = {}

    def spend(self, key_id: str) -> None:
        now = self._clock()
        tokens, counted_at = self._buckets.get(key_id, (self._capacity, now))
        tokens = min(self._capacity, tokens + (now - counted_at) * self._per_second)
        if tokens < 1:
            raise HTTPException(
                429,
                f"This key is over its limit of {self._per_second:g} requests a second.",
                headers={"Retry-After": str(math.ceil((1 - tokens) / self._per_second))},
            )
        self._buckets[key_id] = (tokens - 1, now)


class LimitBody:
    """Refuses a body that is declared, or turns out, to be too large.

    The error is raised where the handler reads, so that it is worded as a problem document or an
    OperationOutcome like any other. Starlette's own limit always answers in plain text.
    """

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self.app = app
        self.max_bytes = max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        received = 0

        async def receive_limited() -> Message:
            nonlocal received
            limit = body_limit(scope, self.max_bytes)
            if not received:
                declared = dict(scope["headers"]).get(b"content-length", b"")
                _check(int(declared) if declared.isdigit() else 0, limit)
            message = await receive()
            received += len(message.get("body", b""))
            _check(received, limit)
            return message

        return await self.app(scope, receive_limited, send)


def body_limit(scope: Scope, max_bytes: int) -> int:
    return max_bytes if PRINCIPAL_IN_SCOPE in scope else min(max_bytes, MAX_BYTES_BEFORE_KEY)


def _check(size: int, limit: int) -> None:
    if size > limit:
        raise HTTPException(413, f"The body is over the limit of {limit:,} bytes.")
