"""Takes a bed's two requests straight to their handlers.

FastAPI's routing, dependencies and validation cost as much as those handlers do. Only requests
that leave it nothing to refuse or convert come this way, and they pass the same check of the key.
"""

import re
from collections.abc import Awaitable, Callable
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.endpoints.api import observations, risk
from app.endpoints.common.problems import EXPECTED, answer
from app.endpoints.common.roles import check_ingester, check_reader

_RISK_PATH = re.compile(r"/v1/patients/(?P<patient_id>[^/\n]+)/risk")
_RISK_QUERY = re.compile(rb"(?:wait=(\d{1,4}(?:\.\d{1,4})?))?")


class Shortcuts:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._post_route = _route_of(observations.router, observations.post_observations)
        self._risk_route = _route_of(risk.router, risk.get_risk)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or (handling := self._handling(scope, receive)) is None:
            return await self.app(scope, receive, send)
        try:
            response = await handling
        except EXPECTED as error:
            response = await answer(Request(scope), error)
        return await response(scope, receive, send)

    def _handling(self, scope: Scope, receive: Receive) -> Awaitable[Response] | None:
        method, path, query = scope["method"], scope["path"], scope["query_string"]
        if method == "POST" and path == "/v1/observations" and not query:
            scope["route"] = self._post_route
            return _post(Request(scope, receive))
        named, asked = _RISK_PATH.fullmatch(path), _RISK_QUERY.fullmatch(query)
        if method == "GET" and named and asked:
            scope["route"], scope["path_params"] = self._risk_route, named.groupdict()
            return _risk(Request(scope, receive), named[1], float(asked[1] or 0))
        return None


async def _post(request: Request) -> Response:
    caller = await check_ingester(request)
    return await observations.post_observations(caller, request.app.state.services, request)


async def _risk(request: Request, patient_id: str, wait: float) -> Response:
    caller = await check_reader(request)
    return await risk.get_risk(caller, request.app.state.services, request, patient_id, wait=wait)


def _route_of(router: APIRouter, handler: Callable[..., Any]) -> object:
    return next(route for route in router.routes if getattr(route, "endpoint", None) is handler)
