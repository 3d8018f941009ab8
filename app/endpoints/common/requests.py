"""Counts and logs each request under its route's template, since the URL names the patient."""

import logging
import time

import structlog
from fastapi.routing import iter_route_contexts
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.observability import metrics

UNMATCHED = "unmatched"

log = structlog.get_logger()
# Asking structlog for its level would cost more than all the rest of this file.
_standard_log = logging.getLogger(__name__)


def route_name(scope: Scope) -> str:
    """Such as `GET /v1/patients/{patient_id}/risk`. It holds nothing that a client wrote."""
    route = scope.get("route")
    if scope["method"] not in (getattr(route, "methods", None) or ()):
        return UNMATCHED
    state = scope["app"].state
    if not hasattr(state, "route_templates"):
        # A route's own path lacks the prefixes of the routers that include it.
        state.route_templates = {
            id(context.original_route): context.path_format
            for context in iter_route_contexts(scope["app"].routes)
        }
    return f"{scope['method']} {state.route_templates.get(id(route), UNMATCHED)}"


class ObserveRequests:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started = time.perf_counter()
        answered = False

        async def send_observed(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                _observe(scope, message["status"], started)
            await send(message)

        try:
            return await self.app(scope, receive, send_observed)
        except Exception:
            if not answered:
                _observe(scope, 500, started)
            raise


def _observe(scope: Scope, status: int, started: float) -> None:
    route = route_name(scope)
    metrics.count_request(route, status)
    if status < 400 and not _standard_log.isEnabledFor(logging.DEBUG):
        return
    (log.info if status >= 400 else log.debug)(
        "request",
        route=route,
        status=status,
        client=(scope.get("client") or (None,))[0],
        milliseconds=round(1000 * (time.perf_counter() - started), 1),
    )
