"""Reads a request's body, and works on it off the event loop."""

from collections.abc import Callable
from typing import TypeVar

from anyio import to_thread
from fastapi import Request

_LARGE_BODY_BYTES = 2**20
Answer = TypeVar("Answer")


async def with_body(request: Request, work: Callable[[bytes], Answer]) -> Answer:
    """Large bodies take turns, which bounds the memory that they need once parsed."""
    body = await request.body()
    turns = request.app.state.large_bodies if len(body) > _LARGE_BODY_BYTES else None
    return await to_thread.run_sync(work, body, limiter=turns)
