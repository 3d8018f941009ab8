"""Hands the routes a compressed body as if it had come plain."""

from anyio import CapacityLimiter, to_thread
from fastapi import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.endpoints.common.limits import body_limit
from app.feeds.compression import ENCODINGS, unpack
from model.errors import InputError, TooLargeError

_AT_ONCE = 4


class UnpackBody:
    """As with LimitBody, errors are raised where the handler reads, which is after its key."""

    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self.app = app
        self.max_bytes = max_bytes
        self._turns = CapacityLimiter(_AT_ONCE)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (encoding := _encoding(scope)):
            return await self.app(scope, receive, send)
        is_read = False

        async def receive_unpacked() -> Message:
            nonlocal is_read
            if is_read:
                return await receive()
            is_read = True
            if encoding not in ENCODINGS:
                detail = (
                    f"Content-Encoding {encoding[:40]!r} is not supported: use gzip or deflate."
                )
                raise HTTPException(415, detail, {"Accept-Encoding": "gzip, deflate"})
            packed, limit = await Request(scope, receive).body(), body_limit(scope, self.max_bytes)
            try:
                body = packed and await to_thread.run_sync(
                    unpack, packed, encoding, limit, limiter=self._turns
                )
            except InputError as error:
                status = 413 if isinstance(error, TooLargeError) else 400
                raise HTTPException(status, str(error)) from None
            return {"type": "http.request", "body": body}

        return await self.app(scope, receive_unpacked, send)


def _encoding(scope: Scope) -> str:
    if scope["type"] != "http" or scope["method"] in ("GET", "HEAD"):
        return ""
    if not (lines := [value for name, value in scope["headers"] if name == b"content-encoding"]):
        return ""
    stated = b",".join(lines).decode("latin-1").lower().split(",")
    # Some clients put the character set here, which packs nothing.
    plain = ("", "identity", "utf-8", "utf8")
    return ", ".join(name.strip() for name in stated if name.strip() not in plain)
