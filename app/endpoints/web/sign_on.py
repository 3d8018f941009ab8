"""Signing in by way of the hospital's issuer."""

import base64
import time
from contextlib import suppress
from dataclasses import astuple
from typing import Annotated

import orjson
import structlog
from fastapi import HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.access.principal import READERS
from app.access.sign_on.calls import IssuerAway
from app.access.sign_on.client import Attempt, Client, error_code
from app.access.sign_on.signatures import BadToken
from app.access.sign_on.spent import spend
from app.endpoints.common.addresses import base_url
from app.endpoints.common.roles import admit
from app.endpoints.web import sessions
from app.endpoints.web.routing import page_router, see_other
from app.endpoints.web.sign_in import SIGNED_OUT_COOKIE, own_page, sign_in_page

router = page_router()

CALLBACK = "/ward/sign-on/callback"
_ATTEMPT_SECONDS = 600
_LONGEST_DESTINATION = 1000
_EXPIRED = "This sign-in has expired, or was begun in another browser. Please try again."

log = structlog.get_logger()


@router.get("/ward/sign-on")
async def begin_sign_on(
    request: Request, destination: Annotated[str, Query(alias="next")] = ""
) -> Response:
    attempt, afresh = Attempt.new(), SIGNED_OUT_COOKIE in request.cookies
    try:
        url = await _client(request).sign_in_url(attempt, _callback(request), afresh=afresh)
    except IssuerAway as error:
        return _away(request, destination, error)
    # The browser keeps it, so a stranger stores nothing here. Each tab has a cookie of its own.
    wanted = own_page(destination if len(destination) <= _LONGEST_DESTINATION else "")
    kept = orjson.dumps([*astuple(attempt), wanted, time.time() + _ATTEMPT_SECONDS])
    response = see_other(url)
    value = base64.urlsafe_b64encode(kept).decode().rstrip("=")
    sessions.set_cookie(
        request, response, _cookie(attempt.state), value, _ATTEMPT_SECONDS, CALLBACK
    )
    return response


@router.get(CALLBACK)
async def finish_sign_on(request: Request, state: str = "") -> Response:
    client = _client(request)
    if (begun := _recall(request, state)) is None:
        return sign_in_page(request, "", 401, _EXPIRED)
    attempt, destination = begun
    try:
        response = await _finish(request, client, attempt, destination)
    except IssuerAway as error:
        response = _away(request, destination, error)
    except BadToken as error:
        log.info("sign_on_refused", cause=str(error))
        refusal = f"The hospital’s sign-on did not confirm who you are ({error})."
        response = sign_in_page(request, destination, 401, refusal)
    sessions.set_cookie(request, response, _cookie(state), "", 0, CALLBACK)
    return response


async def _finish(request: Request, client: Client, attempt: Attempt, destination: str) -> Response:
    answer, issuer = request.query_params, client.issuer.name
    if answer.get("iss", issuer) != issuer:
        raise BadToken("another_issuer")
    if "error" in answer or not answer.get("code"):
        raise BadToken(error_code(answer.get("error")))
    person, tokens = await client.redeem(answer["code"], attempt, _callback(request))
    engine, until = request.app.state.services.autocommit, time.time() + _ATTEMPT_SECONDS
    if not await run_in_threadpool(spend, engine, CALLBACK, attempt.state, until):
        raise BadToken("replayed")
    try:
        admit(request, person.holder(), READERS).touched([])
    except HTTPException as refusal:
        response = sign_in_page(request, destination, refusal.status_code, refusal.detail)
        # Or the issuer would send the same account straight back.
        sessions.set_cookie(request, response, SIGNED_OUT_COOKIE, "1")
        return response
    response = see_other(own_page(destination))
    await sessions.begin_for_person(request, response, person, tokens)
    sessions.set_cookie(request, response, SIGNED_OUT_COOKIE, "", 0)
    return response


def _recall(request: Request, state: str) -> tuple[Attempt, str] | None:
    with suppress(KeyError, ValueError, TypeError):
        kept = base64.urlsafe_b64decode(request.cookies[_cookie(state)] + "==")
        *secrets, destination, until = orjson.loads(kept)
        attempt = Attempt(*map(str, secrets))
        if attempt.state == state and state.isascii() and time.time() < until:
            return attempt, str(destination)
    return None


def _cookie(state: str) -> str:
    return f"wardwatch_sign_on_{state[:8].encode().hex()}"


def _callback(request: Request) -> str:
    return base_url(request) + CALLBACK


def _client(request: Request) -> Client:
    if client := request.app.state.authorities.client:
        return client
    raise HTTPException(404, "Hospital sign-on is not set up here.")


def _away(request: Request, destination: str, error: IssuerAway) -> Response:
    log.warning("sign_on_failed", cause=str(error))
    words = "The hospital’s sign-on cannot be used just now. Try again, or tell IT if it lasts."
    return sign_in_page(request, destination, 503, words)
