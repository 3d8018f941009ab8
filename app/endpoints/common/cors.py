"""Lets CDS clients that run in a browser call CDS Hooks, and nothing else."""

from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send


class CdsCors:
    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        self.app = app
        self._shared = CORSMiddleware(
            app, origins, allow_methods=("GET", "POST"), allow_headers=("Authorization",)
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_cds = f"{scope.get('path')}/".startswith("/cds-services/")
        await (self._shared if is_cds else self.app)(scope, receive, send)
