"""The pages' sessions. One stands for a key until that is revoked, or for a person."""

import asyncio
import hashlib
import hmac
import secrets
import time
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Any, Literal

from fastapi import Depends, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Engine, Row, delete, func, insert, select

from app.access.principal import ADMINS, CLINICIANS, READERS, Principal, Role
from app.access.sign_on.authorities import Authorities
from app.access.sign_on.client import Tokens
from app.access.sign_on.people import Person
from app.access.sign_on.standing import LONGEST_CHECK, UNCHECKED_SESSION, unseal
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
_POLL_SECONDS = 0.1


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
    _store(engine, token, lifetime, {"kind": kind, "key_id": key_id})
    return token


async def holder_of(request: Request, kind: Kind, token: str | None) -> Principal | None:
    if not token or not (row := await run_in_threadpool(_find, _engine(request), kind, token)):
        return None
    if row.person:
        return await _person(request, token, row)
    principal = await resume(request, row.key_id)
    return principal if principal and takes_key(request, principal) else None


def takes_key(request: Request, principal: Principal) -> bool:
    """Whether the site lets this key sign in to the pages."""
    allowed = request.app.state.services.settings.key_sign_in
    return allowed == "on" or (allowed == "read" and principal.role == Role.READ)


async def signed_in(request: Request) -> Principal | None:
    return await holder_of(request, "cookie", request.cookies.get(SESSION_COOKIE))


async def renew(request: Request, visitor: Visitor) -> bool:
    """For a stream: whether its session still stands. Brings the visitor's reach up to date."""
    if (current := await signed_in(request)) is None:
        return False
    current.act_as(READERS)
    await confine(request, current, request.query_params.get("patient_id") or None)
    visitor.principal.reach, visitor.principal.openings = current.reach, current.openings
    return (current.role, _sees_names(request, current)) == (
        visitor.principal.role,
        visitor.sees_names,
    )


async def begin(request: Request, response: Response, principal: Principal) -> None:
    lifetime = WALL_SCREEN if principal.role == Role.READ else SHIFT
    await _begin(request, response, secrets.token_urlsafe(32), lifetime, key_id=principal.key_id)


async def begin_for_person(
    request: Request, response: Response, person: Person, tokens: Tokens
) -> None:
    token = secrets.token_urlsafe(32)
    columns = request.app.state.authorities.standing.first_columns(token, person, tokens)
    lifetime = SHIFT if tokens.refresh_token else UNCHECKED_SESSION
    await _begin(request, response, token, lifetime, key_id=person.id, **columns)


async def end(request: Request, response: Response) -> Tokens | None:
    """Returns the issuer's tokens, if the session was a person's."""
    set_cookie(request, response, SESSION_COOKIE, "", 0)
    return await _forget(request)


def set_cookie(
    request: Request,
    response: Response,
    name: str,
    value: str,
    seconds: int | None = None,
    path: str = "/ward",
) -> None:
    # Lax rather than Strict, so that a link from the health record opens signed in.
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    response.set_cookie(
        name, value, max_age=seconds, path=path, secure=secure, httponly=True, samesite="lax"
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


async def _begin(
    request: Request, response: Response, token: str, lifetime: timedelta, **columns: Any
) -> None:
    await _forget(request)
    await run_in_threadpool(
        _store, _engine(request), token, lifetime, {"kind": "cookie", **columns}
    )
    set_cookie(request, response, SESSION_COOKIE, token, int(lifetime.total_seconds()))


async def _person(request: Request, token: str, row: Row | None) -> Principal | None:
    authorities: Authorities = request.app.state.authorities
    if not (authorities.issuer and authorities.standing):
        return None
    deadline = time.monotonic() + 2 * LONGEST_CHECK.total_seconds()
    while row and row.key_id.startswith(f"{authorities.issuer.name}#"):
        if row.is_due:
            await authorities.standing.begin_check(_digest(token), token)
        if not row.is_overdue:
            return Person(**row.person).holder()
        if time.monotonic() > deadline:
            break
        await asyncio.sleep(_POLL_SECONDS)
        row = await run_in_threadpool(_find, _engine(request), "cookie", token)
    return None


async def _forget(request: Request) -> Tokens | None:
    def forget(token: str) -> Tokens | None:
        this = delete(sign_ins).where(sign_ins.c.digest == _digest(token))
        with _engine(request).connect() as connection:
            sealed = connection.scalar(this.returning(sign_ins.c.sealed))
        return unseal(token, sealed) if sealed else None

    token = request.cookies.get(SESSION_COOKIE)
    return await run_in_threadpool(forget, token) if token else None


def _store(engine: Engine, token: str, lifetime: timedelta, columns: dict[str, Any]) -> None:
    row = insert(sign_ins).values(
        digest=_digest(token), expires_at=func.now() + lifetime, **columns
    )
    with engine.begin() as connection:
        connection.execute(delete(sign_ins).where(sign_ins.c.expires_at < func.now()))
        connection.execute(row)


def _find(engine: Engine, kind: Kind, token: str) -> Row | None:
    found = select(
        *sign_ins.c["key_id", "person"],
        (sign_ins.c.recheck_at <= func.now()).label("is_due"),
        (sign_ins.c.trusted_until <= func.now()).label("is_overdue"),
    ).where(sign_ins.c.digest == _digest(token))
    valid = (sign_ins.c.kind == kind, sign_ins.c.expires_at > func.now())
    with engine.connect() as connection:
        return connection.execute(found.where(*valid)).first()


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode()).digest()


def _engine(request: Request) -> Engine:
    return request.app.state.services.autocommit
