"""Puts keys, sign-on, limits, the audit trail and metrics on an application."""

import structlog
from fastapi import FastAPI, Response
from starlette.types import Scope

from app.access.audit_writer import AuditWriter
from app.access.gate import Gate
from app.access.key_ring import KeyRing
from app.access.sign_on.authorities import Authorities
from app.access.sign_on.options import cds_origins_of
from app.endpoints.api import audit, emergency
from app.endpoints.api import metrics as exposition
from app.endpoints.common.audit_middleware import AuditReplies
from app.endpoints.common.cors import CdsCors
from app.endpoints.common.limits import LimitBody, RateLimit
from app.endpoints.common.problems import RETRY_SOON, problem
from app.endpoints.common.requests import ObserveRequests
from app.endpoints.common.unpacking import UnpackBody
from app.observability import metrics
from app.services import Services

SHORTEST_SOUND_KEY = 24


def install_access(app: FastAPI) -> None:
    services: Services = app.state.services
    settings = services.settings
    admin_key = settings.admin_key and settings.admin_key.get_secret_value()
    if admin_key and len(admin_key) < SHORTEST_SOUND_KEY:
        structlog.get_logger().warning("admin_key_is_short", advised_length=SHORTEST_SOUND_KEY)
    app.state.key_ring = KeyRing(services.autocommit, admin_key or None)
    app.state.authorities = Authorities(services)
    app.state.gate = Gate(services)
    app.state.rate_limit = RateLimit(settings.rate_limit)
    if settings.redis_url:
        metrics.share_through(services.redis)

    app.add_middleware(AuditReplies, writer=AuditWriter(settings), refusal=_withheld)
    app.add_middleware(UnpackBody, max_bytes=settings.max_body_bytes)
    app.add_middleware(LimitBody, max_bytes=settings.max_body_bytes)
    if origins := cds_origins_of(settings):
        app.add_middleware(CdsCors, origins=origins)
    app.add_middleware(ObserveRequests)
    app.include_router(audit.router)
    app.include_router(emergency.router)
    app.include_router(exposition.router)


def _withheld(scope: Scope) -> Response:
    detail = "The audit trail cannot be written, so the reply is withheld. Try again."
    return problem(scope["path"], 503, detail, RETRY_SOON)
