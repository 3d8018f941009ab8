"""The sign-in form, the sign-in link and signing out."""

import re
import secrets
from typing import Annotated

from fastapi import Form, HTTPException, Query, Request, Response

from app.access.principal import READERS, Principal
from app.endpoints.common.roles import admit, authenticate
from app.endpoints.web import sessions
from app.endpoints.web.rendering import page
from app.endpoints.web.routing import page_router, see_other
from app.endpoints.web.sessions import FORM_COOKIE, Viewer

router = page_router()

_OWN_PAGE = re.compile(r"/ward([/?][!-~]*)?")


@router.get("/")
async def home() -> Response:
    return see_other("/ward")


@router.get("/ward/sign-in")
async def sign_in_form(
    request: Request, destination: Annotated[str, Query(alias="next")] = ""
) -> Response:
    return _form(request, destination)


@router.post("/ward/sign-in")
async def sign_in(
    request: Request,
    key: Annotated[str, Form()] = "",
    destination: Annotated[str, Form(alias="next")] = "",
) -> Response:
    await sessions.check_form(request, FORM_COOKIE)
    principal = await authenticate(request, key.strip())
    if principal is None:
        return _form(request, destination, 401, "This key is unknown, or has been revoked.")
    try:
        return await _welcome(request, principal, destination)
    except HTTPException as refusal:
        if refusal.status_code != 403:
            raise
        return _form(request, destination, 403, "This key can send data, but cannot read it.")


@router.get("/ward/enter")
async def enter(request: Request, token: str = "") -> Response:
    """The link that `wardwatch demo` prints."""
    principal = await sessions.holder_of(request, "link", token)
    if principal is None:
        return _form(request, "", 401, "This link no longer works.")
    return await _welcome(request, principal, "")


@router.get("/ward/session")
async def check_session(visitor: Viewer) -> Response:
    """Tells a page that has lost its stream whether its session, and its patient, remain."""
    return Response(status_code=204)


@router.post("/ward/sign-out")
async def sign_out(request: Request, visitor: Viewer) -> Response:
    visitor.principal.touched([])
    response = see_other("/ward/sign-in")
    await sessions.end(request, response)
    return response


async def _welcome(request: Request, principal: Principal, destination: str) -> Response:
    admit(request, principal, READERS).touched([])
    response = see_other(destination if _OWN_PAGE.fullmatch(destination) else "/ward")
    await sessions.begin(request, response, principal)
    return response


def _form(request: Request, destination: str, status: int = 200, error: str = "") -> Response:
    cookie = request.cookies.get(FORM_COOKIE) or secrets.token_urlsafe(32)
    context = {"csrf": sessions.csrf_token(cookie), "destination": destination, "error": error}
    response = page(request, "sign_in.html", None, status, **context)
    sessions.set_cookie(request, response, FORM_COOKIE, cookie)
    return response
