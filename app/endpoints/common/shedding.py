"""Under overload, a quick refusal serves a client better than a place in an endless queue."""

from collections import Counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.endpoints.common.problems import RETRY_SOON, problem

_ALWAYS_ANSWERED = frozenset({"/healthz", "/readyz", "/metrics"})
# A request that waits for a score holds neither a thread nor a connection.
_WAITERS_PER_REQUEST = 8


class ShedLoad:
    """A request counts until its reply begins, so event streams do not use up the allowance."""

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self.app = app
        self._limits = {False: limit, True: limit * _WAITERS_PER_REQUEST}
        self._in_progress = Counter[bool]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in _ALWAYS_ANSWERED:
            return await self.app(scope, receive, send)
        waits = scope["path"].endswith("/risk") and b"wait=" in scope["query_string"]
        if self._in_progress[waits] >= self._limits[waits]:
            detail = "The service is overloaded, and has done nothing with this request."
            return await problem(scope["path"], 503, detail, RETRY_SOON)(scope, receive, send)
        self._in_progress[waits] += 1
        counted = True

        def release() -> None:
            nonlocal counted
            self._in_progress[waits] -= counted
            counted = False

        async def send_and_release(message: Message) -> None:
            release()
            await send(message)

        try:
            return await self.app(scope, receive, send_and_release)
        finally:
            release()
