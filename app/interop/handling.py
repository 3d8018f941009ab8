"""What the handlers here need of a request."""

from collections.abc import Callable
from typing import Any, TypeVar

from anyio import to_thread
from fastapi import Request

_LARGE_BODY_BYTES = 2**20
Answer = TypeVar("Answer")


async def with_body(request: Request, work: Callable[[bytes], Answer]) -> Answer:
    """Large bodies take turns, which bounds the memory that they need once parsed."""
    body = await request.body()
    turns = request.app.state.large_bodies if len(body) > _LARGE_BODY_BYTES else None
    return await to_thread.run_sync(work, body, limiter=turns)


def described_body(*media_types: str) -> dict[str, Any]:
    """For OpenAPI, which cannot see a body that the handler reads for itself."""
    content = {
        name: {"schema": {"type": "object" if name.endswith(("/json", "+json")) else "string"}}
        for name in media_types
    }
    return {"requestBody": {"required": True, "content": content}}


def base_url(request: Request) -> str:
    """Where users reach this service, which behind a proxy only the setting can say."""
    return (request.app.state.services.settings.public_url or str(request.base_url)).rstrip("/")
