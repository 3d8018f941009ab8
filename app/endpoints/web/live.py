"""Server-sent events that keep a page current, by sending the parts of it that have changed.

The stream reads Postgres on a short beat rather than waiting to be told of changes. So it also
carries what changes with time alone, and each message proves the whole path alive.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from dataclasses import dataclass, field

import orjson
from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from sse_starlette import EventSourceResponse

from app.endpoints.web.sessions import Visitor, renew
from app.store.database import UNAVAILABLE
from app.store.patients import UnknownPatient
from app.store.reach import Reach

BEAT_SECONDS = 2.0


@dataclass(frozen=True)
class View:
    """The HTML of a page's parts by element id, and which of them are the board's rows."""

    parts: dict[str, str]
    patient_ids: list[str]
    rows: list[str] = field(default_factory=list)


def beat_seconds(reach: Reach) -> float:
    """Quicker where a transfer changes who may be shown, which must take under two seconds."""
    return BEAT_SECONDS / 2 if reach.is_limited else BEAT_SECONDS


def stream(request: Request, visitor: Visitor, look: Callable[[], View]) -> EventSourceResponse:
    async def messages() -> AsyncIterator[str]:
        sent: dict[str, str] = {}
        # Ending the stream is how the page learns of trouble.
        with suppress(UnknownPatient, *UNAVAILABLE):
            while await renew(request, visitor):
                view = await run_in_threadpool(look)
                visitor.principal.touched(view.patient_ids)
                parts = {
                    key: str(html) for key, html in view.parts.items() if sent.get(key) != html
                }
                yield orjson.dumps({"parts": parts, "rows": view.rows}).decode()
                sent = view.parts
                # All streams beat together, so that those of one board can share its reading.
                beat = beat_seconds(visitor.principal.reach)
                await asyncio.sleep(beat - time.monotonic() % beat + 0.01)

    return EventSourceResponse(messages(), send_timeout=30)
