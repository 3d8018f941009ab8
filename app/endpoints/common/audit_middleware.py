"""Holds each reply back until the audit trail knows whose data is in it."""

from collections.abc import Callable

import structlog
from sqlalchemy.exc import DBAPIError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.access.audit import Outcome, row_for
from app.access.audit_writer import AuditWriter
from app.access.principal import PRINCIPAL_IN_SCOPE

log = structlog.get_logger()


class _AuditUnavailable(Exception):
    """Not one of the database's own errors, which a handler further in would try to answer."""


class AuditReplies:
    def __init__(
        self, app: ASGIApp, writer: AuditWriter, refusal: Callable[[Scope], ASGIApp]
    ) -> None:
        self.app = app
        self.writer = writer
        self.refusal = refusal

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            if scope["type"] == "lifespan":
                await self.writer.close()
            return
        status = 0
        started = False

        async def send_audited(message: Message) -> None:
            nonlocal status, started
            status = message.get("status", status)
            await self._record(scope, status)
            started = True
            await send(message)

        try:
            await self.app(scope, receive, send_audited)
        except* _AuditUnavailable:
            # A stream under way is cut short instead. Its client will connect again.
            if not started:
                await self.refusal(scope)(scope, receive, send)

    async def _record(self, scope: Scope, status: int) -> None:
        caller = scope.get(PRINCIPAL_IN_SCOPE)
        # A 503 shows and changes nothing, and usually means that no entry could be written.
        if caller is None or status == 503 or (owed := caller.take_unrecorded()) is None:
            return
        outcome = Outcome.DONE if status < 400 else Outcome.FAILED
        row = row_for(caller, owed, Outcome.DENIED if status == 403 else outcome)
        try:
            await self.writer.write(row)
        except DBAPIError as error:
            log.warning("audit_failed", error=type(error).__name__)
            raise _AuditUnavailable from error
