"""The sign-in form, the sign-in link and signing out."""

import re
import secrets
from contextlib import suppress
from typing import Annotated

from fastapi import Form, HTTPException, Query, Request, Response

from app.access.principal import READERS, Principal
from app.access.sign_on.calls import IssuerAway
from app.endpoints.common.addresses import base_url
from app.endpoints.common.dependencies import Backend
from app.endpoints.common.roles import admit, authenticate
from app.endpoints.web import sessions
from app.endpoints.web.rendering import page
from app.endpoints.web.routing import page_router, see_other
from app.endpoints.web.sessions import FORM_COOKIE, Viewer
from app.store.reach import within

router = page_router()

# Has the issuer ask who it is, in case the last person left a shared computer signed in there.
SIGNED_OUT_COOKIE = "wardwatch_signed_out"
_OWN_PAGE = re.compile(r"/ward([/?][!-~]*)?")


@router.get("/")
async def home() -> Response:
    return see_other("/ward")


@router.get("/ward/sign-in")
async def sign_in_form(
    request: Request, destination: Annotated[str, Query(alias="next")] = ""
) -> Response:
    return sign_in_page(request, destination)


@router.post("/ward/sign-in")
async def sign_in(
    request: Request,
    key: Annotated[str, Form()] = "",
    destination: Annotated[str, Form(alias="next")] = "",
) -> Response:
    await sessions.check_form(request, FORM_COOKIE)
    principal = await authenticate(request, key.strip())
    if principal is None:
        return sign_in_page(request, destination, 401, "This key is unknown, or has been revoked.")
    try:
        return await _welcome(request, principal, destination)
    except HTTPException as refusal:
        if refusal.status_code != 403:
            raise
        return sign_in_page(
            request, destination, 403, "This key can send data, but cannot read it."
        )


@router.get("/ward/enter")
async def enter(request: Request, token: str = "") -> Response:
    """The link that `wardwatch demo` prints."""
    principal = await sessions.holder_of(request, "link", token)
    if principal is None:
        return sign_in_page(request, "", 401, "This link no longer works.")
    return await _welcome(request, principal, "")


@router.get("/ward/session")
async def check_session(visitor: Viewer) -> Response:
    """Tells a page that has lost its stream whether its session, and its patient, remain."""
    return Response(status_code=204)


@router.post("/ward/session")
def check_shown(
    visitor: Viewer, services: Backend, patients: Annotated[str, Form()] = ""
) -> Response:
    """The same for a page with no stream, which lists its patients with tabs between them."""
    shown = patients.split("\t") if patients else []
    with services.autocommit.connect() as connection:
        remain = within(connection, visitor.principal.reach, shown)
    return Response(status_code=204 if remain == shown else 404)


@router.post("/ward/sign-out")
async def sign_out(request: Request, visitor: Viewer) -> Response:
    visitor.principal.touched([])
    response: Response = see_other("/ward/sign-in")
    if (tokens := await sessions.end(request, response)) is None:
        return response
    with suppress(IssuerAway):
        back_to = f"{base_url(request)}/ward/sign-in"
        if onward := await request.app.state.authorities.client.sign_out_url(
            tokens.id_token, back_to
        ):
            # The content security policy would stop a form's redirect to the issuer.
            response = page(request, "signing_out.html", None, onward=onward)
            response.headers["Refresh"] = f"0; url={onward}"
            sessions.set_cookie(request, response, sessions.SESSION_COOKIE, "", 0)
    sessions.set_cookie(request, response, SIGNED_OUT_COOKIE, "1")
    return response


def own_page(destination: str) -> str:
    return destination if _OWN_PAGE.fullmatch(destination) else "/ward"


async def _welcome(request: Request, principal: Principal, destination: str) -> Response:
    admit(request, principal, READERS).touched([])
    if not sessions.takes_key(request, principal):
        return sign_in_page(request, destination, 403, "Sign in with your hospital account.")
    response = see_other(own_page(destination))
    await sessions.begin(request, response, principal)
    return response


def sign_in_page(
    request: Request, destination: str, status: int = 200, error: str = ""
) -> Response:
    cookie = request.cookies.get(FORM_COOKIE) or secrets.token_urlsafe(32)
    context = {"csrf": sessions.csrf_token(cookie), "destination": destination, "error": error}
    settings = request.app.state.services.settings
    # The attempt's cookie must be set at the address that the issuer sends people back to.
    sign_on = settings.oidc_client_id and f"{(settings.public_url or '').rstrip('/')}/ward/sign-on"
    ways = {"sign_on": sign_on, "keys": settings.key_sign_in}
    response = page(request, "sign_in.html", None, status, **context, **ways)
    sessions.set_cookie(request, response, FORM_COOKIE, cookie)
    return response
