"""All those whose tokens the site accepts. With none set up, nothing here does anything."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import structlog
from starlette.concurrency import run_in_threadpool

from app.access.principal import Principal, Role
from app.access.sign_on.calls import Calls
from app.access.sign_on.client import Client
from app.access.sign_on.issuer import Issuer
from app.access.sign_on.options import CdsClient, cds_clients_of, check_sign_on
from app.access.sign_on.signatures import LEEWAY_SECONDS, BadToken, Signer, Unverified, peek
from app.access.sign_on.spent import spend
from app.access.sign_on.standing import Standing
from app.services import Services
from app.store.reach import Reach

log = structlog.get_logger()


class Authorities:
    def __init__(self, services: Services) -> None:
        settings = services.settings
        check_sign_on(settings)
        self._engine = services.autocommit
        self._calls = Calls()
        self.issuer = Issuer(settings, self._calls) if settings.oidc_issuer else None
        self.client = Client(self.issuer) if self.issuer and settings.oidc_client_id else None
        self.standing = Standing(self._engine, self.client) if self.client else None
        self.cds_clients = cds_clients_of(settings)
        self._cds_signers = {
            name: Signer(partial(self._keys_of, each)) for name, each in self.cds_clients.items()
        }

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        signers = [*self._cds_signers.values(), *([self.issuer.signer] if self.issuer else [])]
        tasks = [asyncio.create_task(signer.keep_fresh()) for signer in signers]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            if self.standing:
                await self.standing.close()
            await self._calls.close()

    async def holder_of(self, text: str, cds_url: str | None = None) -> Principal | None:
        """`cds_url` is the address called, on the routes that take a CDS client's token."""
        if self.issuer and (person := self.issuer.recall(text)):
            return person.holder()
        if not (self.issuer or self.cds_clients) or (token := peek(text)) is None:
            return None
        causes = []
        if self.issuer and token.issuer == self.issuer.name:
            try:
                return (await self.issuer.bearer_of(token)).holder()
            except BadToken as error:
                causes.append(str(error))
        if cds_url and token.issuer in self.cds_clients:
            try:
                return await self._cds_client(token, cds_url)
            except BadToken as error:
                causes.append(str(error))
        log.info("token_refused", cause=", ".join(causes) or "invalid_claim iss")
        return None

    async def _cds_client(self, token: Unverified, url: str) -> Principal:
        client, header = self.cds_clients[token.issuer], token.header
        if str(header.get("typ")).upper() != "JWT" or not header.get("kid"):
            raise BadToken("missing_header typ or kid")
        # Keys that were exchanged beforehand stand, whatever address the token gives.
        if client.jwks_url and header.get("jku", client.jwks_url) != client.jwks_url:
            raise BadToken("unlisted_jku")
        claims = await self._cds_signers[token.issuer].claims_of(token, url, "iat", "jti")
        until = claims["exp"] + LEEWAY_SECONDS
        if not await run_in_threadpool(spend, self._engine, token.issuer, claims["jti"], until):
            raise BadToken("replayed")
        name, reach = client.name or client.issuer, Reach.of(client.wards)
        return Principal(name, Role.READ, f"cds:{client.issuer}", reach=reach)

    async def _keys_of(self, client: CdsClient) -> dict[str, Any]:
        return await self._calls.document(client.jwks_url) if client.jwks_url else client.jwks or {}
