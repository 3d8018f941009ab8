"""Under overload, a quick refusal serves a client better than a place in an endless queue."""

from collections import Counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.endpoints.common.problems import RETRY_SOON, problem
from app.scoring.waiting import WAITERS_PER_REQUEST

_ALWAYS_ANSWERED = frozenset({"/healthz", "/readyz", "/metrics"})


class ShedLoad:
    """A request counts until its reply begins, so event streams do not use up the allowance.

    Risks have allowances of their own, so that readers never crowd out the feeds. That of stored
    ones is twice the number who may wait, as the rest are answered at once.
    """

    def __init__(self, app: ASGIApp, limit: int) -> None:
        self.app = app
        self._limits = {"other": limit, "past": limit, "stored": 2 * limit * WAITERS_PER_REQUEST}
        self._in_progress = Counter[str]()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in _ALWAYS_ANSWERED:
            return await self.app(scope, receive, send)
        kind = "other"
        if scope["path"].endswith("/risk"):
            kind = "past" if b"at=" in scope["query_string"] else "stored"
        if self._in_progress[kind] >= self._limits[kind]:
            detail = "The service is overloaded, and has done nothing with this request."
            return await problem(scope["path"], 503, detail, RETRY_SOON)(scope, receive, send)
        self._in_progress[kind] += 1
        counted = True

        def release() -> None:
            nonlocal counted
            self._in_progress[kind] -= counted
            counted = False

        async def send_and_release(message: Message) -> None:
            release()
            await send(message)

        try:
            return await self.app(scope, receive, send_and_release)
        finally:
            release()
