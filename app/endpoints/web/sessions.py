"""Signing in to the pages. A session stands for an API key, and ends when that is revoked."""

import hashlib
import hmac
import secrets
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Literal

from fastapi import Depends, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Engine, delete, func, insert, select

from app.access.principal import ADMINS, CLINICIANS, READERS, Principal, Role
from app.endpoints.common.roles import admit, confine, resume
from app.feeds.site_file import load_site
from app.store.tables.sign_ins import sign_ins

Kind = Literal["cookie", "link"]

SESSION_COOKIE = "wardwatch_session"
# Before there is a session, this cookie ties the sign-in form to the browser that asked for it.
FORM_COOKIE = "wardwatch_form"

SHIFT = timedelta(hours=13)
# A wall screen is not attended, and a `read` key can change nothing.
WALL_SCREEN = timedelta(days=30)


class SignInRequired(Exception):
    pass


@dataclass(frozen=True)
class Visitor:
    principal: Principal
    csrf: str
    sees_names: bool

    @property
    def may_respond(self) -> bool:
        return self.principal.role in CLINICIANS

    @property
    def is_admin(self) -> bool:
        return self.principal.role in ADMINS


def issue(engine: Engine, kind: Kind, key_id: str, lifetime: timedelta) -> str:
    token = secrets.token_urlsafe(32)
    with engine.begin() as connection:
        connection.execute(delete(sign_ins).where(sign_ins.c.expires_at < func.now()))
        connection.execute(
            insert(sign_ins).values(
                digest=_digest(token), kind=kind, key_id=key_id, expires_at=func.now() + lifetime
            )
        )
    return token


async def holder_of(request: Request, kind: Kind, token: str | None) -> Principal | None:
    key_id = token and await run_in_threadpool(_key_id, _engine(request), kind, token)
    return await resume(request, key_id) if key_id else None


async def signed_in(request: Request) -> Principal | None:
    return await holder_of(request, "cookie", request.cookies.get(SESSION_COOKIE))


async def renew(request: Request, visitor: Visitor) -> bool:
    """For a stream: whether its session still stands. Brings the visitor's reach up to date."""
    current = await signed_in(request)
    if current is None or current.role != visitor.principal.role:
        return False
    if _sees_names(request, current) != visitor.sees_names:
        return False
    visitor.principal.reach = current.reach
    await confine(request, visitor.principal, request.query_params.get("patient_id") or None)
    return True


async def begin(request: Request, response: Response, principal: Principal) -> None:
    await _forget(request)
    lifetime = WALL_SCREEN if principal.role == Role.READ else SHIFT
    token = await run_in_threadpool(issue, _engine(request), "cookie", principal.key_id, lifetime)
    set_cookie(request, response, SESSION_COOKIE, token, int(lifetime.total_seconds()))


async def end(request: Request, response: Response) -> None:
    await _forget(request)
    set_cookie(request, response, SESSION_COOKIE, "", 0)


def set_cookie(
    request: Request, response: Response, name: str, value: str, seconds: int | None = None
) -> None:
    # Lax rather than Strict, so that a link from the health record opens signed in.
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    response.set_cookie(
        name, value, max_age=seconds, path="/ward", secure=secure, httponly=True, samesite="lax"
    )


def csrf_token(cookie: str) -> str:
    return hmac.new(cookie.encode(), b"csrf", "sha256").hexdigest()


async def check_form(request: Request, cookie_name: str) -> None:
    """Refuse a form that did not come from one of these pages, in this browser."""
    cookie = request.cookies.get(cookie_name)
    sent = str((await request.form()).get("csrf", ""))
    own_page = request.headers.get("sec-fetch-site", "same-origin") == "same-origin"
    if not (
        cookie and own_page and hmac.compare_digest(sent.encode(), csrf_token(cookie).encode())
    ):
        raise HTTPException(403, "This form has expired. Go back, reload the page and try again.")


class SessionCheck:
    def __init__(self, allowed: frozenset[Role]) -> None:
        self.allowed = allowed

    async def __call__(self, request: Request) -> Visitor:
        principal = await signed_in(request)
        if principal is None:
            raise SignInRequired
        admit(request, principal, self.allowed)
        if request.method != "GET":
            await check_form(request, SESSION_COOKIE)
        await confine(request, principal, request.query_params.get("patient_id") or None)
        csrf = csrf_token(request.cookies[SESSION_COOKIE])
        return Visitor(principal, csrf, _sees_names(request, principal))


Viewer = Annotated[Visitor, Depends(SessionCheck(READERS))]
Responder = Annotated[Visitor, Depends(SessionCheck(CLINICIANS))]
Administrator = Annotated[Visitor, Depends(SessionCheck(ADMINS))]


def _sees_names(request: Request, principal: Principal) -> bool:
    """The `read` role is that of wall screens, which passers-by can see."""
    site = load_site(request.app.state.services.settings)
    return principal.role != Role.READ or site.names_on_wall_screens


async def _forget(request: Request) -> None:
    def forget(token: str) -> None:
        with _engine(request).connect() as connection:
            connection.execute(delete(sign_ins).where(sign_ins.c.digest == _digest(token)))

    if token := request.cookies.get(SESSION_COOKIE):
        await run_in_threadpool(forget, token)


def _key_id(engine: Engine, kind: Kind, token: str) -> str | None:
    valid = (sign_ins.c.kind == kind, sign_ins.c.expires_at > func.now())
    with engine.connect() as connection:
        found = select(sign_ins.c.key_id).where(sign_ins.c.digest == _digest(token), *valid)
        return connection.scalar(found)


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _engine(request: Request) -> Engine:
    return request.app.state.services.autocommit
